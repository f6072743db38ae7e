"""What a new log is to the known logs: a later version of one, perhaps a correction, or nothing.

Growth and masking take no real line away, so the run follows them by itself. A correction would, so
only the user can order it. A log that is none of these is a log of its own, and the rule for copies
decides which of its lines count.
"""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import date
from enum import Enum
from itertools import islice
from operator import eq
from typing import NamedTuple

from logpp_filters.parsing.file_names import stem
from logpp_filters.store.identity.copies import FEW, has_many_urls, is_long_and_varied
from logpp_filters.store.identity.fragments import find_cut_lines
from logpp_filters.store.identity.keys import PAGE, PRINT, REQUEST, Excerpt, numbers, whole
from logpp_filters.store.identity.matching import (
    Choice,
    agree,
    are_comparable,
    find_overlaps,
    shared,
)
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.linesets import (
    Collector,
    Lines,
    loaded,
    of_mask,
    picked,
    ranges_of,
    span,
    stored,
)
from logpp_filters.store.records import Log, days_of, is_current, name_of, unreplaced

_MOST_ALIKE = 16  # The most logs with the same first time that are checked for the same requests.
_SECOND = len("2024-03-09T10:00:00")


class Kind(Enum):
    GROWN = "it starts with all the earlier log's lines"
    MASKED = "it starts with all the earlier log's requests, in other text"
    REGROWN = "it has grown, but the earlier log is of format 1, so only their events match"
    CORRECTION = "it has the earlier log's name, and may correct it"
    LOOK_ALIKE = "it may repeat the earlier log's requests in other text"


class Version(NamedTuple):
    kind: Kind
    earlier: Log


def nearby_days(logs: Iterable[Log]) -> set[str]:
    """Return the days under which the book may list these texts. Another zone gives other days."""
    days = set()
    for log in logs:
        days |= days_of([log]) or {""}
        if log.days:
            days |= days_around(min(log.days))
    return days


def days_around(day: str) -> set[str]:
    """Return the days on which a line of this day may fall in another zone."""
    number = date.fromisoformat(day).toordinal()
    first, last = max(number - 2, 1), min(number + 2, date.max.toordinal())
    return {date.fromordinal(own).isoformat() for own in range(first, last + 1)}


def find_versions(
    book: Book,
    new: Sequence[Log],
    in_files: Collection[int],
    replacing: Collection[int],
    budget: int,
) -> dict[int, Version]:
    """Return what is known of each new log, by its number. The book does not have them yet.

    `in_files` has the numbers of the logs that are in a file now, and `replacing` those of the new
    logs that the user calls corrections.
    """
    finder = _Finder(book, new, in_files, budget)
    # A log that has grown or was masked accounts for its earlier version. So those are found first,
    # and a new access.log is then not suspected of correcting the log that became access.log.1.
    for log in new:
        finder.note(log, Kind.GROWN, finder.grown_from)
    for log in new:
        finder.note(log, Kind.CORRECTION, finder.edited_from)
    for log in new:
        if log.number not in replacing:
            finder.note(log, Kind.MASKED, finder.masked_from)
    for log in new:
        finder.note(log, Kind.CORRECTION, finder.written_anew_from)
        finder.note(log, Kind.LOOK_ALIKE, finder.looks_like)
    return finder.versions


