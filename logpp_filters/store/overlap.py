"""Which lines of a new log are lines that the base knows, and which only look like them.

Two servers may log the very same health check, so equal text alone proves nothing. A stretch is
firm if neither log goes on differently where it starts or ends, or if it is long and varied.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from logpp_filters.store import ranges
from logpp_filters.store.prints import found_in, prints
from logpp_filters.store.ranges import Ranges
from logpp_filters.store.records import Log
from logpp_filters.store.stretches import MOST_TRIED, Stretch

LEAST_FLUSH = 4  # Distinct lines, in a stretch that runs to an end of a log at both its own ends.
LEAST_INSIDE = 64  # Distinct lines, in any other.
MOST_STRETCHES = 1000
MONITORED = 8  # Lines that ask for no more DOIs than this may be health checks.
_WINDOW = 64
_LARGE = 1 << 18
_LEAST_SCATTERED = 16
_WINDOWS_TRIED = 8
_LONGEST_GAP = 512
_LEAST_MIXED = 0.25  # Of all the lines tried, beyond those whose prints agree by chance.
_PRINTS = 1 << 32

# The DOIs that these lines of the new log ask for, or enough of them to show variety.
Items = Callable[[Ranges], set[bytes]]


class Match(NamedTuple):
    other: str
    stretch: Stretch


class Matching:
    """The matches of one new log. No line of it, or of any other log, is in two of them."""

    def __init__(self, log: Log, others: Mapping[str, Log], items: Items) -> None:
        self._log, self._others, self._items = log, others, items
        self.matches: list[Match] = []
        self.tangled: set[str] = set()  # Logs whose lines it has, too mixed to tell them apart.
        self._taken: Ranges = []
        self._used: dict[str, Ranges] = {}

    def find(
        self,
        stretches: Mapping[str, Sequence[Stretch]],
        repaired: Collection[str],
        separate: Collection[str],
    ) -> None:
        """Of the `separate` logs, only stretches that run to the ends of logs are taken."""
        doubtful: dict[str, list[Stretch]] = {key: [] for key in stretches}
        firm, single = [], []
        for key, found in stretches.items():
            if key in repaired:
                # This only saves work: what is not matched is taken out and counted again.
                firm += [Match(key, s) for s in found] if len(found) <= MOST_STRETCHES else []
                continue
            for stretch in found:
                if self._is_firm(self._others[key], stretch, key in separate):
                    firm.append(Match(key, stretch))
                elif self._is_whole(self._others[key], stretch):
                    single.append(Match(key, stretch))
                else:
                    doubtful[key].append(stretch)
            is_many = key not in separate and len(found) > MOST_STRETCHES
            if is_many and sum(match.other == key for match in firm) > MOST_STRETCHES:
                self.tangled.add(key)
                firm = [match for match in firm if match.other != key]
        firm, single = (
            [m for m in ms if not self._is_claimed(m, doubtful)] for ms in (firm, single)
        )
        for match in sorted(firm, key=lambda match: (-match.stretch.length, match)):
            self._take(match)
        self._take_tiling(single)
        for key in sorted({match.other for match in self.matches}.difference(repaired, separate)):
            self._fill_gaps(key)
        for key, found in doubtful.items():
            is_open = key not in separate and key not in self.tangled
            if is_open and self._is_scattered(key, found, len(stretches[key]) >= MOST_TRIED):
                self.tangled.add(key)

    def is_free(self, line: int) -> bool:
        return 0 <= line < self._log["lines"] and not any(
            ranges.within(self._taken, line, line + 1)
        )

    def _is_whole(self, other: Log, stretch: Stretch) -> bool:
        log = self._log
        return stretch.length >= min(
            log["lines"] - bool(log["open_size"]), other["lines"] - bool(other["open_size"])
        ) and is_flush(log, other, stretch)

    def _is_firm(self, other: Log, stretch: Stretch, strict: bool) -> bool:
        if self._is_whole(other, stretch):
            least = 2
        elif is_flush(self._log, other, stretch):
            least = LEAST_FLUSH
        elif strict:
            return False
        else:
            least = LEAST_INSIDE
        if stretch.length < least:
            return False
        distinct = len(set(prints(self._log, stretch.line, min(stretch.stop, stretch.line + 4096))))
        if distinct < least and stretch.length <= 4096:
            return False
        lines = [[stretch.line, stretch.stop]]
        return least < LEAST_INSIDE or not self._are_health_checks(lines)

    def _is_claimed(self, match: Match, doubtful: Mapping[str, Sequence[Stretch]]) -> bool:
        """Two servers' logs may be the same while they hold only health checks. The first that
        goes on keeps those lines, and one that goes on differently has lines of its own."""
        own = match.stretch
        if own.length < self._others[match.other]["lines"] - 1:
            return False
        ids = ranges.ids_of(ranges.at_lines(self._others[match.other]["spans"], [own.other_range]))
        rivals = (
            self._others[key]["spans"]
            for key, found in doubtful.items()
            if key != match.other and any(s.line <= own.line and own.stop <= s.stop for s in found)
        )
        is_shared = any(not ranges.minus(ids, ranges.ids_of(spans)) for spans in rivals)
        return is_shared and self._are_health_checks([[own.line, own.stop]])

    def _are_health_checks(self, lines: Ranges) -> bool:
        asked = self._items(lines)
        if len(asked) > MONITORED:
            return False
        return bool(self._items(ranges.minus([[0, self._log["lines"]]], lines)) - asked)

    def _take(self, match: Match) -> None:
        key, (line, other_line, length) = match
        offset = other_line - line
        used = [[start - offset, stop - offset] for start, stop in self._used.get(key, [])]
        free = ranges.minus(ranges.minus([[line, line + length]], self._taken), used)
        self.matches += [Match(key, Stretch(a, a + offset, b - a)) for a, b in free]
        self._taken = ranges.union([*self._taken, *free])
        self._used[key] = ranges.union([[a + offset, b + offset] for a, b in [*used, *free]])

    def _take_tiling(self, single: list[Match]) -> None:
        """A log of one distinct line is in another only at an end, or next to what is known."""
        while single:
            rest = []
            for match in sorted(single, key=lambda match: (-match.stretch.length, match)):
                stretch, other = match.stretch, self._others[match.other]
                if stretch.length == self._log["lines"]:
                    placed = stretch.other_line == 0 or stretch.other_stop == other["lines"]
                else:
                    placed = not (self.is_free(stretch.line - 1) and self.is_free(stretch.stop))
                self._take(match) if placed else rest.append(match)
            single = rest if len(rest) < len(single) else []

    def _fill_gaps(self, key: str) -> None:
        """Match what lies between close edits of a copy, which is too short to be firm alone."""
        log, other = self._log, self._others[key]
        own = sorted(match.stretch for match in self.matches if match.other == key)
        gaps = [(a.stop, b.line, a.other_stop, b.other_line) for a, b in pairwise(own)]
        first, last = own[0], own[-1]
        before, other_before = (max(0, line - _LONGEST_GAP) for line in first[:2])
        gaps += [
            (before, first.line, other_before, first.other_line),
            (last.stop, last.stop + _LONGEST_GAP, last.other_stop, last.other_stop + _LONGEST_GAP),
        ]
        for number, (start, stop, other_start, other_stop) in enumerate(gaps):
            if max(stop - start, other_stop - other_start) > _LONGEST_GAP:
                continue
            ours, theirs = prints(log, start, stop), prints(other, other_start, other_stop)
            shared = set(ours).intersection(theirs)
            is_beyond = number >= len(own) - 1
            if is_beyond and 2 * len(shared) < min(len(set(ours)), len(set(theirs))):
                continue
            for a, b, length in _paired(ours, theirs):
                self._take(Match(key, Stretch(start + a, other_start + b, length)))

    def _is_scattered(self, key: str, doubtful: Sequence[Stretch], countless: bool) -> bool:
        """Say whether many free lines of either log, or most in one place, are in the other."""
        log, other = self._log, self._others[key]
        doubtful = [s for s in doubtful if self.is_free(s.line + s.length // 2)]
        is_large = min(log["lines"], other["lines"]) > _LARGE
        if not countless and not (_is_crowded(doubtful) if is_large else doubtful):
            return False
        days = log["places"].keys() & other["places"].keys()
        free = ranges.minus([[0, log["lines"]]], self._taken)
        ours = ranges.common(ranges.union(r for day in days for r in log["places"][day]), free)
        theirs = ranges.union(r for day in days for r in other["places"][day])
        theirs = ranges.minus(theirs, self._used.get(key, []))

        windows = _windows(other, theirs, [s.other_line + s.length // 2 for s in doubtful])
        here = found_in(log, ours, set().union(*windows))
        suspects = [[here[v] for v in values] for values in _suspects(windows, here, other, ours)]
        windows = _windows(log, ours, [s.line + s.length // 2 for s in doubtful])
        there = found_in(other, theirs, set().union(*windows))
        lines = {value: line for window in windows for value, line in window.items()}
        suspects += [
            [lines[v] for v in values] for values in _suspects(windows, there, log, theirs)
        ]
        return any(
            not self._are_health_checks(ranges.union([line, line + 1] for line in lines))
            for lines in suspects
        )


def is_flush(log: Log, other: Log, stretch: Stretch) -> bool:
    """Say whether one of the logs starts with the stretch, and one ends with it.

    A copy that was cut by bytes has a part of a line before it, or after it.
    """
    first, second = sorted((stretch.line, stretch.other_line))
    rest, other_rest = log["lines"] - stretch.stop, other["lines"] - stretch.other_stop
    if rest == other_rest == 1 and log["open_size"] == other["open_size"]:
        return False
    starts = first == 0 or (first == 1 and second > 2)
    return starts and (rest <= bool(log["open_size"]) or other_rest <= bool(other["open_size"]))


def _is_crowded(stretches: Sequence[Stretch]) -> bool:
    """Large logs share some prints by chance, but those lie far apart."""
    sides = (sorted(stretch[side] for stretch in stretches) for side in (0, 1))
    is_near = (b - a < 1024 for lines in sides for a, b in zip(lines, lines[3:], strict=False))
    return any(is_near) or any(stretch.length > 1 for stretch in stretches)


def _windows(log: Log, lines: Ranges, hits: list[int]) -> list[dict[int, int]]:
    """Return the prints around the hits that lie closest together, and around some others."""
    hits = sorted(set(hits))
    crowded = sorted(range(2, len(hits) - 2), key=lambda at: hits[at + 2] - hits[at - 2])
    spread = range(0, len(hits), 1 + len(hits) // _WINDOWS_TRIED)
    windows = []
    for at in {*crowded[:_WINDOWS_TRIED], *spread}:
        first = max(0, min(hits[at] - _WINDOW // 2, log["lines"] - _WINDOW))
        parts = ranges.within(lines, first, first + _WINDOW)
        windows.append(
            {v: n for start, stop in parts for n, v in enumerate(prints(log, start, stop), start)}
        )
    return windows


def _suspects(
    windows: Sequence[Collection[int]], found: Collection[int], log: Log, searched: Ranges
) -> list[list[int]]:
    """Return the prints that were found, of each window that has too many, and of all of them."""
    chance = ranges.size(searched) / _PRINTS
    bars = [*((window, 0.5) for window in windows), (set().union(*windows), _LEAST_MIXED)]
    suspects = []
    for values, bar in bars:
        shared = [value for value in values if value in found]
        is_whole = len(shared) == log["lines"] >= LEAST_FLUSH
        if is_whole or (
            len(shared) >= _LEAST_SCATTERED and len(shared) > (bar + chance) * len(values)
        ):
            suspects.append(shared)
    return suspects


def _paired(ours: Sequence[int], theirs: Sequence[int]) -> list[Stretch]:
    """Pair equal prints in the order they come, also where lines have changed places."""
    places = defaultdict(list)
    for line in reversed(range(len(theirs))):
        places[theirs[line]].append(line)
    pairs = ((line, places[value].pop(), 1) for line, value in enumerate(ours) if places[value])
    return [Stretch(*span) for span in ranges.joined(pairs)]
