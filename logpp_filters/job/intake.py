"""`process`: reading the logs that have changed, and counting the lines that are new."""

import os
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from typing import NamedTuple

from logpp_filters.job.arrivals import Arrival, arrivals, list_members
from logpp_filters.job.contents import Moved, members_named
from logpp_filters.job.rereading import changed_format, read_for_rebuild
from logpp_filters.job.revision import Obstacle, Revision
from logpp_filters.job.settings import FILE, Settings
from logpp_filters.job.staging import Staged, Staging
from logpp_filters.job.workers import Workers
from logpp_filters.store import layout, ranges
from logpp_filters.store.ledger import Ledger
from logpp_filters.store.logs import by_prints, left_out
from logpp_filters.store.plans import Plan
from logpp_filters.store.reading import Reading, line_texts
from logpp_filters.store.records import Archive, Book, Failure
from logpp_filters.store.settling import Settlement, Surroundings, give_name
from logpp_filters.streams.errors import LogppError, plural, warn
from logpp_filters.streams.sources import is_url


class Intake(NamedTuple):
    is_sound: bool  # Every log could be counted.
    size: int  # Of the events that the commit may have to copy.
    commit: Callable[[], None]  # Until then, the ledger has its new months in memory only.


def process(ledger: Ledger, settings: Settings, workers: Workers) -> Intake:
    """Count every log that can be, and say why of the others."""
    present, passed_over = listing = arrivals(settings, ledger.book)
    _warn_of_listing(ledger, settings, present, passed_over)
    start = starting_book(ledger.book, present)
    staging = Staging(settings, workers, start)
    results = staging.read([log for log in present.values() if needs_reading(start, log)])
    readings, failed, notes = {}, {}, list[str]()
    for name, staged in staging.archives.items():
        results |= _unpacked(start, present[name], staged, settings, notes)
    list_members(listing, start, settings)
    for name, result in sorted(results.items()):
        try:
            if isinstance(result, Moved):
                notes.append(f"{name}: it changed while it was read; the next run takes it")
                continue
            readings[name] = _accepted(start, name, result, settings.salvage, notes)
        except LogppError as failure:
            failed[name] = str(failure)

    revision = Revision(ledger, present, settings, workers, staging)
    revision.readings.update((reading["key"], reading) for reading in readings.values())
    notes += changed_format(start, settings)
    reread, revision.lessened = read_for_rebuild(start, present, settings, staging)
    revision.readings.update((reading["key"], reading) for reading in reread)
    while True:
        book = deepcopy(start)
        taken = {name: reading for name, reading in readings.items() if name not in failed}
        settlement = Settlement(book, taken, surroundings(present, settings))
        refused = settlement.refused or _prepare(revision, book, settlement, taken)
        if not refused:
            break
        failed |= {name: f"{name}: not counted: {cause}" for name, cause in refused.items()}

    notes += [*settlement.notes, *_left_out(revision, start, book), *_suffixes(revision, book)]
    book["failed"] = {n: Failure(stamp=present[n].stamp, error=e) for n, e in failed.items()}
    for message in [*notes, *revision.problems, *failed.values()]:
        warn(message)
    revision.apply(book)

    def commit() -> None:
        revision.commit(book)
        staging.clear(but=failed)  # Damage is then found only once.

    pieces = (p for change in revision.changes for p in book["pieces"].get(change.plan.month, ()))
    return Intake(not failed and not revision.problems, sum(p["size"] for p in pieces), commit)


def starting_book(book: Book, present: Mapping[str, Arrival]) -> Book:
    """Return a copy of the book that has followed the renames, and knows which prints are lost."""
    book = deepcopy(book)
    for old in book["logs"].values():
        if old["prints"] and not os.path.exists(old["prints"]["path"]):
            old["prints"] = None
    left = {
        entry["stamp"]: (name, entry["log"])
        for name, entry in book["names"].items()
        if entry["log"] and not entry["empty"] and not is_known(book, present.get(name))
    }
    renamed = [log for log in present.values() if log.stamp in left and not is_known(book, log)]
    for log in renamed:
        book["names"].pop(left[log.stamp][0], None)
    for log in renamed:
        give_name(book, log.name, log.stamp, left[log.stamp][1])
    return book


def is_known(book: Book, log: Arrival | None) -> bool:
    return bool(log and log.name in book["names"] and book["names"][log.name]["stamp"] == log.stamp)


def needs_reading(book: Book, log: Arrival) -> bool:
    if not is_known(book, log):
        return True
    entry = book["names"][log.name]
    return bool(entry["log"] and not entry["empty"] and not book["logs"][entry["log"]]["prints"])


def surroundings(present: Mapping[str, Arrival], settings: Settings) -> Surroundings:
    def texts(name: str, numbers: Sequence[int]) -> dict[int, bytes]:
        logs = members_named(present[name].archive or present[name], [name])
        return next((line_texts(log, numbers) for log in logs), {})

    return Surroundings({n: log.stamp for n, log in present.items()}, settings.separate, texts)


