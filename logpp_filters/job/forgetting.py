"""`forget`: withdrawing logs from the counts, and taking that back."""

import os
from collections.abc import Mapping, Sequence
from copy import deepcopy

from logpp_filters.job.arrivals import Arrival, arrivals
from logpp_filters.job.intake import needs_reading, starting_book
from logpp_filters.job.revision import Obstacle, Revision
from logpp_filters.job.settings import Settings
from logpp_filters.job.staging import Staging
from logpp_filters.job.workers import Workers
from logpp_filters.store import layout, ranges
from logpp_filters.store.ledger import Ledger
from logpp_filters.store.logs import (
    by_prints,
    counted_ids,
    held_ids,
    is_forgotten,
    labels,
    listed,
    spans_by_month,
)
from logpp_filters.store.migration import give_prints
from logpp_filters.store.records import Book
from logpp_filters.store.settling import give_name
from logpp_filters.streams.errors import LogppError, plural, warn


def forget(
    ledger: Ledger,
    names: Sequence[str],
    undo: bool,
    caller: str,
    settings: Settings,
    workers: Workers,
) -> None:
    """All of them or none. `caller` is the directory that the user typed the names in."""
    present = arrivals(settings, ledger.book).logs
    book = starting_book(ledger.book, present)
    keys = {key for name in names for key in _keys(book, name, caller, settings)}
    staging = Staging(settings, workers, book)
    revision = Revision(ledger, present, settings, workers, staging)
    # A log that was put back looks new, and one that lacks its prints must be read for them.
    for name, reading in staging.read(_doubtful(book, present)).items():
        if not isinstance(reading, LogppError):
            revision.readings[reading["key"]] = reading
            give_prints(book, reading)
            if key := by_prints(book).get(reading["key"]):
                give_name(book, name, present[name].stamp, key)
    before, events = deepcopy(book), _events(ledger)
    for key in keys:
        log = book["logs"][key]
        if not log["withheld"] if undo else is_forgotten(log):
            warn(f"{labels(book)[key]}: it is {'not' if undo else 'already'} forgotten")
        log["withheld"] = [] if undo else [[0, log["lines"]]]
    if undo:
        _refuse_mixed(book, keys)
    try:
        revision.prepare(book, lambda plan: undo)
    except Obstacle as obstacle:
        raise LogppError(f"nothing is changed, as {obstacle.cause}") from None
    if undo:
        _refuse_absent(before, book, keys, revision)
    revision.apply(book)
    revision.commit(book)
    staging.clear()
    if book["logs"] == before["logs"]:
        return
    change = abs(_events(ledger) - events)
    note = f"{listed(book, keys)}: {'counted again' if undo else 'forgotten'}: "
    note += f"{plural(change, 'event')} {'added' if undo else 'withdrawn'}"
    ids = counted_ids(before["logs"][key] for key in keys)
    holders = [k for k, log in book["logs"].items() if ranges.common(counted_ids([log]), ids)]
    if holders and not undo:
        note += f"; the lines that are also in {listed(book, holders)} stay counted"
    warn(note)


def _doubtful(book: Book, present: Mapping[str, Arrival]) -> list[Arrival]:
    return [
        log for log in present.values() if log.name in book["names"] and needs_reading(book, log)
    ]


def _events(ledger: Ledger) -> int:
    return sum(sum(month["days"].values()) for month in ledger.months.values())


def _keys(book: Book, typed: str, caller: str, settings: Settings) -> set[str]:
    """An archive's name stands for all the logs in it."""
    path = os.path.join(caller, typed)
    path = os.path.join(os.path.realpath(os.path.dirname(path)), os.path.basename(path))
    place = settings.logs or layout.LOGS
    own = typed.removeprefix(f"{layout.LOGS}/")
    spellings = [
        typed,
        f"{place.removesuffix('/')}/{own}",
        f"{os.path.realpath(place)}/{own}",
        path,
        f"{layout.LOGS}/{os.path.relpath(path, os.path.realpath(layout.LOGS))}",
    ]
    known = {name: entry["log"] for name, entry in book["names"].items()}
    for key, log in book["logs"].items():
        known.update({f"{name}@{key[:8]}": key for name in log["names"]})
    if found := next(filter(None, map(known.get, spellings)), None):
        return {found}
    for archive in filter(None, map(book.get("archives", {}).get, spellings)):
        if within := set(filter(None, map(known.get, archive["logs"]))):
            return within
    # Logs that were read with --logs have their whole path or URL as their name.
    ending = {key for name, key in known.items() if key and name.endswith(f"/{own}")}
    if len(ending) == 1:
        return ending
    cause = "several logs have this name" if ending else "no log of this name has been counted"
    raise LogppError(f"{typed}: {cause}; logpp status --list shows the logs")


def _refuse_mixed(book: Book, keys: set[str]) -> None:
    for key, log in book["logs"].items():
        mixed = [k for k in log.get("mixes", ()) if k in book["logs"] and keys & {key, k}]
        if (both := [k for k in mixed if not is_forgotten(book["logs"][k])]) and not is_forgotten(
            log
        ):
            raise LogppError(
                f"nothing is changed, as {labels(book)[key]} has the lines of "
                f"{listed(book, both)} mixed in, so they would count twice; forget one side first"
            )


def _refuse_absent(before: Book, book: Book, keys: set[str], revision: Revision) -> None:
    added = {change.plan.month: change.plan.additions for change in revision.changes}
    logs = {key: book["logs"][key] for key in keys if is_forgotten(before["logs"][key])}
    for month, needed in spans_by_month(logs).items():
        coming = ranges.ids_of(
            [span for addition in added.get(month, []) for span in addition.spans]
        )
        held = ranges.union([*held_ids(book["pieces"].get(month, [])), *coming])
        for key, spans in needed.items():
            if month not in revision.adopted and ranges.minus(ranges.ids_of(spans), held):
                raise LogppError(
                    f"{labels(book)[key]}: nothing is changed, as that log is gone or has changed; "
                    "put it back, run, and then undo"
                )
