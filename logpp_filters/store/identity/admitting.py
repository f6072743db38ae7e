"""Putting each new log in the book as what versions.py found it to be, or holding it back."""

import shlex
from collections.abc import Collection, Iterable, Mapping, Sequence
from typing import NamedTuple

from logpp_filters.parsing.file_names import stem
from logpp_filters.store import layout
from logpp_filters.store.arrivals import holders, logs_named
from logpp_filters.store.events.reading import EDITIONS, method_of
from logpp_filters.store.identity.copies import LEAST_LONG
from logpp_filters.store.identity.entering import Entered, with_files
from logpp_filters.store.identity.fragments import find_cut_lines
from logpp_filters.store.identity.hidden_copies import find_doubtful, find_masked, find_redated
from logpp_filters.store.identity.matching import Choice, shared
from logpp_filters.store.identity.versions import (
    Kind,
    Version,
    earlier_namesake,
    find_versions,
    nearby_days,
    taken_over,
    without_lines,
)
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.linesets import NO_LINES, span, stored
from logpp_filters.store.records import (
    Log,
    days_of,
    every_line,
    is_current,
    is_forgotten,
    label_with_hash,
    months_of,
    name_of,
    unreplaced,
)
from logpp_filters.store.settings import FILE, Orders
from logpp_filters.store.staging import Readings
from logpp_filters.store.state import State
from logpp_filters.streams.errors import LogppError, plural


class Admitted(NamedTuple):
    book: Book
    new: Sequence[Log]  # The new logs that the book now has.
    earlier: Mapping[int, Log]  # By the number of the later version that took its place.
    corrections: Collection[int]  # The numbers of the later versions that take lines away.
    withdrawn: Sequence[Choice]  # The lines that no longer count in their own text.
    held_back: Mapping[str, str]  # What to tell of each file that must wait for the user.
    notes: Sequence[str]


def admit(entered: Entered, state: State, readings: Readings, orders: Orders) -> Admitted:
    book, budget = entered.book, state.settings.budget()
    in_files = holders(with_files(book, entered.new, readings), readings.files)
    ordered = _ordered_corrections(entered, state, readings, orders)
    with_lines = [log for log in entered.new if log.lines]
    versions = find_versions(book, with_lines, in_files, ordered, budget)
    if book.head.legacy.get("text_hashes"):
        from logpp_filters.store.legacy.repairs import versions_of_format_1

        versions |= versions_of_format_1(book, with_lines, entered.readings, in_files, state)
    notes = []
    for number, log in ordered.items():
        if number in versions:
            continue
        if old := earlier_namesake(book, log):
            versions[number] = Version(Kind.CORRECTION, old)
        elif book.as_stored(log):  # The same order was given before.
            notes.append(f"{name_of(log)}: it is counted, and has no earlier version to replace")
        else:
            raise LogppError(
                f"{name_of(log)}: nothing is changed, as no earlier log of these days had this "
                "name; logpp forget withdraws a log of another name"
            )

    causes = {}
    for log in entered.new:
        version = None if log.number in ordered else versions.get(log.number)
        if cause := _why_held_back(log, version, state, orders):
            causes[log.number] = cause
    others = [log for log in with_lines if log.number not in causes]
    causes |= _why_doubtful(book, others, in_files, versions)
    new, held_back = [], {}
    for log in entered.new:
        if log.number in causes:
            held_back.update(dict.fromkeys(log.names, f"not counted: {causes[log.number]}"))
        else:
            new.append(log)
    logs = {log.number: log for log in [*ordered.values(), *new] if name_of(log) not in held_back}
    book = with_files(book, new, readings).with_logs(new)

    earlier, corrections, withdrawn = {}, set(), []
    for number in sorted(logs.keys() & versions.keys()):
        log, (kind, old) = logs[number], versions[number]
        earlier[number] = old
        if kind is Kind.GROWN or (kind is Kind.MASKED and number not in ordered):
            old, log = taken_over(old, log, kind)
            logs |= {old.number: old, log.number: log}
            if kind is Kind.MASKED:
                withdrawn.append(Choice(old, unreplaced(old)))
            continue
        corrections.add(number)
        if log.rewritten:  # The user goes back to an earlier version.
            log = log._replace(forgotten=NO_LINES, rewritten=False)
        log = log._replace(replaced=NO_LINES)
        before = Choice(old, unreplaced(old))
        lost = Choice(old, before.lines & ~shared(before, Choice(log, every_line(log)), budget))
        logs |= {own.number: own for own in [*_corrected(book, lost, in_files, budget), log]}
        withdrawn.append(lost)
        notes.append(
            f"{name_of(log)}: its {plural(log.lines, 'event')} replace the {old.lines:,} of its "
            f"earlier version{', which was forgotten' if is_forgotten(old) else ''}"
        )
    book = _without_fragments(book.with_logs(logs.values()), new)
    if own := [book.now(log) for log in new if log.lines and log.number not in corrections]:
        book, more = _without_hidden_copies(book, own, in_files, state)
        notes += more
    return Admitted(book, new, earlier, corrections, withdrawn, held_back, notes)


