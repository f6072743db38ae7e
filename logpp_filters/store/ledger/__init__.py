"""The ledger: commits, the book of logs, the journal that shows a ledger to be old, and check."""