class _Finder:
    """Each of the tests returns the earlier log that it has found, or None."""

    def __init__(
        self, book: Book, new: Sequence[Log], in_files: Collection[int], budget: int
    ) -> None:
        near = [log for log in book.logs_on(nearby_days(new)) if log.lines and not log.retired]
        old = list(filter(is_current, near))
        self._in_files, self._budget = in_files, budget
        self._by_print = _index(old, lambda log: [_first_print(log)])
        self._by_time = _index([*old, *new], lambda log: [log.first_time[:_SECOND]])
        self._by_stem = _index(old, lambda log: set(map(stem, log.names)))
        self._every_by_print = _index(near, lambda log: [_first_print(log)])
        self._taken = set[int]()  # The old logs that have a later version.
        self.versions: dict[int, Version] = {}

    def note(self, log: Log, kind: Kind, test: Callable[[Log], Log | None]) -> None:
        if log.number not in self.versions and (earlier := test(log)):
            self.versions[log.number] = Version(kind, earlier)
            if kind in (Kind.GROWN, Kind.MASKED):
                self._taken.add(earlier.number)

    def grown_from(self, log: Log) -> Log | None:
        # An earlier log that had only half of its first line has another first print.
        for old in self._free(log, [*self._by_print[_first_print(log)], *self._same_start(log)]):
            if self._is_gone(old) and _are_named_alike(old, log) and _starts_with(log, old, PRINT):
                return old
        return None

    def edited_from(self, log: Log) -> Log | None:
        """Only the latest namesake that the log has most lines of comes into question."""
        gone = filter(self._is_gone, self._by_stem[_name_before_rotation(log)])
        before_rotation = (old for old in gone if not _has_same_requests(log, old))  # Not masked.
        for old in self._free(log, [*_namesakes(log, self._by_stem), *before_rotation]):
            kept = _kept(old, log, self._budget)
            if 2 * kept.bit_count() > unreplaced(old).bit_count():
                return old if _may_be_edited(old, log, kept, self._budget) else None
        return None

    def masked_from(self, log: Log) -> Log | None:
        if self._is_known_text(log):
            return None
        gone = filter(self._is_gone, self._same_start(log))
        for old in gone:
            is_alike = old.lines <= log.lines and _has_same_requests(log, old)
            if is_alike and is_long_and_varied(whole(old)):
                return old
        return None

    def written_anew_from(self, log: Log) -> Log | None:
        for old in self._free(log, _namesakes(log, self._by_stem)):
            if whole(old).key(0) == whole(log).key(0):
                kept = _kept(old, log, self._budget)
                return old if _may_be_edited(old, log, kept, self._budget) else None
            first_lines = min(old.lines, log.lines, FEW + 1)
            is_alike = old.days == log.days or agree(
                whole(log), 0, whole(old), 0, first_lines, REQUEST
            )
            if (is_alike or not old.first_time) and _covers_in_other_text(log, old, self._budget):
                return old
        return None

    def looks_like(self, log: Log) -> Log | None:
        if log.separate or self._is_known_text(log):
            return None
        for old in [*self._same_start(log), *self._free(log, self._by_time[""])]:
            # With its original gone, even a short log may be a masked one.
            is_telling = has_many_urls if self._is_gone(old) else is_long_and_varied
            shorter = min(old, log, key=lambda own: own.lines)
            if _has_same_requests(log, old) and is_telling(whole(shorter)):
                return old
            is_rotated = self._is_gone(old) and _name_before_rotation(log) in old.names
            if is_rotated and _covers_in_other_text(log, old, self._budget):
                return old
        return None

    def _free(self, log: Log, others: Iterable[Log]) -> list[Log]:
        """Return the logs among these that the log can be a version of."""
        earlier = (o for o in others if o.number < log.number and o.number not in self._taken)
        return [other for other in earlier if are_comparable(other, log)]

    def _same_start(self, log: Log) -> list[Log]:
        return self._free(log, islice(self._by_time[log.first_time[:_SECOND]], _MOST_ALIKE))

    def _is_gone(self, log: Log) -> bool:
        return log.number not in self._in_files

    def _is_known_text(self, log: Log) -> bool:
        """Say whether the log is the start of a known log, or starts with one."""
        alike = self._every_by_print[_first_print(log)]
        return any(_start_alike(log, other, PRINT) for other in alike)


def earlier_namesake(book: Book, log: Log) -> Log | None:
    """Return the log that had this log's name before it, on the same days."""
    others = (o for o in book.logs_on(days_of([log])) if o.number != log.number and is_current(o))
    by_stem = _index(others, lambda other: set(map(stem, other.names)))
    return next(iter(_namesakes(log, by_stem)), None)


def taken_over(old: Log, log: Log, kind: Kind) -> tuple[Log, Log]:
    """Pass the old log's pieces, names and settings to its grown or masked version. Return both.

    A masked log's original stays in the book, so that copies of its text are still recognized.
    """
    last = old.lines - 1
    is_cut = old.open_line and whole(old).key(last) != whole(log).key(last)
    cut = span(last, last + 1) if is_cut else 0
    log = log._replace(
        pieces=tuple(piece for piece in old.pieces if not loaded(piece.lines) & cut),
        forgotten=old.forgotten,
        copies=old.copies,
        replaced=stored(loaded(old.replaced) & ~cut),
        names=dict.fromkeys(old.names, 0) | dict(log.names),
        source=log.source or old.source,
        separate=log.separate or old.separate,
        original=old.original if kind is Kind.GROWN else old.number,
        doubted=old.doubted,
        settled=old.settled,
    )
    old = old._replace(pieces=tuple(piece for piece in old.pieces if loaded(piece.lines) & cut))
    if kind is Kind.GROWN:
        return without_lines(old, cut)._replace(retired=True), log
    return without_lines(old, cut | _unchanged_lines(old, log))._replace(rewritten=True), log


def without_lines(log: Log, lines: Lines) -> Log:
    return log._replace(replaced=stored(loaded(log.replaced) | lines))


def _kept(old: Log, log: Log, budget: int) -> Lines:
    """Return the old log's lines that the log has too."""
    return shared(Choice(old, unreplaced(old)), Choice(log, unreplaced(log)), budget)


def _may_be_edited(old: Log, log: Log, kept: Lines, budget: int) -> bool:
    """Say whether lines are lost in another way than by cutting, a moving window or rotation."""
    before, now = Choice(old, unreplaced(old)), Choice(log, unreplaced(log))
    if not before.lines & ~kept:
        return False
    for owner, line in find_cut_lines([old, log], [log.number]):
        if owner is old:
            before = Choice(old, before.lines & ~span(line, line + 1))
        else:
            now = Choice(log, now.lines & ~span(line, line + 1))
    if not (lost := before.lines & ~kept) or _is_cut_or_shifted(before, now):
        return False
    if log.latest_time <= old.latest_time:
        return True
    gained = now.lines & ~shared(now, before, budget)
    return _is_edited_in_place(picked(lost, before.lines), picked(gained, now.lines))


