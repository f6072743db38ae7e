"""`forget`: withdrawing logs from the counts, and taking that back."""

import os
from collections.abc import Sequence

from logpp_filters.job.revision import Revision
from logpp_filters.job.supply import Supply
from logpp_filters.job.workers import Workers
from logpp_filters.store import layout
from logpp_filters.store.identity.matching import Choice, paired
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.ledger.commits import Ledger
from logpp_filters.store.linesets import NO_LINES, span, stored
from logpp_filters.store.records import (
    Log,
    days_of,
    first_of,
    is_current,
    is_forgotten,
    labels,
    owners,
    taking_part,
    wanted,
)
from logpp_filters.store.settings import Settings
from logpp_filters.streams.errors import LogppError, plural, warn


def forget(
    ledger: Ledger,
    names: Sequence[str],
    undo: bool,
    caller: str,
    settings: Settings,
    workers: Workers,
) -> None:
    """Forget all the named logs, or none. Relative names start from the directory `caller`."""
    supply = Supply(ledger, settings, workers)
    book, _ = supply.open_book()
    logs = [log for log in book.every_log() if is_current(log)]
    label, known = labels(logs), {name for log in logs for name in log["names"]}
    chosen = {
        n: log for name in names for n, log in _find(book, logs, name, caller, settings).items()
    }
    for number, log in list(chosen.items()):
        if not log["forgotten"] if undo else is_forgotten(log):
            warn(f"{label[number]}: it is {'not' if undo else 'already'} forgotten")
            del chosen[number]
    if not chosen:
        return
    # A log that was put back looks new until it is read.
    supply.read(book, [file for file in supply.unread(book) if file.name in known])
    revision, events = Revision(ledger, supply, settings, workers, None), _events(ledger)
    revision.prepare(lambda book: _set_forgotten(book, list(chosen.values()), undo), is_forget=True)
    which = first_of([label[number] for number in chosen])
    if undo and revision.problems:
        raise LogppError(
            f"{which}: nothing is changed, as that log is gone or has changed; "
            "put it back, run, and then undo"
        )
    holders = [] if undo else _holders(list(chosen.values()), revision.book, settings.budget())
    revision.apply()
    revision.commit()
    supply.staging.clear()
    note = f"{which}: {'counted again' if undo else 'forgotten'}: "
    note += f"{plural(abs(_events(ledger) - events), 'event')} {'added' if undo else 'withdrawn'}"
    if holders and events - _events(ledger) < sum(log["lines"] for log in chosen.values()):
        note += f"; the lines that are also in {first_of(holders)} stay counted"
    its_names = {name for log in chosen.values() for name in log["names"]}
    namesakes = [log for log in logs if log["number"] not in chosen and its_names & {*log["names"]}]
    days = days_of(chosen.values())
    if not undo and (earlier := [g for g in namesakes if wanted(g) and days & days_of([g])]):
        shown = first_of([label[log["number"]] for log in earlier])
        revision.notes.append(
            f"{shown}: this other log stays counted; it had the same name, and has the same days"
        )
    for message in [note, *revision.notes, *revision.problems]:
        warn(message)


def _set_forgotten(book: Book, chosen: Sequence[Log], undo: bool) -> list[Log]:
    """Mark the chosen logs as forgotten, or unmark them, and return their records in `book`.

    `chosen` came from an earlier opening of the book. A log that was rewritten at rotation is
    marked together with its original.
    """
    texts = {(log["text"], log["source"]) for log in chosen}
    numbers, logs = {log["number"] for log in chosen}, []
    for log in reversed(book.every_log()):  # A rewritten log comes after its original.
        if log["number"] in numbers or (is_current(log) and (log["text"], log["source"]) in texts):
            log["forgotten"] = NO_LINES if undo else stored(span(0, log["lines"]))
            numbers.add(log.get("original", 0))
            logs.append(log)
    return logs


def _events(ledger: Ledger) -> int:
    return sum(sum(month["days"].values()) for month in ledger.months.values())


def _holders(forgotten: Sequence[Log], book: Book, budget: int) -> list[str]:
    """Name the logs in which lines of the forgotten ones count."""
    others = [Choice(log, wanted(log)) for log in book.logs_on(days_of(forgotten))]
    shared = paired([Choice(log, taking_part(log)) for log in forgotten], others, budget)
    label = labels(book.every_log())
    return [label[c.log["number"]] for c, lines in zip(others, shared, strict=True) if lines]


def _find(
    book: Book, logs: Sequence[Log], typed: str, caller: str, settings: Settings
) -> dict[int, Log]:
    """Return the logs that a name stands for, by number. An archive's stands for all in it."""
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
    known = owners(logs) | {
        f"{name}@{log['text'][:8]}": log for log in logs for name in log["names"]
    }
    if found := next(filter(None, map(known.get, spellings)), None):
        return {found["number"]: found}
    archives = {name: archive["logs"] for name, archive in book.head["archives"].items()}
    for members in filter(None, map(archives.get, spellings)):
        if within := {log["number"]: log for log in filter(None, map(known.get, members))}:
            return within
    # Logs that were read with --logs have their whole path or URL as their name.
    ending = {log["number"]: log for name, log in known.items() if name.endswith(f"/{own}")}
    if len(ending) == 1:
        return ending
    cause = "several logs have this name" if ending else "no log of this name has been counted"
    raise LogppError(f"{typed}: {cause}; logpp status --list shows the logs")
