"""One sentence for each peak. It says only what the figures prove.

A DOI is kept by month, so its days are not known. But say that it has 1,500 resolutions in May, and
that its prefix has 1,200 on all the days of May outside a peak. Then at least 300 of the DOI's lie
in the peak. A sentence names a DOI or a site only with such a figure.
"""

from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence, Set
from datetime import date
from heapq import nlargest
from typing import NamedTuple

from logpp_filters.reports.names import legible
from logpp_filters.reports.page import wording
from logpp_filters.reports.page.peaks import Peak, peaks, stands_out, usual_day, usual_days
from logpp_filters.reports.resolutions import by_client, by_day, measure_of
from logpp_filters.store.counts.snapshot import StoredMonth
from logpp_filters.store.counts.tables import after
from logpp_filters.store.schema import DOMAINS

_MOST_STORIES = 12  # On one page, besides the outages.
_MOST_NAMES = 3  # Of DOIs, and of sites.
_LEAST_PART = 0.1  # A DOI or a site is named only if it made this much of a peak's rise.
_LONGEST_NAME = 100
_NO_READERS = {"robot": "robots", "ai": "AI agents"}

Forced = Mapping[str, int]  # The least that each DOI or site has had of a peak.
Causes = Callable[[StoredMonth, Peak], tuple[Forced, Forced]]


class Story(NamedTuple):
    peak: Peak
    what: str

    @property
    def when(self) -> str:
        return wording.span_name(self.peak.days[0], self.peak.days[-1]).replace("–", " to ")


class Stories(NamedTuple):
    told: list[Story]  # The latest first.
    untold: int = 0  # The smaller ones that had no room.


def chosen(stories: Iterable[Story], always: Iterable[Story] = ()) -> Stories:
    stories = list(stories)
    largest = nlargest(
        _MOST_STORIES, stories, key=lambda story: story.peak.total - story.peak.usual
    )
    told = sorted([*largest, *always], key=lambda story: story.peak.days[0], reverse=True)
    return Stories(told, len(stories) - len(largest))


def stories_of(
    every: Sequence[StoredMonth],
    told: Sequence[StoredMonth],
    prefixes: Sequence[bytes | None],
    gaps: Set[date],
    causes: Causes,
    words: tuple[str, str] = ("resolutions", "attempts"),
) -> Iterator[Story]:
    """Yield the peaks in the months `told`. Readers, robots and AI agents each have their own."""
    first = told[0].start
    around = [
        m for m in every if (first - m.start).days <= 31 and (m.has_sources or None in prefixes)
    ]
    for measure in sorted(set(map(measure_of, told))):
        months = {month.start: month for month in around if measure_of(month) == measure}
        days = {d: own for month in months.values() for d, own in by_day(month, prefixes).items()}
        series = {day: figures.resolutions for day, figures in days.items()}
        for peak in peaks(series, usual_days(series, first, gaps)):
            items, sites = causes(months[peak.days[0].replace(day=1)], peak)
            parts = [*_named(items, "were for", peak), *_named(sites, "came from", peak)]
            noun = words[0] if measure == "resolutions" else measure
            yield Story(peak, "; ".join([_size(peak, noun), *parts]) + ".")
        for client, who in _NO_READERS.items():
            counts = Counter(dict.fromkeys(days, 0))
            for own in (by_client(month, p) for month in months.values() for p in prefixes):
                counts.update({day: n.attempts for day, n in own.get(client, {}).items()})
            for peak in peaks(counts, usual_days(counts, first, gaps)):
                yield Story(peak, f"{_size(peak, f'{words[1]} by {who}')}.")


def outages(
    every: Sequence[StoredMonth], told: Sequence[StoredMonth], gaps: Set[date]
) -> list[Story]:
    """Return the days on which the whole base's failure rate jumped."""
    days = {d: own for month in every if month.has_outcomes for d, own in by_day(month).items()}
    rates = {day: own.failures / own.attempts for day, own in days.items()}
    failures = {day: own.failures for day, own in days.items()}
    usual_rates = {day: usual_day(rates, day, gaps) for day in days if day >= told[0].start}
    usual = {d: rate * days[d].attempts for d, rate in usual_rates.items() if rate is not None}
    found = []
    for peak in peaks(failures, usual):
        attempts = sum(days[day].attempts for day in peak.days)
        now, otherwise = (wording.percent(count / attempts) for count in (peak.total, peak.usual))
        what = f"Across the whole service, {now} of the requests failed. {otherwise} is usual."
        found.append(Story(peak, what))
    return found


def forced(total: int, month: StoredMonth, prefixes: Iterable[bytes | None], peak: Peak) -> int:
    """Return the least that a peak has of a name's `total`, which lies under these prefixes.

    Return 0 unless that proves a rise: a steady DOI has its share of every day.
    """
    days = by_day(month, prefixes)
    others = [figures.resolutions for day, figures in days.items() if day not in peak.days]
    least = total - sum(others)
    most_usual = sum(others) * len(peak.days) / max(1, len(others))
    return least if least - most_usual >= _LEAST_PART * (peak.total - peak.usual) else 0


def sites_of_the_base(month: StoredMonth, peak: Peak) -> Counter[bytes]:
    """Return the domains that stand out on a peak's days, each with its least resolutions then.

    A domain's days are kept without clients, so any success of a robot may be among them.
    """
    days = by_day(month)
    of_robots = sum(own[0] - own[1] - own[2] for own in map(days.__getitem__, peak.days))
    least = max(1, int(_LEAST_PART * (peak.total - peak.usual) / len(peak.days)))
    large = {key[1:-11] for key, _, _ in month.rows(DOMAINS, after(DOMAINS), least)}
    found = Counter[bytes]()
    for domain in large:
        rows = month.rows(start := DOMAINS + domain + b"\t", after(start))
        series = dict.fromkeys(days, 0)
        series |= {date.fromisoformat(key[-10:].decode()): n - lost for key, n, lost in rows}
        total = sum(series[day] for day in peak.days)
        if stands_out(total, sum(usual_day(series, day, set()) or 0 for day in peak.days)):
            found[domain] = total - of_robots
    return found


def _size(peak: Peak, noun: str) -> str:
    return f"{peak.total:,} {noun}, against the usual {wording.number(peak.usual)}"


def _named(counts: Forced, verb: str, peak: Peak) -> Iterator[str]:
    least = max(1, _LEAST_PART * (peak.total - peak.usual))
    largest = sorted(counts, key=lambda name: (-counts[name], name))[:_MOST_NAMES]
    for name in (name for name in largest if counts[name] >= least):
        yield f"at least {counts[name]:,} {verb} {legible(name, _LONGEST_NAME)}"
