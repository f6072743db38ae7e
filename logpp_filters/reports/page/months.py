"""The months of a page, each beside the same month a year before, and what to say of them."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from datetime import date
from itertools import groupby, pairwise
from typing import NamedTuple

from logpp_filters.reports.completeness import Lacking
from logpp_filters.reports.page.analyzed import Series
from logpp_filters.reports.page.wording import listed, month_name, months_name
from logpp_filters.reports.resolutions import Figures, Measure, added
from logpp_filters.store.coverage import lost_and_thin_days
from logpp_filters.streams.months import days_in, month_after, months_apart

_SPILT_DAYS = 2
_MOST_CHANGES = 3  # Of the rules, that a page names.
_INSTEAD = {
    "successes": "clients were not recorded, so robots’ successes count as resolutions",
    "attempts": "failures and clients are not known, so all attempts count as resolutions",
}


class Month(NamedTuple):
    name: str
    figures: Figures
    measure: Measure
    days: int  # Those on which the base has events.
    is_whole: bool  # It is complete; see reports/completeness.py.
    rules: Sequence[str] = ()  # The versions of the rules and lists that told its clients.
    skipped: int = 0  # The months with no data just before it.
    before: "Month | None" = None  # The same month a year before.

    @property
    def start(self) -> date:
        return date.fromisoformat(f"{self.name}-01")

    @property
    def length(self) -> int:
        return days_in(self.name)

    @property
    def change(self) -> float | None:
        return compared([self]).change


class Compared(NamedTuple):
    """Some months together. `before` is None unless the base has each of them a year before."""

    name: str
    now: Figures
    name_before: str = ""
    before: Figures | None = None
    change: float | None = None  # In resolutions, if all the months are complete and alike.


def month_of(name: str, figures: Figures, measure: Measure, days: int, lacking: Lacking) -> Month:
    is_whole = name not in lacking.months
    return Month(name, figures, measure, days, is_whole, lacking.rules.get(name, ()))


def linked(every: Sequence[Month], first: str = "") -> list[Month]:
    """Return the months from `first` on, each with its gap and with its month a year before."""
    by_name, shown = {month.name: month for month in every}, list[Month]()
    for month in (month for month in every if month.name >= first):
        skipped = months_apart(month.start, shown[-1].start) - 1 if shown else 0
        before = by_name.get(month_after(month.name, -12))
        shown.append(month._replace(skipped=skipped, before=before))
    return shown


def compared(months: Sequence[Month]) -> Compared:
    now = Compared(months_name([m.start for m in months]), added(m.figures for m in months))
    earlier = [month.before for month in months if month.before]
    if len(earlier) < len(months):
        return now
    before, both = added(month.figures for month in earlier), [*months, *earlier]
    is_fair = all(month.is_whole for month in both) and len({m.measure for m in both}) == 1
    change = (
        now.now.resolutions / before.resolutions - 1 if is_fair and before.resolutions else None
    )
    name = months_name([month.start for month in earlier])
    return now._replace(name_before=name, before=before, change=change)


def notes(months: Sequence[Month]) -> Iterator[str]:
    """Yield what a reader must know to compare these months, and those a year before."""
    shown = {own.name: own for month in months for own in (month.before, month) if own}
    in_order = [shown[name] for name in sorted(shown)]
    for measure, instead in _INSTEAD.items():
        if starts := [month.start for month in in_order if month.measure == measure]:
            yield f"For {months_name(starts, by_count=True)}, {instead}."
    if short := [own.before.start for own in months if own.before and not own.before.is_whole]:
        yield f"A year before, the figures of {months_name(short, by_count=True)} are incomplete."
    judged = [month for month in in_order if month.measure == "resolutions" and month.rules]
    changes = [
        f"between {month_name(one.start)} and {month_name(other.start)}"
        for one, other in pairwise(judged)
        if one.rules != other.rules
    ]
    if changes:
        when = (
            listed(changes)
            if len(changes) <= _MOST_CHANGES
            else f"{len(changes)} times, last {changes[-1]}"
        )
        yield (
            f"The rules that tell robots from readers changed {when}. "
            "A rise or a fall across that change may come from the rules."
        )


def in_months(days: Iterable[date]) -> Mapping[str, list[date]]:
    return {name: list(own) for name, own in groupby(days, lambda day: day.isoformat()[:7])}


def short_of_days(days: Series) -> set[str]:
    """Return the months that their days alone show to be incomplete, for a page with no base."""
    months = defaultdict[str, dict[str, int]](dict)
    for day, events in days.items():
        months[day.isoformat()[:7]][day.isoformat()] = events
    return {name for name in list(months) if any(lost_and_thin_days(name, months.__getitem__))}


def out_of_trends(months: list[Month]) -> set[date]:
    """Return the months that would make a trend plunge: the incomplete ones.

    A quiet or new site has few complete months. It loses only those that a log spilled into.
    """
    in_whole = sum(month.figures.attempts for month in months if month.is_whole)
    if 2 * in_whole > sum(month.figures.attempts for month in months):
        return {month.start for month in months if not month.is_whole}
    spilt = {month.start for month in months if month.days <= _SPILT_DAYS}
    return spilt if len(spilt) < len(months) else set()
