"""Finding the lines that logs share.

Equal lines always have the same day. So the work goes a few days at a time, and its memory does not
grow with the logs.
"""

import os
from collections import defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import NamedTuple

from logpp_filters.store.engine import Bag
from logpp_filters.store.files import packed, unpacked
from logpp_filters.store.identity.keys import (
    KEY,
    PAGE,
    Excerpt,
    as_bytes,
    day_number,
    day_of,
    masked_pages,
    numbers,
    pages_on,
)
from logpp_filters.store.linesets import Collector, Lines, Masks, of_mask
from logpp_filters.store.records import Log, days_of

_BYTES_PER_LINE = 24  # In a bag.
_FITS_THE_CACHE = 1 << 19  # Lines.
_LABELS = 255
# A health check may start thousands of logs, or occur thousands of times in one log. These limits
# bound the search for a line.
_MOST_LOGS = 16  # The logs in which it is found.
_MOST_PLACES = 4  # In each log, the first 4 and the last 4 places are kept.
_THREADS = 2  # A bag mostly waits for memory, so more would gain little.


class Choice(NamedTuple):
    """Some lines of a log."""

    log: Log
    lines: Lines


class Overlap(NamedTuple):
    """Lines that match a longer log in order, from the start of either log to the end of either."""

    start: int
    stop: int
    is_at_its_end: bool  # The overlap includes the first or the last line of the longer log.


class _Batch(NamedTuple):
    """The lines of some days. If they do not fit in memory, a hash splits them into `parts`."""

    days: set[str]
    logs: list[int]  # The indexes of the logs that have lines on these days.
    size: int
    part: int
    parts: int

    def start(self, bag: Bag, most: int) -> None:
        bag.start(tuple(map(day_number, self.days)), self.part, self.parts, min(self.size, most))


def new_bag(days: Iterable[int] = (), size: int = 0) -> Bag:
    bag = Bag(int.from_bytes(os.urandom(8)))
    bag.start(tuple(days), 0, 1, size)
    return bag


def are_comparable(log: Log, other: Log) -> bool:
    """Logs of different sources are never copies of each other."""
    return None in (log.source, other.source) or log.source == other.source


def on_days(choice: Choice, days: Collection[str]) -> Lines:
    """Return the chosen lines that are of these days."""
    own = [day for day in choice.log.keys["pages"] if day in days]
    if not choice.lines or len(own) == len(choice.log.keys["pages"]):
        return choice.lines
    bag, found = new_bag(map(day_number, own)), Collector()
    for start, keys, mask in masked_pages(choice.log, Masks(choice.lines), own):
        found.add(start, of_mask(bag.covers(keys, mask)))
    return found.lines()


def paired(
    offers: Sequence[Choice], takers: Sequence[Choice], budget: int, only_once: bool = True
) -> list[Lines]:
    """Pair the offered lines with the takers' lines of the same text.

    Return the lines of each taker that were paired. With `only_once`, an offered line serves
    at most one line, and the takers are served in their order.
    """
    choices, found = [*offers, *takers], [Collector() for _ in takers]
    days = days_of(c.log for c in offers if c.lines) & days_of(c.log for c in takers if c.lines)
    masks = [Masks(choice.lines) for choice in choices] if days else []
    bag, offered = new_bag(), sum(choice.lines.bit_count() for choice in offers)
    take = bag.take if only_once else bag.has
    for batch in _batches([choice.log for choice in choices], days, budget):
        batch.start(bag, offered)
        for index in batch.logs:
            for start, keys, mask in masked_pages(choices[index].log, masks[index], batch.days):
                if index < len(offers):
                    bag.add(keys, mask)
                else:
                    found[index - len(offers)].add(start, of_mask(take(keys, mask)))
    return [collector.lines() for collector in found]


def shared(choice: Choice, other: Choice, budget: int) -> Lines:
    """Return the chosen lines that the other choice has too."""
    return paired([other], [choice], budget)[0]


def label_of(rank: int) -> int:
    return 1 + rank % _LABELS


class Origins:
    """For each line of an excerpt, the label of the longest log that repeats it, or else 0."""

    def __init__(self) -> None:
        self._parts: list[tuple[int, bytes]] = []

    def add(self, start: int, labels: bytes) -> None:
        if labels != bytes(len(labels)):
            self._parts.append((start, packed(labels)))

    def as_bytes(self, size: int) -> bytes:
        every = bytearray(size if self._parts else 0)
        for start, part in self._parts:
            stop = start + len(labels := unpacked(part, "memory"))
            both = int.from_bytes(labels) | int.from_bytes(every[start:stop])
            every[start:stop] = both.to_bytes(len(labels))
        return bytes(every or size)


