"""What a base remembers: the ledger, the identity of lines, each month's counts, and their check.

Nothing here starts a process or looks into logs/. docs/architecture.md defines the words.
"""
