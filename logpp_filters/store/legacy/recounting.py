"""`--recount`: giving older months the tables that they lack, from processed/ alone."""

import os
from collections.abc import Mapping, Sequence
from functools import partial

from logpp_filters.store import layout, month_files, schema
from logpp_filters.store.events.pieces import part_of
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.legacy.importing import from_logppj_events
from logpp_filters.store.linesets import loaded
from logpp_filters.store.records import (
    Days,
    Month,
    Piece,
    Run,
    has_every_table,
    pieces_by_month,
    total_days,
)
from logpp_filters.store.settings import Orders
from logpp_filters.store.state import State
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.months import as_range
from logpp_filters.streams.tasks import Runner, Task, succeeded

_Counted = tuple[Days, Sequence[Run]]


def recounted(
    state: State, months: Mapping[str, Month], orders: Orders, runner: Runner
) -> dict[str, Month | LogppError]:
    """Return each asked month that lacks a table, with runs that replace its counts."""
    results: dict[str, Month | LogppError] = {}
    for asked in orders.recount:
        if not (names := [name for name in sorted(months) if name in asked]):
            results[as_range(asked)] = LogppError("the base has no such month")
        for name in (n for n in names if n not in results and not has_every_table(months[n])):
            try:
                tasks = _tasks(state.book, name, months[name], state.settings.budget())
                counted = succeeded(runner.run("aggregate", tasks))
                results[name] = _with_runs(name, months[name], counted)
            except LogppError as error:
                results[name] = error
    return results


def _tasks(book: Book, name: str, month: Month, budget: int) -> list[Task[_Counted]]:
    path = layout.processed(name)
    pieces = pieces_by_month(book.logs_on(book.every_day([name])))[name]
    if (state := month_files.processed_state(name, month, pieces)) != "whole":
        raise _not_whole(name, state)
    if month.adopted:
        return [
            Task(partial(from_logppj_events, path, budget), os.path.getsize(path), layout.SCRATCH)
        ]
    return [Task(partial(_count, piece, budget), piece.size, layout.SCRATCH) for piece in pieces]


def _count(piece: Piece, budget: int, directory: str) -> _Counted:
    counted = part_of(piece, loaded(piece.lines), budget, f"{directory}/events", writes=False)
    return counted.days, counted.runs


def _with_runs(name: str, month: Month, counted: Sequence[_Counted]) -> Month:
    if month.days and total_days(days for days, _ in counted) != month.days:
        raise _not_whole(name, "not the month's events")
    runs = [run for _, own in counted for run in own]
    return month._replace(runs=runs, tables=schema.every_letter(), afresh=True)


def _not_whole(name: str, state: str) -> LogppError:
    return LogppError(
        f"{layout.processed(name)} is {state}; put it back, or use the logs with --rebuild {name}"
    )