def _ordered_corrections(
    entered: Entered, state: State, readings: Readings, orders: Orders
) -> dict[int, Log]:
    """Return the logs that are in the files that --replace names."""
    if not orders.replace:
        return {}
    book = with_files(entered.book, entered.new, readings).with_logs(entered.new)
    present = (name for name, file in readings.files.items() if book.knows(name, file.stamp))
    logs = {name: log for name in present if (log := book.log_in(name))}
    ordered = {}
    for typed in orders.replace:
        if not (found := logs_named(typed, logs, book, state.settings, orders.caller)):
            raise LogppError(f"{typed}: nothing is changed, as no readable log has this name now")
        ordered.update({log.number: log for log in found.values()})
    return ordered


def _why_held_back(log: Log, version: Version | None, state: State, orders: Orders) -> str | None:
    if foreign := sorted(months_of(days_of([log])) & state.foreign - set(orders.rebuild)):
        return (
            f"{layout.processed(foreign[0])} is not the file that logpp wrote; "
            f"move it away, or use --rebuild {foreign[0]}"
        )
    if not version or version.kind in (Kind.GROWN, Kind.MASKED, Kind.REGROWN):
        return None
    if state.lag and version.earlier.text in state.lag.superseded:
        return None  # The user ordered this correction after the ledger's backup.
    replace = f"logpp run --replace {shlex.quote(name_of(log))} BASE"
    if version.kind is Kind.CORRECTION:
        return (
            f"it may be a correction of the earlier log of this name, which has "
            f"{plural(version.earlier.lines, 'event')}; to count it in place of that log, run: "
            f"{replace}; to keep the lines of both, give it a new name that is no rotated one"
        )
    return (
        f"it may repeat the requests of {label_with_hash(version.earlier)}; to count it in place "
        f"of that log, run: {replace}; to count both, list it under `separate` in {FILE}"
    )


def _corrected(book: Book, lost: Choice, in_files: Collection[int], budget: int) -> Iterable[Log]:
    """Yield the records that a correction changes. `lost` are the lines that it no longer has."""
    old, stems = lost.log, set(map(stem, lost.log.names))
    for other in book.logs_on(days_of([old])):
        if other.number in (old.number, old.original):
            # Its text stays known and forgotten, so that no backup brings the lost lines back.
            every = stored(every_line(other))
            yield other._replace(forgotten=every, replaced=every, rewritten=True, rejects_path=None)
        elif (
            is_current(other) and other.number not in in_files and stems & {*map(stem, other.names)}
        ):
            # An earlier window of the same file may have the lost lines too.
            yield without_lines(other, shared(Choice(other, unreplaced(other)), lost, budget))


def _neighbours(book: Book, new: Sequence[Log]) -> tuple[dict[int, Log], list[Log]]:
    """Return the logs of the days around, by number, and those of them that a new log may copy."""
    near = {log.number: log for log in book.logs_on(nearby_days(new))}
    stored_logs = (log for log in near.values() if book.as_stored(log))
    return near, [log for log in stored_logs if is_current(log) and not log.separate]


def _why_doubtful(
    book: Book, new: Sequence[Log], in_files: Collection[int], versions: Collection[int]
) -> dict[int, str]:
    """Return a message for each log that may be a masked copy and is no known log's version."""
    if not (long := [log for log in new if log.lines >= LEAST_LONG and not log.separate]):
        return {}
    near, known = _neighbours(book, long)
    return {
        number: f"it may repeat requests of {label_with_hash(other)} with other addresses; if it "
        f"does, cut those lines out; to count both, list it under `separate` in {FILE}"
        for number, other in find_doubtful(long, known, near, in_files).items()
        if number not in versions
    }


def _without_hidden_copies(
    book: Book, new: Sequence[Log], in_files: Collection[int], state: State
) -> tuple[Book, list[str]]:
    near, known = _neighbours(book, new)
    new = [log for log in new if not log.separate]
    parsers = {method_of(state.settings, edition).parser() for edition in EDITIONS}
    read_otherwise = [log for log in known if any(p.parser not in parsers for p in log.pieces)]
    gone = [log for log in known if log.number not in in_files]
    if not read_otherwise and not gone:
        return book, []
    notes = []
    for log, lines in [*find_redated(new, read_otherwise), *find_masked(new, gone, near)]:
        if lines := lines & unreplaced(log := book.now(log)):
            book = book.with_logs([without_lines(log, lines)])
            notes.append(
                f"{name_of(log)}: took {plural(lines.bit_count(), 'line')} for copies, as an "
                "earlier log has them with other addresses or in another zone"
            )
    return book, notes


def _without_fragments(book: Book, new: Sequence[Log]) -> Book:
    near = book.logs_on(days_of(new))
    intact = [log for log in near if is_current(log) and not is_forgotten(log)]
    logs: dict[int, Log] = {}
    for log, line in find_cut_lines(intact, {log.number for log in new}):
        logs[log.number] = without_lines(logs.get(log.number, log), span(line, line + 1))
    return book.with_logs(logs.values())
