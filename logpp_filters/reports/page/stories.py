"""What a day or a month that stands out was made of.

Clients are kept by day, and so are the domains of the whole base. The DOIs and domains of a prefix
are kept by month. Their part in a peak is told from how that month differs from quiet ones near it.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from datetime import date
from functools import cache
from statistics import median
from typing import NamedTuple

from logpp_filters.reports.page import sources
from logpp_filters.reports.page.analyzed import Series
from logpp_filters.reports.page.peaks import month_peak, months_apart, peaks, stands_out, usual_day
from logpp_filters.reports.stored_prefixes import Totals, attempts, leading, prefix_blocks, totals
from logpp_filters.store.counts.completeness import is_complete
from logpp_filters.store.counts.snapshot import StoredMonth
from logpp_filters.store.counts.tables import after
from logpp_filters.store.schema import DOMAINS, ITEMS, PREFIXES

_LEAST_PART = 0.1  # Of a peak, for a DOI or a domain to be named.
_QUIET_MONTHS = 3  # To compare with.
_CANDIDATES = 100  # Of a prefix's top DOIs, to look for a peak's cause in.
_NOTICEABLE = 0.25  # Of the base's usual day, for the main page to tell of a prefix's peak.

Gains = dict[bytes, float]  # How much of a peak each DOI or domain made.


class Peak(NamedTuple):
    month: date
    days: Series  # With the excess of each. Empty if the month stands out as a whole.
    excess: int


class Story(NamedTuple):
    peak: Peak
    prefix: bytes | None  # None if no prefix made it alone.
    items: Gains
    least_items: int  # It was spread over at least so many.
    domains: Gains
    clients: dict[str, float]


class _Figures:
    """The figures of a prefix or of the whole base, each read when it is first needed."""

    def __init__(self, months: Sequence[StoredMonth], prefix: bytes | None) -> None:
        self.months = {start_of(month): month for month in months}
        self.prefix = prefix
        self.by_client = cache(lambda start: sources.days_by_client(self.months[start], prefix))
        self.total, self.peak = cache(self._total), cache(self._peak)
        self.explained = Counter[date]()  # By day: what the stories of prefixes have taken.

    def near(self, start: date, distance: int) -> list[date]:
        return [own for own in self.months if months_apart(own, start) <= distance]

    def client_gains(self, peak: Peak) -> dict[str, float]:
        near = [own for own in self.near(peak.month, 1) if self.months[own].has_clients]
        if peak.month not in near:
            return {}
        return {
            client: _gain(
                {
                    day: self.by_client(own).get(client, {}).get(day, 0)
                    for own in near
                    for day in days_of(self.months[own])
                },
                peak,
            )
            for client in self.by_client(peak.month)
        }

    def _total(self, start: date) -> Totals:
        if self.prefix:
            return totals(self.months[start], [self.prefix]).get(self.prefix, Totals(0, 0, 0))
        explained = sum(self.explained[day] for day in days_of(self.months[start]))
        return Totals(sum(self.months[start].days.values()) - explained, 0, 0)

    def _days(self, start: date) -> Series:
        month = self.months[start]
        if not self.prefix:
            return {day: count - self.explained[day] for day, count in days_of(month).items()}
        parts = self.by_client(start).values()
        days = days_of(month) if month.has_sources else {}
        return {day: sum(part.get(day, 0) for part in parts) for day in days}

    def _peak(self, start: date) -> Peak | None:
        """Days that stand out are the peak, unless they are the lesser part of the month's."""
        series = {day: n for own in self.near(start, 1) for day, n in self._days(own).items()}
        days = peaks(series, self._days(start))
        rates = {
            own: self.total(own).attempts / len(self.months[own].days)
            for own in self.near(start, 3)
            if is_complete(self.months[own].name, self.months[own].days)
        }
        excess = month_peak(rates, start, len(self.months[start].days))
        if excess > 2 * sum(days.values()):
            return Peak(start, {}, excess)
        return Peak(start, days, sum(days.values())) if days else None


def start_of(month: StoredMonth) -> date:
    return date.fromisoformat(month.period.decode())


def days_of(month: StoredMonth) -> Series:
    return {date.fromisoformat(day): count for day, count in sorted(month.days.items())}


def prefix_stories(months: Sequence[StoredMonth], prefix: bytes) -> list[Story]:
    """The months must know their prefixes."""
    figures = _Figures(months, prefix)
    return [_of_prefix(figures, peak) for peak in filter(None, map(figures.peak, figures.months))]


