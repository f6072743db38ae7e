"""Finding the stretches of lines that logs have in common. overlap.py says what they mean.

An anchor is a line that is looked for in other logs: one in 32, chosen by its print, and the
first and last lines of each log, and every line of a small one. Each anchor that two logs share
is then extended both ways, line by line, so a stretch has its exact ends.
"""

from collections import defaultdict
from collections.abc import Collection, Iterator, Mapping
from itertools import compress, count
from typing import NamedTuple

from logpp_filters.store import ranges
from logpp_filters.store.engine import repeated
from logpp_filters.store.files import verify
from logpp_filters.store.prints import SIEVE, agreeing, one_in, passing_too, prints, sifted
from logpp_filters.store.ranges import Ranges
from logpp_filters.store.records import Log

_RATE = 32
_SMALL = 4096
_ENDS = 8
_LINES_AT_ONCE = 1 << 22  # More would only agree more often by chance.
_ANCHORS_AT_ONCE = 1 << 20
_PARTNERS = 16  # Of the logs that have an anchor, those that a later one is compared with.
_REPEATS = 4  # Of the lines of one log that are the same, so many at each end are tried.
MOST_TRIED = 200_000  # For one pair of logs.


class Stretch(NamedTuple):
    line: int
    other_line: int
    length: int

    @property
    def stop(self) -> int:
        return self.line + self.length

    @property
    def other_stop(self) -> int:
        return self.other_line + self.length

    @property
    def other_range(self) -> list[int]:
        return [self.other_line, self.other_stop]


class _Pair:
    """The stretches of one log in an earlier one."""

    def __init__(self, log: Log, other: Log) -> None:
        self._log, self._other = log, other
        self.stretches: list[Stretch] = []
        self._by_offset: defaultdict[int, list[Stretch]] = defaultdict(list)

    def extend(self, line: int, other_line: int) -> None:
        if len(self.stretches) >= MOST_TRIED:
            return
        known = self._by_offset[line - other_line]
        for stretch in reversed(known[-64:]):
            if stretch.line <= line < stretch.line + stretch.length:
                return
        before = agreeing(self._log, line, self._other, other_line, forward=False)
        rest = agreeing(self._log, line, self._other, other_line, forward=True)
        known.append(Stretch(line - before, other_line - before, before + rest))
        self.stretches.append(known[-1])


def find_stretches(
    logs: Mapping[str, Log], new: Collection[str]
) -> defaultdict[str, dict[str, list[Stretch]]]:
    """Return, for each new log, its stretches in each log that comes before it in `logs`."""
    pairs: dict[tuple[str, str], _Pair] = {}
    verified = set(new)
    for batch in _batches(logs, new):
        for key in batch.keys() - verified:
            if file := logs[key]["prints"]:
                verify(file)
            verified.add(key)
        for sieve in _sieves(logs, batch):
            for holders in _shared_anchors(logs, batch, new, sieve):
                keys = list(holders)
                for index, key in enumerate(keys):
                    for other in keys[max(0, index - _PARTNERS) : index] if key in new else ():
                        if (key, other) not in pairs:
                            pairs[key, other] = _Pair(logs[key], logs[other])
                        for line in holders[key]:
                            for other_line in holders[other]:
                                pairs[key, other].extend(line, other_line)
    found: defaultdict[str, dict[str, list[Stretch]]] = defaultdict(dict)
    for (key, other), pair in pairs.items():
        found[key][other] = sorted(set(pair.stretches))
    return found


def _batches(logs: Mapping[str, Log], new: Collection[str]) -> Iterator[dict[str, Ranges]]:
    """Yield the lines to compare, some days at a time: a line is the same only on the same day."""
    days: defaultdict[str, dict[str, Ranges]] = defaultdict(dict)
    for key, log in logs.items():
        for day, lines in log["places"].items() if log["prints"] else ():
            days[day][key] = lines
    batch: dict[str, Ranges] = {}
    total = 0
    for day in sorted(days):
        if len(days[day]) < 2 or not any(key in new for key in days[day]):
            continue
        added = sum(ranges.size(ranges.minus(v, batch.get(k, []))) for k, v in days[day].items())
        # In logs that are not in time order, another day adds next to no lines.
        if total + added > _LINES_AT_ONCE and added > total // 10 > 0:
            yield {key: batch[key] for key in logs if key in batch}
            batch = {}
        for key, lines in days[day].items():
            batch[key] = ranges.union([*batch.get(key, []), *lines])
        total = sum(map(ranges.size, batch.values()))
    if batch:
        yield {key: batch[key] for key in logs if key in batch}


def _sieves(logs: Mapping[str, Log], batch: Mapping[str, Ranges]) -> Iterator[bytes]:
    """Yield sieves that together pass every anchor, and each no more than memory should hold."""
    ends: set[int] = set()
    for key, lines in batch.items():
        log = logs[key]
        first = _SMALL if log["lines"] <= _SMALL else _ENDS
        # Lines with no event, such as a banner, may come before the first that has one.
        for start, stop in (lines[0], lines[-1]):
            ends.update(prints(log, start, start + first), prints(log, stop - _ENDS, stop))
    sieve = passing_too(one_in(_RATE), ends)
    expected = sum(map(ranges.size, batch.values())) * sieve.count(1) // SIEVE
    passes = 1 + expected // _ANCHORS_AT_ONCE
    for number in range(passes):
        part = bytearray(SIEVE)
        part[number::passes] = sieve[number::passes]
        yield bytes(part)


def _shared_anchors(
    logs: Mapping[str, Log], batch: Mapping[str, Ranges], new: Collection[str], sieve: bytes
) -> Iterator[dict[str, list[int]]]:
    """For each anchor that a new log shares, yield the logs that have it, and on which lines."""
    found = {key: list(sifted(logs[key], lines, sieve)) for key, lines in batch.items()}
    parts = ((b"".join(values for values, _ in own), key in new) for key, own in found.items())
    shared = set(memoryview(repeated(tuple(parts))).cast("Q"))
    holders: defaultdict[int, dict[str, list[int]]] = defaultdict(dict)
    for key, own in found.items() if shared else ():
        for values, numbers in own:
            for at in compress(count(), map(shared.__contains__, values)):
                places = holders[values[at]].setdefault(key, [])
                places.append(numbers[at])
                if len(places) > 2 * _REPEATS:
                    del places[_REPEATS]
    return iter(holders.values())
