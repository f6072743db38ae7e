"""The redirect rule, and the items that no longer exist."""

from collections.abc import Callable, Iterable, Iterator
from itertools import chain, groupby, islice
from operator import itemgetter
from typing import TypeAlias

from logpp_filters.hathi.records import Record
from logpp_filters.streams.sorting import Sorter

Records: TypeAlias = Callable[[], Iterable[Record]]  # Each call starts a new pass.
_Sighting: TypeAlias = tuple[str, int, bool]  # An item, a record, and whether it is there now.

_SIEVE_SLOTS = 1 << 24
_first = itemgetter(0)


def redirects(records: Records, month: int) -> Iterator[tuple[int, int]]:
    """Yield (old, current) for each record that is gone and whose living items share one record.

    An item on two records gives its old records two targets, and so no redirect.
    """
    gone = (
        (item, record, False) for record, seen, spans in records() if seen < month for item in spans
    )
    moves: Sorter[tuple[int, int]] = Sorter(_first)
    for _, old_records, homes in _with_homes(gone, records, month):
        # Two homes are enough to rule a redirect out.
        moves.extend([(old, home) for old in old_records for home in homes[:2]])
    for old, pairs in groupby(chain.from_iterable(moves.batches()), _first):
        targets = {home for _, home in pairs}
        if len(targets) == 1:
            yield old, targets.pop()


def missing_items(records: Records, month: int) -> Iterator[str]:
    """Yield, in order, the items that were once on a record and are now on none."""
    departed = (
        (item, record, False)
        for record, _, spans in records()
        for item, (_, last) in spans.items()
        if last < month
    )
    return (item for item, _, homes in _with_homes(departed, records, month) if not homes)


def _with_homes(
    past: Iterator[_Sighting], records: Records, month: int
) -> Iterator[tuple[str, list[int], list[int]]]:
    """Yield each item of `past` in order, with its records there and the records it is on now.

    Most items never move. A sieve of fixed size keeps those out of the sort; the few that it
    lets through by mistake find no partner there.
    """
    sightings: Sorter[_Sighting] = Sorter(_first)
    sieve, mask = bytearray(_SIEVE_SLOTS), _SIEVE_SLOTS - 1
    while batch := list(islice(past, 4096)):
        sightings.extend(batch)
        for item, _, _ in batch:
            sieve[hash(item) & mask] = 1
    present = (
        (item, record, True)
        for record, _, spans in records()
        for item in spans
        if sieve[hash(item) & mask] and spans[item][1] == month
    )
    while batch := list(islice(present, 4096)):
        sightings.extend(batch)
    for item, group in groupby(chain.from_iterable(sightings.batches()), _first):
        old_records: list[int] = []
        homes: list[int] = []
        for _, record, is_there_now in group:
            (homes if is_there_now else old_records).append(record)
        if old_records:
            yield item, old_records, homes


def redirect_lines(pairs: Iterable[tuple[int, int]]) -> Iterator[bytes]:
    return _blocks(f"{old:09}\t{current:09}\n" for old, current in pairs)


def item_lines(items: Iterable[str]) -> Iterator[bytes]:
    return _blocks(f"{item}\n" for item in items)


def _blocks(lines: Iterator[str]) -> Iterator[bytes]:
    while block := "".join(islice(lines, 4096)):
        yield block.encode()
