"""Comparing a node's totals with the index, day by day.

A node whose database has failed may answer with an empty log, and a node may log an event late.
In both cases the node's total for that day later differs from the number of indexed events.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from logpp_filters.dataone.batches import Mark, Marks
from logpp_filters.dataone.index.base import Index
from logpp_filters.dataone.query.tree import Range
from logpp_filters.dataone.remote.windows import Listing
from logpp_filters.dataone.times import DAY, millis, stamp

_DAYS = 30


class DifferingDay(NamedTuple):
    start: int
    end: int
    total: int
    held: int


class Verifier:
    """Finds the days to read again. It reads the index up front, as the nodes' threads cannot."""

    def __init__(self, index: Index, marks: Marks, end: int, since: int | None) -> None:
        self._marks, self._end, self._since = marks, end, since
        self._held: dict[str, Counter[int]] = defaultdict(Counter)
        if spans := [self._span(node) for kind, node in marks if kind == "node"]:
            first = min(start for start, _ in spans)
            for node, day, count in index.daily(Range("dateLogged", first, None), "nodeId"):
                self._held[str(node)][day] += count

    def differing_days(self, node: str, log: Listing) -> Iterator[DifferingDay]:
        """Yield the days whose totals differ, oldest first, except differences already accepted."""
        if ("node", node) not in self._marks:
            return
        start, end = self._span(node)
        accepted = self._accepted(node) if self._since is None else {}
        gap = millis(at) if self._since is None and (at := self._marks.get(("gap", node))) else 0
        for day in self._days(log, start, end):
            first, last, held = max(day, gap), day + DAY, self._held[node][day]
            if first < last and (total := log.total(first, last)) not in (held, accepted.get(day)):
                yield DifferingDay(first, last, total, held)

    def accepting(self, node: str, totals: dict[int, int]) -> Mark:
        """Return a mark that stops these days from being read again until their totals change."""
        oldest = self._span(node)[1] - _DAYS * DAY
        days = sorted((self._accepted(node) | totals).items())
        return Mark(
            "totals", node, " ".join(f"{stamp(d)[:10]}:{n}" for d, n in days if d >= oldest)
        )

    def end_of(self, node: str) -> int:
        """Return the time at which the harvest of this node's new events starts."""
        return min(millis(self._marks["node", node]), self._end)

    def _span(self, node: str) -> tuple[int, int]:
        end = self.end_of(node) // DAY * DAY
        start = end - _DAYS * DAY if self._since is None else min(self._since, end - _DAYS * DAY)
        return max(0, start // DAY * DAY), end

    def _days(self, log: Listing, start: int, end: int) -> Iterator[int]:
        """Yield the days to compare. Long spans with no events are skipped in a few requests."""
        days = range(start, end, DAY)
        if len(days) <= _DAYS + 1:
            yield from days
        elif log.total(start, end):
            yield from self._days(log, start, days[len(days) // 2])
            yield from self._days(log, days[len(days) // 2], end)

    def _accepted(self, node: str) -> dict[int, int]:
        pairs = (pair.partition(":") for pair in self._marks.get(("totals", node), "").split())
        with suppress(ValueError):
            return {millis(day): int(total) for day, _, total in pairs}
        return {}