def base_stories(months: Sequence[StoredMonth]) -> list[Story]:
    """Tell of the prefixes' peaks that show in the whole base, and then of the other peaks."""
    known = [month for month in months if month.has_prefixes]
    figures_of, whole = cache(lambda prefix: _Figures(known, prefix)), _Figures(months, None)
    stories = []
    for month in known:
        bar, days = _NOTICEABLE * median(month.days.values()), days_of(month)
        large = (prefix for prefix, (count, _) in month.derived(PREFIXES).items() if count >= bar)
        for figures in map(figures_of, large if stands_out(sum(days.values()), 0) else ()):
            if peak := figures.peak(start_of(month)):
                by_day = peak.days or dict.fromkeys(days, peak.excess // len(days))
                if max(by_day.values()) >= bar:
                    stories.append(_of_prefix(figures, peak))
                    whole.explained.update({day: min(n, days[day]) for day, n in by_day.items()})
    for peak in filter(None, map(whole.peak, whole.months)):
        # With a prefix's peak in the same days, the domains and clients would be of both.
        is_alone = not any(
            whole.explained[d] for d in peak.days or days_of(whole.months[peak.month])
        )
        domains = dict(_base_domains(whole, peak)) if is_alone else {}
        stories.append(
            Story(peak, None, {}, 0, domains, whole.client_gains(peak) if is_alone else {})
        )
    return stories


def _of_prefix(figures: _Figures, peak: Peak) -> Story:
    prefix, month, total = figures.prefix, figures.months[peak.month], figures.total(peak.month)
    assert prefix
    rest = total.attempts - peak.excess
    near = sorted(figures.near(peak.month, 6), key=lambda own: months_apart(own, peak.month))
    quiet = [own for own in near if not figures.peak(own)][:_QUIET_MONTHS]

    def gains(count: Callable[[StoredMonth], Mapping[bytes, int]], among: list[date]) -> Gains:
        """Without enough to compare with, all the month's usual requests may have been a name's."""
        before, size = Counter[bytes](), sum(figures.total(own).attempts for own in among)
        for own in among:
            before.update(count(figures.months[own]))
        is_enough = size >= max(1, rest / 2)
        usuals = {name: before[name] * rest / size if is_enough else rest for name in count(month)}
        return {
            name: own - usuals[name]
            for name, own in count(month).items()
            if own - usuals[name] >= max(_LEAST_PART * peak.excess, is_enough * usuals[name] / 2)
        }

    top = leading(prefix_blocks(month, prefix), prefix, _CANDIDATES, attempts)
    names = [key[1:] for key, count, _ in top if count >= _LEAST_PART * peak.excess]
    items = gains(lambda own: _item_counts(own, names), quiet)
    comparable = [own for own in quiet if figures.months[own].has_sources]
    if 2 * sum(items.values()) >= peak.excess:
        domains = gains(lambda own: _sum(sources.item_domains([own], n) for n in items), comparable)
    else:
        domains = gains(lambda own: sources.prefix_domains([own], prefix), comparable)
    usual_items = max((figures.total(own).unique for own in quiet), default=rest)
    least_items = min(max(total.unique - usual_items, peak.excess // top[0][1]), peak.excess)
    return Story(peak, prefix, items, least_items, domains, figures.client_gains(peak))


def _item_counts(month: StoredMonth, items: Iterable[bytes]) -> dict[bytes, int]:
    return {item: row[1] for item in items if (row := month.row(ITEMS + item))}


def _sum(counts: Iterable[Counter[bytes]]) -> Counter[bytes]:
    return sum(counts, Counter())


def _base_domains(whole: _Figures, peak: Peak) -> Iterator[tuple[bytes, float]]:
    month, least = whole.months[peak.month], _LEAST_PART * peak.excess
    rows = month.rows(DOMAINS, after(DOMAINS), max(1, int(least / len(peak.days or month.days))))
    for domain in {key[1:].partition(b"\t")[0] for key, _, _ in rows}:
        start, series = DOMAINS + domain + b"\t", dict[date, int]()
        for near in (whole.months[own] for own in whole.near(peak.month, 1)):
            series |= dict.fromkeys(days_of(near), 0)
            for key, count, _ in near.rows(start, after(start)):
                series[date.fromisoformat(key[len(start) :].decode())] = count
        if (gain := _gain(series, peak)) >= least:
            yield domain, gain


def _gain(series: Series, peak: Peak) -> float:
    """Return how much more than usual one client or domain has in a peak."""
    if peak.days:
        return sum(series[day] - (usual_day(series, day) or 0) for day in peak.days)
    own = [count for day, count in series.items() if day.replace(day=1) == peak.month]
    others = [count for day, count in series.items() if day.replace(day=1) != peak.month]
    return sum(own) - len(own) * sum(others) / len(others) if others else 0
