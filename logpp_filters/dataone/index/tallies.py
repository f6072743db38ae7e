"""Counting events by their values, a column at a time.

Events are counted by their small keys, and only then are the values looked up.
"""

import heapq
from collections import Counter
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import orjson

from logpp_filters.dataone.index.base import Group, Stats
from logpp_filters.dataone.index.segments import LAST, NO_DATE, Numbers
from logpp_filters.dataone.index.selecting import Selector
from logpp_filters.dataone.index.tables import HOME
from logpp_filters.dataone.query.tree import Clause, Facet, Value
from logpp_filters.dataone.records import FIELDS
from logpp_filters.dataone.times import DAY

_Chunk = tuple[list[Numbers], Numbers]  # A column for each field, and each row's count of events.


class Coding:
    """Numbers a field's values: `values` is sorted, with None last, and `codes[key]` indexes it."""

    def __init__(self, selector: Selector, field: str, keys: Numbers | None = None) -> None:
        size = selector.keys_in(HOME[field])
        keys = np.arange(1, size) if keys is None else keys
        given = values_of(selector, field, keys)
        self.values: list[Any] = [*sorted(set(given) - {None}), None]
        places = dict(zip(self.values, range(len(self.values)), strict=True))
        self.codes = np.zeros(size, np.int64)
        self.codes[keys] = np.fromiter(map(places.__getitem__, given), np.int64, len(given))

    def as_numbers(self) -> Numbers:
        return np.array([NO_DATE if value is None else value for value in self.values], np.int64)


def values_of(selector: Selector, field: str, keys: Numbers) -> list[Any]:
    (text,) = selector.db.execute(
        f"SELECT json_group_array({field}) FROM json_each(?) AS wanted"
        f" CROSS JOIN {HOME[field]}s AS t ON t.key = wanted.value",
        (orjson.dumps(keys, option=orjson.OPT_SERIALIZE_NUMPY).decode(),),
    ).fetchone()
    values: list[Any] = orjson.loads(text)
    if FIELDS[field] == "boolean":
        return [value if value is None else bool(value) for value in values]
    return values


