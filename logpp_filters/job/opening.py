"""Opening a locked base for change: finishing what a crash left, and migrating format 1."""

import os
from functools import partial
from typing import Any

from logpp_filters.counts.spilling import table_budget
from logpp_filters.job.settings import Settings
from logpp_filters.job.workers import Task, Workers
from logpp_filters.store import layout, migration, processed
from logpp_filters.store.importing import from_kept
from logpp_filters.store.ledger import Ledger, mark_base, read_ledger
from logpp_filters.store.records import Run
from logpp_filters.streams.errors import LogppError


def open_ledger(settings: Settings, workers: Workers) -> Ledger:
    record = read_ledger(settings.adopt)
    if record.get("format") == 1:
        _migrate(record, settings, workers)
    elif not record:
        Ledger({}).commit()
    mark_base()
    return recovered()


def recovered() -> Ledger:
    ledger = Ledger(read_ledger())
    ledger.finish()
    processed.put_back(ledger.book["pieces"])
    layout.discard(migration.OLD_COUNTS)
    layout.discard_drafts()
    layout.discard(layout.SCRATCH, quietly=True)
    return ledger


def _migrate(record: dict[str, Any], settings: Settings, workers: Workers) -> None:
    """Nothing of format 1 changes or goes before the one commit at the end."""
    migration.finish_format_1(record)
    ledger, sources = migration.converted(record)
    budget = table_budget(settings.max_memory)
    tasks = [
        Task(partial(from_kept, kept, events, budget), _size(kept) + (events.size if events else 0))
        for kept, events in sources.values()
    ]
    for name, runs in zip(sources, workers.run("migrate", tasks), strict=True):
        if not isinstance(runs, LogppError):
            ledger.months[name]["runs"] = [Run(table=ledger.keep(r, "run"), sign=1) for r in runs]
        elif name not in settings.rebuild:
            raise LogppError(
                f"{name}: not migrated, so nothing is changed: {runs}; "
                f"if it cannot be mended, use --rebuild {name}"
            )
        if not ledger.months[name]["days"]:
            del ledger.months[name]
    ledger.commit(book=ledger.book)


def _size(directory: str | None) -> int:
    names = layout.entries(directory) if directory else []
    return sum(os.path.getsize(f"{directory}/{name}") for name in names)
