"""Log lines to events: layouts, dates, DOIs, referrers and domains, and the C scanner."""
