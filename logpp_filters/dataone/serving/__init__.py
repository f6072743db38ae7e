"""The HTTP server, and who is calling it."""