def find_origins(ranked: Sequence[Excerpt], days: Collection[str], budget: int) -> list[Origins]:
    """Compare each excerpt with the longer ones, on these days. `separate` logs take no part."""
    found, logs = [Origins() for _ in ranked], [excerpt.log for excerpt in ranked]

    batches = list(_batches(logs, days, budget // _THREADS))

    def mark(thread: int) -> None:
        bag = new_bag()
        for batch in batches[thread::_THREADS]:
            ranks = [rank for rank in batch.logs if not logs[rank].separate]
            # A log with no source is compared with the logs of every source.
            for source in {logs[rank].source for rank in ranks} - {None} or {None}:
                own = [rank for rank in ranks if logs[rank].source in (source, None)]
                batch.start(bag, sum(len(ranked[rank]) for rank in own))
                for rank in own:
                    for start, keys in map(ranked[rank].page, pages_on(logs[rank], batch.days)):
                        found[rank].add(start, bag.mark(keys, label_of(rank)))

    with ThreadPoolExecutor(_THREADS) as pool:
        list(pool.map(mark, range(min(_THREADS, len(batches)))))
    return found


def _batches(logs: Sequence[Log], days: Collection[str], budget: int) -> Iterator[_Batch]:
    by_day: defaultdict[str, list[int]] = defaultdict(list)
    for index, log in enumerate(logs):
        for day in filter(days.__contains__, log.keys["pages"]):
            by_day[day].append(index)
    most, taken, size = max(PAGE, budget // _BYTES_PER_LINE), set[str](), 0

    def finished() -> Iterator[_Batch]:
        indexes, parts = sorted({i for day in taken for i in by_day[day]}), 1 + size // most
        return (_Batch(taken, indexes, size // parts, part, parts) for part in range(parts))

    for day in sorted(by_day):
        own = [logs[index] for index in by_day[day]]
        read = [min(log.lines, PAGE * len(log.keys["pages"][day])) for log in own]
        lines = sum(log.days.get(day, n) for log, n in zip(own, read, strict=True))
        # In a log that is out of time order, a day's pages hold other days too. The batch then
        # takes more days, so that those pages are read fewer times.
        if taken and size + lines > min(most, max(_FITS_THE_CACHE, sum(read))):
            yield from finished()
            taken, size = set(), 0
        taken.add(day)
        size += lines
    if taken:
        yield from finished()


def find_keys(
    wanted: Collection[int], excerpts: Sequence[Excerpt]
) -> dict[int, list[tuple[int, int]]]:
    """Return where each key stands, as the index of an excerpt and a line in it."""
    day_numbers = set(map(day_of, wanted))
    days = {day for day in days_of(e.log for e in excerpts) if day_number(day) in day_numbers}
    bag = new_bag(day_numbers, 8 * len(wanted))
    bag.add(as_bytes(wanted))
    found: defaultdict[int, dict[int, list[int]]] = defaultdict(dict)
    for index, excerpt in enumerate(excerpts):
        for start, keys in map(excerpt.page, pages_on(excerpt.log, days)):
            marks, at = bag.has(keys), -1
            while (at := marks.find(1, at + 1)) >= 0:
                logs = found[numbers(keys[at * KEY : (at + 1) * KEY])[0]]
                if index in logs or len(logs) < _MOST_LOGS:
                    (lines := logs.setdefault(index, [])).append(start + at)
                    del lines[_MOST_PLACES:-_MOST_PLACES]
    return {k: [(i, line) for i, lines in found[k].items() for line in lines] for k in wanted}


def find_overlaps(ranked: Sequence[Excerpt], judged: Collection[int]) -> dict[int, list[Overlap]]:
    """Return the overlaps of each judged excerpt with the longer excerpts.

    `ranked` has the longest excerpt first, and `judged` holds indexes into it.
    """
    overlaps: dict[int, list[Overlap]] = {rank: [] for rank in judged}
    firsts = [excerpt.key(0) for excerpt in ranked]
    places = find_keys(set(firsts), ranked)
    for rank, excerpt in enumerate(ranked):
        for other_rank, line in places[firsts[rank]]:
            other = ranked[other_rank]
            if rank == other_rank or max(rank, other_rank) not in judged:
                continue
            size = min(len(excerpt), len(other) - line)
            if not are_comparable(excerpt.log, other.log) or not agree(
                excerpt, 0, other, line, size
            ):
                continue
            if rank > other_rank:
                overlaps[rank].append(Overlap(0, size, line in (0, len(other) - size)))
            else:
                overlaps[other_rank].append(Overlap(line, line + size, True))
    return overlaps


def agree(
    excerpt: Excerpt,
    start: int,
    other: Excerpt,
    other_start: int,
    size: int,
    key_bytes: range = range(KEY),
) -> bool:
    """Say whether so many lines of the two excerpts agree in these bytes of their keys."""
    for done in range(0, size, PAGE):
        step = min(PAGE, size - done)
        ours = excerpt.read(start + done, start + done + step)
        theirs = other.read(other_start + done, other_start + done + step)
        if ours != theirs and any(ours[b::KEY] != theirs[b::KEY] for b in key_bytes):
            return False
    return True