def _is_edited_in_place(lost: Lines, gained: Lines) -> bool:
    """Say whether new lines stand where lost lines stood, and replace as many, or only a few.

    When one server of a joined file rotates, its many old lines give way to its few new ones.
    """
    ours, theirs = _sizes_by_place(lost), _sizes_by_place(gained)
    return any(
        place in theirs and (size <= FEW or size == theirs[place]) for place, size in ours.items()
    )


def _sizes_by_place(lines: Lines) -> dict[int, int]:
    """Return the size of each range of these lines, by the number of other lines before it."""
    sizes, passed = {}, 0
    for start, stop in ranges_of(lines):
        sizes[start - passed] = stop - start
        passed += stop - start
    return sizes


def _is_cut_or_shifted(before: Choice, now: Choice) -> bool:
    """Say whether two versions of a log differ only in where they start and end."""
    ranked = sorted((Excerpt(*before), Excerpt(*now)), key=len, reverse=True)
    overlaps = find_overlaps(ranked, [1])[1]
    return any(2 * (stop - start) > len(ranked[1]) for start, stop, _ in overlaps)


def _covers_in_other_text(log: Log, old: Log, budget: int) -> bool:
    """Say whether the log covers the old log's time, and starts with other text.

    A log of an earlier release may have no times. Then its days must do.
    """
    if whole(old).key(0) == whole(log).key(0):
        return False
    if not old.first_time:
        has_its_days = Counter(old.days) <= Counter(log.days)
        return has_its_days and not _kept(old, log, budget)
    start = old.first_time[:_SECOND]
    if start != log.first_time[:_SECOND]:
        return False
    # The next log may start in the same second, if the old log lasted no longer.
    return start != old.latest_time[:_SECOND] or _starts_with(log, old, REQUEST)


def _has_same_requests(log: Log, other: Log) -> bool:
    """Say whether one log starts with the other's requests, and some of them are in other text."""
    is_alike = bool(other.first_time) and _start_alike(log, other, REQUEST)
    return is_alike and not _start_alike(log, other, PRINT)


def _index(logs: Iterable[Log], traits: Callable[[Log], Iterable[str]]) -> dict[str, list[Log]]:
    """List the logs that have each trait, the longest first."""
    index: defaultdict[str, list[Log]] = defaultdict(list)
    for log in sorted(logs, key=lambda log: -log.lines):
        for trait in traits(log):
            index[trait].append(log)
    return index


def _first_print(log: Log) -> str:
    return whole(log).read(0, 1)[: len(PRINT)].hex()


def _namesakes(log: Log, by_stem: dict[str, list[Log]]) -> list[Log]:
    """Return the logs that had one of this log's names, the latest first."""
    stems = set(map(stem, log.names))

    def last_named(other: Log) -> tuple[int, int]:
        return max(when for name, when in other.names.items() if stem(name) in stems), other.number

    return sorted(
        (other for name in stems for other in by_stem[name]), key=last_named, reverse=True
    )


def _unrotated(name: str) -> str:
    """Return a file's own name without the number or the date that rotation gave it."""
    return re.sub(r"[-._][0-9][-._0-9]*(?=(?:\.[a-z]+)?$)", "", stem(name).rpartition("/")[2])


def _are_named_alike(old: Log, log: Log) -> bool:
    return not set(map(_unrotated, old.names)).isdisjoint(map(_unrotated, log.names))


def _name_before_rotation(log: Log) -> str:
    """Return access.log for access.log.1, and nothing for a name with no number or date."""
    name = name_of(log)
    before = f"{name.rpartition('/')[0]}/{_unrotated(name)}"
    is_renamed = re.search(r"[-_]\d{1,3}(\.[a-z]+)?$", stem(name))  # By a person, as day-2 is.
    return "" if before == stem(name) or is_renamed else before


def _start_alike(log: Log, other: Log, key_bytes: range) -> bool:
    return _starts_with(log, other, key_bytes) or _starts_with(other, log, key_bytes)


def _starts_with(log: Log, old: Log, key_bytes: range) -> bool:
    """Say whether the log starts with the old log's lines, comparing only these bytes of each key.

    The old log's open line, if it has one, is not compared.
    """
    size = old.lines - 1 if old.open_line else old.lines
    return log.lines >= old.lines and agree(whole(log), 0, whole(old), 0, size, key_bytes)


def _unchanged_lines(old: Log, log: Log) -> Lines:
    found, excerpts = Collector(), (whole(old), whole(log))
    for start in range(0, old.lines, PAGE):
        keys = (numbers(excerpt.read(start, start + PAGE)) for excerpt in excerpts)
        found.add(start, of_mask(bytes(map(eq, *keys))))
    return found.lines()
