"""`process`: reading the logs that have changed, and counting the lines that are new."""

import os
from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from logpp_filters.job import catching_up, rebuilding
from logpp_filters.job.revision import Revision
from logpp_filters.job.supply import Supply
from logpp_filters.job.workers import Workers
from logpp_filters.store import layout
from logpp_filters.store.coverage import tell_of_late_sources
from logpp_filters.store.ledger.book import Failure
from logpp_filters.store.ledger.commits import Ledger
from logpp_filters.store.ledger.lag import Lag
from logpp_filters.store.settings import Settings
from logpp_filters.streams.errors import warn
from logpp_filters.streams.sources import is_url


class Intake(NamedTuple):
    is_sound: bool  # Every log could be counted.
    size: int  # Of the events that the commit may have to copy.
    commit: Callable[[], None]  # Until then, the ledger has its new months in memory only.


def process(ledger: Ledger, settings: Settings, workers: Workers, lag: Lag | None) -> Intake:
    """Count every log that can be, and say why of the others."""
    supply = Supply(ledger, settings, workers)
    _warn_of_listing(ledger, settings, supply)
    book, _ = supply.open_book()
    held = supply.holders(book)
    again = (held.get(log["number"]) for log in rebuilding.logs_to_read(book, settings.rebuild))
    supply.read(book, [*supply.unread(book), *(supply.files[name] for name in again if name)])
    disowned = catching_up.disown_processed(lag, ledger) if lag else []
    revision = Revision(ledger, supply, settings, workers, lag)
    try:
        revision.prepare(partial(catching_up.forget_again, lag) if lag else lambda _: [])
    finally:
        for message in [*supply.notes, *supply.failed.values()]:
            warn(message)
    stamps = {name: supply.files[name].stamp for name in supply.failed}
    revision.book.head["failed"] = {
        n: Failure(stamp=stamps[n], error=supply.failed[n]) for n in stamps
    }
    for name, reading in supply.refused.items():
        if months := sorted({day[:7] for day in reading["log"]["days"]}):
            failure = revision.book.head["failed"][name]
            failure["months"], failure["is_cut_short"] = months, reading["damage"] is not None
    size = revision.apply(lag.months if lag else ())
    if lag:
        revision.notes += catching_up.finish(lag, ledger, revision, disowned, settings)
    late, warnings = tell_of_late_sources(revision.book, settings)
    if late != revision.book.head.get("told_late", []):
        revision.book.head["told_late"] = late
    revision.notes += warnings

    def commit() -> None:
        revision.commit()
        for message in [*revision.notes, *revision.problems]:
            warn(message)
        supply.staging.clear(but=supply.failed)  # Damage is then found only once.

    return Intake(not supply.failed and not revision.problems, size, commit)


def _warn_of_listing(ledger: Ledger, settings: Settings, supply: Supply) -> None:
    for name, reason in supply.passed_over.items():
        if reason == "not a regular file":
            warn(f"{name}: warning: {reason}, so it is not read")
    if not supply.files and not supply.passed_over and is_url(settings.logs):
        warn(f"{settings.logs}: warning: no object has this prefix, so there are no logs")
    elif not supply.files and not ledger.book and not layout.months_on_disk():
        warn(f"no logs yet in {settings.logs or os.path.abspath(layout.LOGS)}")