class ColumnTallies:
    """Counts from the segments. It can group by shared fields, but not by dates."""

    def __init__(self, selector: Selector) -> None:
        self._selector = selector

    def count(self, where: Clause) -> int:
        if (known := self._selector.totals.get(where)) is not None:
            return known
        return sum(len(places) for _, places in self._selector.select(where))

    def facet(self, where: Clause, facet: Facet) -> list[tuple[Value, int]]:
        keys, events = self._by_key(where, HOME[facet.field])
        counts: dict[Any, int] = {}
        values = values_of(self._selector, facet.field, keys)
        for value, number in zip(values, events.tolist(), strict=True):
            counts[value] = counts.get(value, 0) + number
        counts.pop(None, 0)
        if FIELDS[facet.field] == "strings":
            lists, counts = counts, Counter()
            for text, number in lists.items():
                counts.update(dict.fromkeys(orjson.loads(text), number))
        wanted = (
            (-number * facet.by_count, value)
            for value, number in counts.items()
            if number >= facet.mincount and (not facet.prefix or value.startswith(facet.prefix))
        )
        end = len(counts) if facet.limit is None else facet.offset + facet.limit
        return [(value, counts[value]) for _, value in heapq.nsmallest(end, wanted)[facet.offset :]]

    def histogram(self, where: Clause, field: str, edges: Sequence[int]) -> list[int]:
        counts, bounds = np.zeros(len(edges) + 1, np.int64), np.array(edges)
        (coding,), chunks = self._coded(where, [field])
        for (column,), events in chunks:
            values = coding.as_numbers()[column] if coding else column
            np.add.at(
                counts, np.searchsorted(bounds, values, "right"), events * (values != NO_DATE)
            )
        return list(counts[1:-1].tolist())

    def daily(self, where: Clause, field: str) -> Iterator[tuple[Value, int, int]]:
        coding = Coding(self._selector, field)
        size = len(coding.values)
        for stripe, places in self._selector.select(where):
            codes, days = (
                coding.codes[stripe[HOME[field]][places]],
                stripe["dateLogged"][places] // DAY,
            )
            pairs, counts = np.unique(days * size + codes, return_counts=True)
            for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True):
                if (value := coding.values[pair % size]) is not None:
                    for one in orjson.loads(value) if FIELDS[field] == "strings" else [value]:
                        yield one, pair // size * DAY, count

    def groups(self, where: Clause, fields: Sequence[str], most: int) -> dict[Group, int]:
        codings, chunks = self._coded(where, fields)
        counts: Counter[tuple[int, ...]] = Counter()
        for columns, events in chunks:
            joint = np.zeros(len(events), np.int64)
            for column in columns:
                joint = joint * (int(column.max(initial=0)) + 1) + column
                _, firsts, joint = np.unique(joint, return_index=True, return_inverse=True)
            sums = np.bincount(joint, events).astype(np.int64).tolist()
            codes = zip(*(column[firsts].tolist() for column in columns), strict=True)
            counts.update(dict(zip(codes, sums, strict=True)))
            if len(counts) > most:
                break
        values = [coding.values for coding in codings if coding]
        return {tuple(map(list.__getitem__, values, codes)): n for codes, n in counts.items()}

    def stats(self, where: Clause, field: str, by: str | None) -> dict[Value | None, Stats]:
        codings, chunks = self._coded(where, [field, by] if by else [field])
        coding, names = codings[0], codings[-1].values if by and codings[-1] else [None]
        # For the min and max of text, compare each value's rank in sorted order.
        is_text = coding is not None and FIELDS[field] == "string"
        measures = coding.as_numbers() if coding and not is_text else None
        if coding and is_text:
            measures = np.append(np.arange(len(coding.values) - 1), NO_DATE)
        count, missing = np.zeros((2, len(names)), np.int64)
        low, high = np.full(len(names), LAST), np.full(len(names), NO_DATE)
        sums, squares = np.zeros((2, len(names)))
        for columns, events in chunks:
            values = columns[0] if measures is None else measures[columns[0]]
            groups = columns[1] if by else np.zeros(len(values), np.int64)
            if not (known := values != NO_DATE).all():
                np.add.at(missing, groups[~known], events[~known])
                values, groups, events = values[known], groups[known], events[known]
            np.add.at(count, groups, events)
            np.minimum.at(low, groups, values)
            np.maximum.at(high, groups, values)
            np.add.at(sums, groups, weighed := values.astype(float) * events)
            np.add.at(squares, groups, weighed * values)
        found = {}
        used = np.flatnonzero(count + missing)
        figures = (array[used].tolist() for array in (count, missing, low, high, sums, squares))
        for group, n, absent, *ends, total, squared in zip(used.tolist(), *figures, strict=True):
            ends = [None if not n else coding.values[e] if coding and is_text else e for e in ends]
            found[names[group]] = Stats(n, absent, ends[0], ends[1], total, squared)
        return found

    def _by_key(self, where: Clause, home: str) -> tuple[Numbers, Numbers]:
        """Return the matching events' keys into a shared table, and the count of each key."""
        counts = np.zeros(self._selector.keys_in(home), np.int64)
        for stripe, places in self._selector.select(where):
            np.add.at(counts, stripe[home][places], 1)
        keys = np.flatnonzero(counts)
        return keys, counts[keys]

    def _coded(
        self, where: Clause, fields: Sequence[str]
    ) -> tuple[list[Coding | None], Iterator[_Chunk]]:
        """Return each field's Coding, and the matching events as columns. A date has no Coding."""
        if len({HOME.get(field) for field in fields}) == 1 and fields[0] in HOME:
            keys, events = self._by_key(where, HOME[fields[0]])
            used = [Coding(self._selector, field, keys) for field in fields]
            return [*used], iter([([coding.codes[keys] for coding in used], events)])
        codings = [Coding(self._selector, field) if field in HOME else None for field in fields]

        def chunks() -> Iterator[_Chunk]:
            for stripe, places in self._selector.select(where):
                columns = [stripe[HOME.get(field, field)][places] for field in fields]
                pairs = zip(codings, columns, strict=True)
                yield [c.codes[keys] if c else keys for c, keys in pairs], np.ones_like(places)

        return codings, chunks()
