"""What a peak was made of: which DOIs, which domains and which clients.

Clients and failures are kept by day, so their part in a peak is read off. So is that of the
domains of the whole base. The DOIs and domains of a prefix are kept only by month. _Comparison
estimates their part, and errs on the side of saying less.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import date
from functools import cache, partial
from statistics import median
from typing import NamedTuple

from logpp_filters.reports.completeness import Lacking
from logpp_filters.reports.page import sources
from logpp_filters.reports.page.analyzed import Series
from logpp_filters.reports.page.figures import Figures, Peak, days_of, start_of
from logpp_filters.reports.stored_prefixes import attempts, failures, leading, prefix_blocks
from logpp_filters.store.counts.snapshot import StoredMonth
from logpp_filters.store.counts.tables import after
from logpp_filters.store.schema import DOMAINS, ITEMS, PREFIXES
from logpp_filters.streams.months import months_apart

_LEAST_PART = 0.1  # A DOI or a domain is named only if it made this much of a peak.
_QUIET_MONTHS = 3  # A month is compared with the nearest so many that have no peak.
_CANDIDATES = 100  # The cause of a peak is sought among so many of the month's top DOIs.
_NOTICEABLE = 0.25  # The main page tells of a prefix's peak that is this much of the base's day.

Gains = Mapping[bytes, float]  # How many of a peak's requests each DOI or domain made.


class Story(NamedTuple):
    peak: Peak
    prefix: bytes | None = None  # None if no one prefix made the peak.
    items: Mapping[bytes, float] = {}
    spread: int = 0  # The peak's requests were for at least this many DOIs.
    domains: Mapping[bytes, float] = {}
    clients: Mapping[str, float] = {}
    failures: float = 0


def prefix_stories(
    months: Sequence[StoredMonth], prefix: bytes, lacking: Lacking, told: Sequence[StoredMonth]
) -> list[Story]:
    """Return a story for each peak that a prefix has in `told`, which are some of the months."""
    figures = Figures(months, prefix, lacking)
    peaks = (figures.peak(start_of(month)) for month in told)
    return [_of_prefix(figures, peak) for peak in peaks if peak]


def base_stories(months: Sequence[StoredMonth], lacking: Lacking) -> list[Story]:
    """Return the stories of prefixes that show in the whole base, and those of its other peaks."""
    known = [month for month in months if month.has_prefixes]
    figures_of = cache(partial(Figures, known, lacking=lacking))
    whole = Figures(months, None, lacking)
    stories = []
    for month in known:
        least, days = _NOTICEABLE * median(month.days.values()), days_of(month)
        large = (prefix for prefix, (count, _) in month.derived(PREFIXES).items() if count >= least)
        for figures in map(figures_of, large):
            if peak := figures.peak(start_of(month)):
                by_day = peak.days or dict.fromkeys(days, peak.excess // len(days))
                if max(by_day.values()) >= least:
                    stories.append(_of_prefix(figures, peak))
                    whole.explained.update({day: min(n, days[day]) for day, n in by_day.items()})
    for peak in filter(None, map(whole.peak, whole.months)):
        if any(whole.explained[day] for day in peak.days or days_of(whole.months[peak.month])):
            stories.append(Story(peak))  # Its domains and clients are mixed with a prefix's.
        else:
            stories.append(_with_clients(whole, Story(peak, domains=_base_domains(whole, peak))))
    return stories


class _Comparison:
    """Compares the month of a prefix's peak with the quiet months near it.

    Say that a DOI has 500 requests more than in those months, and that the month's days outside the
    peak have 200 more too. All those 200 may be the DOI's, so only 300 are put down to the peak.
    """

    def __init__(self, figures: Figures, peak: Peak, quiet: Iterable[date]) -> None:
        self._peak, self._month = peak, figures.months[peak.month]
        self._quiet = [figures.months[start] for start in quiet]
        outside_peak = figures.total(peak.month).attempts - peak.excess
        quiet_total = sum(figures.total(start_of(month)).attempts for month in self._quiet)
        quiet_days = sum(len(month.days) for month in self._quiet)
        # A count of the quiet months, times this, is what the month would usually have.
        self._scale = len(self._month.days) / quiet_days if quiet_days else 0
        if quiet_total * self._scale > outside_peak:
            self._scale = outside_peak / quiet_total
        self.rise_outside = outside_peak - quiet_total * self._scale

    def gains(self, counts_of: Callable[[StoredMonth], Mapping[bytes, int]]) -> Gains:
        before = _sum(Counter(counts_of(month)) for month in self._quiet)
        gains = {}
        for name, count in counts_of(self._month).items():
            usual = before[name] * self._scale
            gain = count - usual - self.rise_outside
            if gain >= max(_LEAST_PART * self._peak.excess, usual / 2):  # Less may be chance.
                gains[name] = gain
        return gains


def _of_prefix(figures: Figures, peak: Peak) -> Story:
    prefix, month = figures.prefix, figures.months[peak.month]
    assert prefix
    near = sorted(figures.near(peak.month, 6), key=partial(months_apart, peak.month))
    quiet = [start for start in near if not figures.peak(start)][:_QUIET_MONTHS]
    by_items = _Comparison(figures, peak, quiet)
    by_domains = _Comparison(figures, peak, (m for m in quiet if figures.months[m].has_sources))

    rows = leading(prefix_blocks(month, prefix), prefix, _CANDIDATES, attempts)
    top = {key.removeprefix(ITEMS): count for key, count, _ in rows}
    items = by_items.gains(partial(_item_counts, top))
    if 2 * sum(items.values()) >= peak.excess:
        domains = by_domains.gains(lambda m: _sum(sources.item_domains([m], i) for i in items))
    else:
        domains = by_domains.gains(lambda m: sources.prefix_domains([m], prefix))

    usual_items = max((figures.total(start).unique for start in quiet), default=0)
    new_items = figures.total(peak.month).unique - usual_items - int(by_items.rise_outside)
    spread = min(max(new_items, peak.excess // max(top.values())), peak.excess)
    return _with_clients(figures, Story(peak, prefix, items, spread, domains))


def _with_clients(figures: Figures, story: Story) -> Story:
    """Add the parts that each client and the failures have in the peak."""

    def of_client(client: str, month: StoredMonth) -> Series | None:
        return figures.by_client(start_of(month)).get(client, {}) if month.has_clients else None

    def of_failures(month: StoredMonth) -> Series | None:
        by_client = sources.days_by_client(month, figures.prefix, failures).values()
        is_known = month.has_outcomes and month.has_sources
        return sum(map(Counter, by_client), Counter[date]()) if is_known else None

    clients = figures.by_client(story.peak.month)
    return story._replace(
        clients={name: figures.gain(story.peak, partial(of_client, name)) for name in clients},
        failures=figures.gain(story.peak, of_failures),
    )


def _base_domains(whole: Figures, peak: Peak) -> Gains:
    def days_of_domain(start: bytes, month: StoredMonth) -> Series:
        rows = month.rows(start, after(start))
        return {date.fromisoformat(key.removeprefix(start).decode()): n for key, n, _ in rows}

    month, least = whole.months[peak.month], _LEAST_PART * peak.excess
    rows = month.rows(DOMAINS, after(DOMAINS), max(1, int(least / len(peak.days or month.days))))
    gains = {
        domain: whole.gain(peak, partial(days_of_domain, DOMAINS + domain + b"\t"))
        for domain in {key.removeprefix(DOMAINS).partition(b"\t")[0] for key, _, _ in rows}
    }
    return {domain: gain for domain, gain in gains.items() if gain >= least}


def _item_counts(items: Iterable[bytes], month: StoredMonth) -> dict[bytes, int]:
    return {item: attempts(row) for item in sorted(items) if (row := month.row(ITEMS + item))}


def _sum(counts: Iterable[Counter[bytes]]) -> Counter[bytes]:
    return sum(counts, Counter())
