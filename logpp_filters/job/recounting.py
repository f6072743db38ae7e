"""`--recount`: giving older months the tables that they lack, from processed/ alone."""

import os
from collections.abc import Mapping, Sequence
from functools import partial

from logpp_filters.job.workers import Task, Workers, succeeded
from logpp_filters.store import layout, schema
from logpp_filters.store.events import processed
from logpp_filters.store.events.shares import Events, Selection, select
from logpp_filters.store.ledger.audit import pieces_by_month
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.ledger.commits import Ledger
from logpp_filters.store.legacy.importing import from_logppj_events
from logpp_filters.store.records import Days, Month, Run, has_every_table, total_days
from logpp_filters.store.settings import Settings
from logpp_filters.streams.errors import LogppError

_Counted = tuple[Days, list[Run]]


def recounted(
    ledger: Ledger,
    months: Mapping[str, Month],
    settings: Settings,
    workers: Workers,
) -> dict[str, Month | LogppError]:
    """Return each asked month that lacks a table, with runs that replace its counts."""
    results: dict[str, Month | LogppError] = {}
    for asked in settings.recount:
        if not (names := [name for name in sorted(months) if name in asked]):
            results[_spelled(asked)] = LogppError("the base has no such month")
        for name in (n for n in names if n not in results and not has_every_table(months[n])):
            try:
                tasks = _tasks(ledger, name, months[name], settings.budget())
                counted = list(map(succeeded, workers.run("aggregate", tasks)))
                results[name] = _with_runs(name, months[name], counted)
            except LogppError as error:
                results[name] = error
    return results


def _spelled(months: Sequence[str]) -> str:
    return f"{months[0]}..{months[-1]}" if months[1:] else months[0]


def _tasks(ledger: Ledger, name: str, month: Month, budget: int) -> list[Task[_Counted]]:
    path, book = layout.processed(name), Book(ledger)
    pieces = pieces_by_month(book.logs_on(book.every_day([name])))[name]
    if (state := processed.state(name, month, pieces)) != "whole":
        raise _not_whole(name, state)
    if month["adopted"]:
        return [Task(partial(from_logppj_events, path, budget), os.path.getsize(path))]
    sources = (Events(path, piece["start"], piece["size"], piece["frames"]) for piece in pieces)
    return [Task(partial(_count, name, source, budget), source.size) for source in sources]


def _count(name: str, source: Events, budget: int, directory: str) -> _Counted:
    share = select(Selection(name, source, None, members=False, counted=True), budget, directory)
    return share["days"], share["runs"]


def _with_runs(name: str, month: Month, counted: Sequence[_Counted]) -> Month:
    if month["days"] and total_days(days for days, _ in counted) != month["days"]:
        raise _not_whole(name, "not the month's events")
    month = month.copy()
    month["runs"] = [run for _, runs in counted for run in runs]
    month["tables"], month["afresh"] = schema.every_letter(), True
    return month


def _not_whole(name: str, state: str) -> LogppError:
    return LogppError(
        f"{layout.processed(name)} is {state}; put it back, or use the logs with --rebuild {name}"
    )
