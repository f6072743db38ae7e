"""What a base remembers. docs/architecture.md follows a log through it, and defines the words.

    schema.py    the tables, one row each
    identity/    which lines are copies
    events/      reading a log, and making each month hold the lines that should count
    counts/      table files, merging, snapshots for readers
    ledger/      the book of logs, commits, the journal, `logpp check`
    legacy/      bases that earlier releases or LogPPJ wrote

Nothing here starts a process or looks into logs/. reports/ uses only schema.py, layout.py,
names.py and counts/.
"""
