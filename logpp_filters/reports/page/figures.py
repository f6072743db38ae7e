"""The figures of one prefix or of the whole base, and their peaks. Each is read when needed."""

from collections import Counter
from collections.abc import Callable, Sequence
from datetime import date
from functools import cache, lru_cache
from typing import NamedTuple

from logpp_filters.reports.completeness import Lacking
from logpp_filters.reports.page.analyzed import Series
from logpp_filters.reports.page.peaks import month_peak, peaks, stands_out, usual_day
from logpp_filters.reports.page.sources import days_by_client
from logpp_filters.reports.stored_prefixes import NO_TOTALS, Totals, totals
from logpp_filters.store.counts.snapshot import StoredMonth
from logpp_filters.streams.months import months_apart


class Peak(NamedTuple):
    month: date
    days: Series  # With the excess of each. Empty if the month stands out as a whole.
    excess: int  # The requests beyond the usual.


class Figures:
    """A month is known by its first day. With no prefix, the figures are the whole base's."""

    def __init__(
        self, months: Sequence[StoredMonth], prefix: bytes | None, lacking: Lacking
    ) -> None:
        self._lacking = lacking
        self.months = {start_of(month): month for month in months}
        self.prefix = prefix
        self.by_client = cache(lambda start: days_by_client(self.months[start], prefix))
        self.total, self.peak = cache(self._total), cache(self._peak)
        # For the whole base: the requests of each day that belong to the peak of a prefix.
        self.explained = Counter[date]()

    def near(self, start: date, distance: int) -> list[date]:
        return [other for other in self.months if months_apart(other, start) <= distance]

    def gain(self, peak: Peak, series_of: Callable[[StoredMonth], Series | None]) -> float:
        """Return how much of a peak one daily series made, such as that of a client.

        `series_of` gives a month's part of the series, or None if the month does not know it.
        """
        series: Series = {}
        for month in (self.months[start] for start in self.near(peak.month, 1)):
            if (counts := series_of(month)) is not None:
                series |= {day: counts.get(day, 0) for day in days_of(month)}
        inside = [count for day, count in series.items() if day.replace(day=1) == peak.month]
        whole = self._without_gaps(series)
        if inside and peak.days:
            return sum(series[day] - (usual_day(whole, day) or 0) for day in peak.days)
        outside = [count for day, count in whole.items() if day.replace(day=1) != peak.month]
        return sum(inside) - len(inside) * sum(outside) / len(outside) if outside else 0

    def _without_gaps(self, series: Series) -> Series:
        """A day on which a source is missing says nothing of what is usual."""
        return {day: count for day, count in series.items() if day not in self._lacking.days}

    def _total(self, start: date) -> Totals:
        if self.prefix:
            return totals(self.months[start], [self.prefix]).get(self.prefix, NO_TOTALS)
        return Totals(sum(self._days(start).values()), 0, 0)

    def _days(self, start: date) -> Series:
        month = self.months[start]
        if not self.prefix:
            return {day: count - self.explained[day] for day, count in days_of(month).items()}
        clients = self.by_client(start).values()
        days = days_of(month) if month.has_sources else {}
        return {day: sum(client.get(day, 0) for client in clients) for day in days}

    def _peak(self, start: date) -> Peak | None:
        """Return the month's days that stand out. If the whole month stands out by over twice as
        much as those days do, return the month instead."""
        if not stands_out(self.total(start).attempts, 0):  # Most prefixes are that small.
            return None
        series = {day: n for near in self.near(start, 1) for day, n in self._days(near).items()}
        days = peaks(self._days(start), self._without_gaps(series))
        rates = {
            near: self.total(near).attempts / len(self.months[near].days)
            for near in self.near(start, 3)
            if self.months[near].name not in self._lacking.months
        }
        excess = month_peak(rates, start, len(self.months[start].days))
        if excess > 2 * sum(days.values()):
            return Peak(start, {}, excess)
        return Peak(start, days, sum(days.values())) if days else None


def start_of(month: StoredMonth) -> date:
    return date.fromisoformat(month.period.decode())


@lru_cache(16)
def days_of(month: StoredMonth) -> Series:
    return {date.fromisoformat(day): count for day, count in sorted(month.days.items())}
