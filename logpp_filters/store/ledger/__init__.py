"""The ledger: commits, the book of logs, the journal, and the audits of `logpp check`."""
