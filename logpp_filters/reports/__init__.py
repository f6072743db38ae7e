"""Reports that people read: lookups, prefix tables, the HTML pages, `logpp status`."""
