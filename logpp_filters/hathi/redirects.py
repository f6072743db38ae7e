"""The redirect rule, and the items that no longer exist."""

from collections.abc import Callable, Iterable, Iterator
from itertools import compress, islice
from typing import Any, TypeAlias

from logpp_filters.streams.sorting import Sieve, Sorter, Table, aligned

Entries: TypeAlias = Callable[[], Iterable[Table]]  # Each call starts a pass over a history.

_ITEM_LAST_SEEN, _RECORD_LAST_SEEN = 1, 2  # Places in a Span.
_SEVERAL = -1  # Stands for a record id where there is more than one.


def redirects(entries: Entries, month: int, size: int) -> Iterator[tuple[int, int]]:
    """Yield (old, current) for each record that is gone, if its remaining items share a record."""
    moves = Sorter()
    for (items, records), now_on in _with_current_records(entries, month, size, _RECORD_LAST_SEEN):
        exists = [item in now_on for item in items]
        moves.add([list(compress(records, exists)), [now_on[i] for i in compress(items, exists)]])
    for table in moves.tables():
        yield from (pair for pair in _one_record_each(table).items() if pair[1] != _SEVERAL)


def missing_items(entries: Entries, month: int, size: int) -> Iterator[str]:
    """Yield, in order, the items that were once on a record and are now on none."""
    for (items, _), now_on in _with_current_records(entries, month, size, _ITEM_LAST_SEEN):
        yield from (item for item in dict.fromkeys(items) if item and item not in now_on)


def _one_record_each(table: Table) -> dict[Any, int]:
    """Map each key to its one record, or to _SEVERAL."""
    records: dict[Any, int] = {}
    for key, record in zip(*table, strict=True):
        if records.setdefault(key, record) != record:
            records[key] = _SEVERAL
    return records


def _with_current_records(
    entries: Entries, month: int, size: int, when: int
) -> Iterator[tuple[Table, dict[str, int]]]:
    """Find where items are now, for the entries whose `span[when]` is before `month`.

    Yield tables of (item, old record), sorted by item, each with a dict from item to current
    record. Most items never move, so a Sieve for `size` items keeps those out of the sort. The
    few that the sieve lets through by mistake match no old entry, and do no harm.
    """
    past, present, sieve = Sorter(), Sorter(), Sieve(size)
    for records, items, spans in entries():
        is_past = [span[when] < month for span in spans]
        items = list(compress(items, is_past))
        past.add([items, list(compress(records, is_past))])
        sieve.add(items)
    for records, items, spans in entries():
        hits = [n for n in sieve.places(items) if spans[n][_ITEM_LAST_SEEN] == month]
        present.add([[items[n] for n in hits], [records[n] for n in hits]])
    for then, now in aligned([past.tables(), present.tables()]):
        if then:
            yield then, _one_record_each(now) if now else {}


def redirect_lines(pairs: Iterable[tuple[int, int]]) -> Iterator[bytes]:
    return _blocks(f"{old:09}\t{current:09}\n" for old, current in pairs)


def item_lines(items: Iterable[str]) -> Iterator[bytes]:
    return _blocks(f"{item}\n" for item in items)


def _blocks(lines: Iterator[str]) -> Iterator[bytes]:
    while block := "".join(islice(lines, 4096)):
        yield block.encode()
