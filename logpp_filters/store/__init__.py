"""What a base remembers. docs/architecture.md follows a log through it, and defines the words.

    schema.py    the tables, one row each
    arrivals.py  the log files that are there now
    coverage.py  which days the logs cover: gaps, thin days, late sources
    identity/    which lines are copies
    events/      reading a log, and making each month hold the lines that should count
    counts/      table files, merging, snapshots for readers
    ledger/      the book of logs, commits, the journal, `logpp check`
    legacy/      bases that earlier releases or LogPPJ wrote

Nothing here starts a process. Only arrivals.py looks into logs/.
"""
