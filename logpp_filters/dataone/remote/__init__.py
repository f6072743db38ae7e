"""Calling DataONE's servers: HTTP, credentials, the XML of replies, and their paged lists."""
