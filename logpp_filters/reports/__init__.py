"""Reports that people read: prefixes, COUNTER screening, the HTML page."""
