"""Opening a locked base for change: finishing what a crash left, and migrating an old format."""

import os
from collections.abc import Callable, Sequence
from typing import TypeVar

from logpp_filters.job.workers import Task, Workers
from logpp_filters.store import layout
from logpp_filters.store.events import processed
from logpp_filters.store.ledger import journal
from logpp_filters.store.ledger.commits import Ledger
from logpp_filters.store.legacy import migration
from logpp_filters.store.records import blank_month
from logpp_filters.store.settings import Settings
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.output import close_to_others

T = TypeVar("T")


def open_ledger(settings: Settings, workers: Workers) -> Ledger:
    def run(tasks: Sequence[tuple[Callable[[str], T], int]]) -> list[T | LogppError]:
        return workers.run("migrate", [Task(call, size) for call, size in tasks])

    layout.make_private(layout.STAGING)
    if os.path.isdir(layout.REJECTED):  # An earlier release left it open.
        close_to_others(layout.REJECTED)
    record = migration.read_ledger(settings.adopt)
    if migration.is_old(record):
        migration.migrate(record, settings.grouping(), settings.rebuild, settings.budget(), run)
    elif not record:
        if os.path.lexists(layout.JOURNAL):  # It tells of a ledger that is lost.
            journal.start()
        Ledger({"months": {name: blank_month(True) for name in layout.months_on_disk()}}).commit()
    if not os.path.lexists(layout.JOURNAL):
        journal.start()
    return recovered()


def recovered() -> Ledger:
    ledger = Ledger(migration.read_ledger())
    ledger.finish()
    processed.put_back(ledger.months)
    migration.discard_remains()
    layout.discard_drafts()
    layout.discard(layout.SCRATCH, quietly=True)
    return ledger
