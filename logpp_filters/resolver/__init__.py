"""Resolver and web server logs: lines, dates, DOIs, referrers and domains."""
