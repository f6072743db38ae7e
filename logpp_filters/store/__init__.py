"""What a base remembers. docs/architecture.md follows a log through it, and defines the words.

    schema.py    the tables, one row each
    identity/    which lines are copies
    events/      reading a log, and bringing the months in line with what should count
    counts/      table files, merging, snapshots for readers
    ledger/      the book of logs, commits, the journal, check
    legacy/      formats 1 and 2, and LogPPJ's months

Nothing here starts a process or looks into logs/. reports/ uses only schema.py, layout.py,
names.py and counts/.
"""
