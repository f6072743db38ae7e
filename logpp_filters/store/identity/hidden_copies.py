"""Copies that the rule in copies.py cannot see, as their lines have other keys.

A line's key is made from its text and its day. A masked line has other text, and a line that is
read in another zone may have another day. Such copies are looked for only in an overlap, which
runs from the first line of one log to the last line of either log.
"""

from bisect import bisect_left
from collections.abc import Collection, Iterator, Mapping, Sequence
from itertools import chain
from operator import attrgetter

from logpp_filters.store.identity.copies import FEW, LEAST_LONG, is_long_and_varied
from logpp_filters.store.identity.keys import KEY, PAGE, PRINT, REQUEST, URL, pages_on, whole
from logpp_filters.store.identity.matching import Choice, agree, are_comparable
from logpp_filters.store.identity.versions import days_around
from logpp_filters.store.linesets import span
from logpp_filters.store.records import Log, unreplaced

Place = tuple[Log, int]  # A log, and the line in it at which an overlap starts.


def find_redated(new: Sequence[Log], known: Sequence[Log]) -> Iterator[Choice]:
    """Yield the lines of new logs that a known log has in the same text, but under other days."""
    for ours, theirs, size in _overlaps(new, known, PRINT.start, FEW + 1):
        if _agree(ours, theirs, size, PRINT) and not _agree(ours, theirs, size):
            yield _repeated(ours, theirs, size)


def find_masked(
    new: Sequence[Log], known: Sequence[Log], by_number: Mapping[int, Log]
) -> Iterator[Choice]:
    """Yield the lines of new logs that repeat a known log's requests in other text."""
    for ours, theirs, size in _overlaps(new, known, URL.start, LEAST_LONG):
        if _is_masked(ours, theirs, size, by_number):
            yield _repeated(ours, theirs, size)


def find_doubtful(
    new: Sequence[Log],
    known: Sequence[Log],
    by_number: Mapping[int, Log],
    in_files: Collection[int],
) -> dict[int, Log]:
    """Return the new logs that must wait for the user, by number, with the log that each repeats.

    While a file holds the other log, the two may be a proxy's log and its server's. And if an
    overlap agrees only at its start, we cannot tell which later lines are copies.
    """
    doubtful: dict[int, Log] = {}
    overlaps = chain(_overlaps(new, known, URL.start, LEAST_LONG), _overlaps_among(new))
    for ours, theirs, size in overlaps:
        (log, _), (other, _) = ours, theirs
        if log.number in doubtful or other.number in doubtful:
            continue
        if _is_masked(ours, theirs, size, by_number):
            if other.number in in_files:
                doubtful[log.number] = other
        elif _is_masked(ours, theirs, LEAST_LONG, by_number):
            doubtful[log.number] = other
    return doubtful


def _is_masked(ours: Place, theirs: Place, size: int, by_number: Mapping[int, Log]) -> bool:
    """Say whether `size` lines from these places are the same requests, in order, in other text."""
    (log, start), (old, _) = ours, theirs
    return (
        log.first_time < old.latest_time
        and old.first_time < log.latest_time
        and _agree(ours, theirs, size, REQUEST)
        and not _start_in_the_same_text(_unmasked(ours, by_number), _unmasked(theirs, by_number))
        and is_long_and_varied(whole(log), [(start, start + size)])
        and not _starts_with_a_round(ours, _size_of_overlap(ours, theirs))
    )


def _start_in_the_same_text(ours: Place, theirs: Place) -> bool:
    """Compare LEAST_LONG lines, but not the first or last: a copy may be cut inside those."""
    return _agree((ours[0], ours[1] + 1), (theirs[0], theirs[1] + 1), LEAST_LONG - 2)


def _size_of_overlap(ours: Place, theirs: Place) -> int:
    return min(log.lines - start for log, start in (ours, theirs))


def _overlaps(
    new: Sequence[Log], known: Sequence[Log], key_byte: int, least: int
) -> Iterator[tuple[Place, Place, int]]:
    """Yield where a new log and a known log may overlap, and by how many lines."""
    if not (new and known):
        return
    inside_new = _starts_inside(new, known, key_byte, least)
    inside_known = _starts_inside(known, new, key_byte, least)
    for ours, theirs in [*inside_new, *((ours, theirs) for theirs, ours in inside_known)]:
        yield ours, theirs, _size_of_overlap(ours, theirs)


def _overlaps_among(new: Sequence[Log]) -> Iterator[tuple[Place, Place, int]]:
    """Like `_overlaps`, for two new logs. The log that starts later comes first in each result."""
    first_time = attrgetter("first_time")
    in_order = sorted(new, key=first_time)
    for place, log in enumerate(in_order):
        later = in_order[place + 1 : bisect_left(in_order, log.latest_time, key=first_time)]
        for theirs, ours in _starts_inside([log], later, URL.start, LEAST_LONG):
            yield ours, theirs, _size_of_overlap(ours, theirs)


def _starts_inside(
    logs: Sequence[Log], others: Sequence[Log], key_byte: int, least: int
) -> Iterator[tuple[Place, Place]]:
    """Yield where in the logs another log's first lines stand, going by one byte of each key."""
    starts = [
        (other, whole(other).read(0, least)[key_byte::KEY])
        for other in others
        if other.lines >= least
    ]
    days = {day for other, _ in starts for day in days_around(other.first_time[:10] or other.home)}
    for log in logs:
        keys = whole(log)  # Making this view takes time in step with the log.
        for first in (number * PAGE for number in pages_on(log, days)):
            page = keys.read(first, first + PAGE + least - 1)[key_byte::KEY]
            for other, start in starts:
                if (at := page.find(start)) >= 0 and are_comparable(log, other):
                    yield (log, first + at), (other, 0)


def _agree(ours: Place, theirs: Place, size: int, key_bytes: range = range(KEY)) -> bool:
    return agree(whole(ours[0]), ours[1], whole(theirs[0]), theirs[1], size, key_bytes)


def _unmasked(place: Place, by_number: Mapping[int, Log]) -> Place:
    """Return the same place in a masked log's original, which the rule for copies still sees."""
    log, start = place
    original = by_number.get(log.original)
    return (original, start) if original and start + LEAST_LONG <= original.lines else place


def _starts_with_a_round(place: Place, size: int) -> bool:
    """Say whether the first URLs come again in the same order, as a monitor's do on any server."""
    log, start = place
    urls = whole(log).read(start, start + min(size, PAGE))[URL.start :: KEY]
    return urls[: FEW + 1] in urls[1:]


def _repeated(ours: Place, theirs: Place, size: int) -> Choice:
    """Return our lines of the overlap, except those that are replaced in the other log."""
    (log, start), (old, old_start) = ours, theirs
    return Choice(log, (unreplaced(old) >> old_start & span(0, size)) << start)
