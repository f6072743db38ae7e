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

_RECENT_DAYS = 30  # Each of these is compared alone, so a gain cannot hide behind another's loss.
_MOST_ACCEPTED = 1500  # This many days' totals fit in one of Solr's values.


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
        if any(kind == "node" for kind, _ in marks):
            for node, day, count in index.daily(Range("dateLogged", 0, None), "nodeId"):
                self._held[str(node)][day] += count

    def differing_days(self, node: str, log: Listing) -> Iterator[DifferingDay]:
        """Yield the days whose totals differ, oldest first, except differences already accepted."""
        if ("node", node) not in self._marks:
            return
        held, end = self._held[node], self.end_of(node) // DAY * DAY
        recent = max(0, end - _RECENT_DAYS * DAY)
        accepted, start = (
            self._accepted(node),
            millis(self._marks.get(("gap", node)) or "1970-01-01"),
        )
        if len(accepted) >= _MOST_ACCEPTED:
            start = max(start, min(accepted))
        if self._since is not None:
            start = min(start, self._since // DAY * DAY)
            accepted = {day: total for day, total in accepted.items() if day < self._since}

        def differing(days: range) -> Iterator[DifferingDay]:
            """Halve the days until each differing one stands alone."""
            first = max(days.start, start)
            if first >= days.stop:
                return
            total = log.total(first, days.stop)
            expected = sum(accepted.get(day, held[day]) for day in days)
            if len(days) == 1:
                if total not in (expected, held[days.start]):
                    yield DifferingDay(first, days.stop, total, held[days.start])
            elif total not in (expected, 0):  # A node may have deleted its old log.
                yield from differing(days[: len(days) // 2])
                yield from differing(days[len(days) // 2 :])

        yield from differing(range(0, recent, DAY))
        for day in range(recent, end, DAY):
            yield from differing(range(day, day + DAY, DAY))

    def accepting(self, node: str, totals: dict[int, int]) -> Mark:
        """Return a mark that stops these days from being read again until their totals change."""
        days = sorted((self._accepted(node) | totals).items())[-_MOST_ACCEPTED:]
        return Mark("totals", node, " ".join(f"{stamp(day)[:10]}:{total}" for day, total in days))

    def end_of(self, node: str) -> int:
        """Return the time at which the harvest of this node's new events starts."""
        return min(millis(self._marks["node", node]), self._end)

    def _accepted(self, node: str) -> dict[int, int]:
        pairs = (pair.partition(":") for pair in self._marks.get(("totals", node), "").split())
        with suppress(ValueError):
            return {millis(day): int(total) for day, _, total in pairs}
        return {}