def _warn_of_listing(
    ledger: Ledger, settings: Settings, logs: Mapping[str, Arrival], others: Mapping[str, str]
) -> None:
    for name, reason in others.items():
        if reason == "not a regular file":
            warn(f"{name}: warning: {reason}, so it is not read")
    if not logs and not others and is_url(settings.logs):
        warn(f"{settings.logs}: warning: no object has this prefix, so there are no logs")
    elif not logs and not ledger.book["names"] and not layout.months_on_disk():
        warn(f"no logs yet in {settings.logs or os.path.abspath(layout.LOGS)}")


def _unpacked(
    book: Book, file: Arrival, staged: Staged, settings: Settings, notes: list[str]
) -> Mapping[str, Reading | LogppError]:
    """Enter an archive in the book, and return its logs. Damage may have touched any of them."""
    readings, cause = staged["readings"], (staged["damage"] or "").removeprefix(f"{file.name}: ")
    if cause and not (settings.salvage and readings):
        advice = "; --salvage takes its readable part" if readings else ""
        return {file.name: LogppError(cause + advice)}
    if cause:
        notes.append(f"{file.name}: salvaged {plural(len(readings), 'log')} of {cause}")
    book.setdefault("archives", {})[file.name] = Archive(
        stamp=file.stamp,
        ignore=list(settings.ignore),
        logs=list(readings),
        passed_over=staged["passed_over"],
    )
    return readings


def _accepted(
    book: Book, name: str, reading: Reading | LogppError, salvage: bool, notes: list[str]
) -> Reading:
    """Return a reading that may be counted, or raise why not."""
    if isinstance(reading, LogppError):
        raise LogppError(f"{name}: not counted: {str(reading).removeprefix(f'{name}: ')}")
    if reading["damage"] is None:
        return reading
    cause, log = reading["damage"].removeprefix(f"{name}: "), reading["log"]
    if not reading["is_log"]:
        pattern = os.path.basename(name).replace("\\", "\\\\").replace('"', '\\"')
        raise LogppError(
            f'{name}: not counted: {cause}; if it is no log, put ignore = ["{pattern}"] in {FILE}'
        )
    whole = [key for key, lines in reading["starts_with"].items() if lines == log["lines"]]
    if same := book["logs"].get(whole[0] if whole else by_prints(book).get(reading["key"], "")):
        if same["salvaged"]:
            return reading
        raise LogppError(f"{name}: {cause}; its readable lines were counted before")
    if not log["days"]:
        raise LogppError(f"{name}: not counted: {cause}")
    if salvage:
        notes.append(f"{name}: salvaged {plural(log['lines'], 'line')} of {cause}")
        return reading
    raise LogppError(f"{name}: not counted: {cause}; --salvage takes its readable part")


def _prepare(
    revision: Revision, book: Book, settlement: Settlement, readings: Mapping[str, Reading]
) -> dict[str, str]:
    """Return the logs that a month cannot take, and why."""

    def bringing(plan: Plan) -> list[str]:
        entries = {name: book["names"][name] for name in readings if name in book["names"]}
        keys = plan.logs
        return [name for name, entry in entries.items() if entry["log"] in keys]

    try:
        revision.prepare(book, lambda plan: bool(bringing(plan)))
    except Obstacle as obstacle:
        plan, cause = obstacle.plan, obstacle.cause
        refused = dict.fromkeys(bringing(plan) if obstacle.bars_additions else (), cause)
        for name, ids in settlement.replaced_by.items():
            if ranges.common(ids, plan.leaving):
                refused[name] = f"its earlier version stays counted, as {cause}"
        if not refused:
            raise LogppError(f"{plan.month}: {cause}") from None
        return refused
    return {}


def _left_out(revision: Revision, before: Book, book: Book) -> list[str]:
    notes = []
    rebuilt = {change.plan.month for change in revision.changes}
    for name in sorted(revision.adopted - rebuilt) if book["logs"] != before["logs"] else ():
        if (lines := left_out(book, name) - left_out(before, name)) > 0:
            notes.append(
                f"{name}: left out {plural(lines, 'line')}, as LogPPJ wrote this month; "
                f"--rebuild {name} redoes it from the logs"
            )
    return notes


def _suffixes(revision: Revision, book: Book) -> list[str]:
    """Note the suffix list that this run used, and say if the last run used another."""
    if not any(change.plan.additions for change in revision.changes):
        return []
    before = book["suffix_list"]
    now = book["suffix_list"] = next(iter(revision.readings.values()))["suffix_list"]
    if before in (None, now) or all(change.plan.afresh for change in revision.changes):
        return []
    return [
        f"warning: the suffix list is now {now}, and was {before}, so a domain's history may "
        f"split; set suffix_list in {FILE} to keep one list, and --rebuild what another has cut"
    ]
