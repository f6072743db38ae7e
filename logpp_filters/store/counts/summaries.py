"""Totals by prefix and the most requested items of a shard, so that readers need not scan it."""

import heapq
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import chain

from logpp_filters.counts.blocks import Block, Row, encoded
from logpp_filters.counts.engine import decode
from logpp_filters.counts.rows import prefix_of
from logpp_filters.store.counts.tables import BLOCK, LAST_KEY
from logpp_filters.store.schema import LEADERS, PREFIXES, UNIQUE

_MOST_LEADERS = 1000


def most_requested(rows: Iterable[Row]) -> list[Row]:
    """Return the top rows. Ties go by name, so the result does not depend on the shards' bounds."""
    return heapq.nsmallest(_MOST_LEADERS, rows, key=lambda row: (-row[1], row[0]))


class Summaries:
    def __init__(self) -> None:
        self._attempts, self._failures, self._unique = (Counter[bytes]() for _ in range(3))
        self._leaders: list[Row] = []
        self._least = 1  # The attempts that a later row needs to be a leader.

    def add(self, block: bytes, groups: Iterable[tuple[bytes, int, int, int]]) -> None:
        for start, attempts, failures, rows in groups:
            prefix = prefix_of(start[1:])
            self._attempts[prefix] += attempts
            self._failures[prefix] += failures
            self._unique[prefix] += rows
        self._leaders += decode(block, b"", LAST_KEY, self._least)
        if len(self._leaders) > 2 * _MOST_LEADERS:
            self._leaders = most_requested(self._leaders)
            self._least = self._leaders[-1][1] + 1

    def blocks(self) -> Iterator[Block]:
        prefixes = sorted(self._attempts)
        rows = chain(
            ((PREFIXES + p, self._attempts[p], self._failures[p]) for p in prefixes),
            sorted((LEADERS + key[1:], n, f) for key, n, f in most_requested(self._leaders)),
            ((UNIQUE + p, self._unique[p], 0) for p in prefixes),
        )
        return encoded(rows, BLOCK)
