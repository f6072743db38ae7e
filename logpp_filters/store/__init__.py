"""What a base remembers. docs/architecture.md follows a run through it, and defines the words.

job/ uses only these modules, in the order of a run, besides settings.py, layout.py and files.py:

    state.py         open_base
    staging.py       read_changed
    decision.py      decide, which uses identity/ and planning.py
    committing.py    fetch, commit
    aggregating.py   merge

    records.py       a log, a piece and a month; schema.py has the tables
    identity/        which log a file holds, and which of its lines count
    events/          reading a log into pieces
    counts/          table files, merging them, snapshots for readers
    ledger/          the book of logs, commits, the journal, audits
    legacy/          bases that earlier releases or LogPPJ wrote

Nothing here starts a process. reports/ only reads.
"""
