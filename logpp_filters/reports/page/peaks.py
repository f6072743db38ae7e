"""Which days stand out from those around them."""

from collections.abc import Iterator, Mapping, Set
from datetime import date, timedelta
from itertools import groupby
from math import sqrt
from statistics import median_high, median_low
from typing import NamedTuple

from logpp_filters.reports.page.analyzed import Series

_SAME_WEEKDAYS = [timedelta(weeks=n) for n in range(-4, 5) if n]
_NEAR_DAYS = [timedelta(days=n) for n in range(-14, 15) if n]
_LEAST_DAYS = 3  # To take a median of.


class Peak(NamedTuple):
    """Days in a row, within one month."""

    days: list[date]
    total: int
    usual: float  # What those days would usually have together.


def stands_out(count: float, usual: float) -> bool:
    """A count must be over 1.5 times the usual. A small one must be more, to rule out chance."""
    return count > 1.5 * usual + 6 * sqrt(usual) + 20


def usual_day(series: Mapping[date, float], day: date, gaps: Set[date]) -> float | None:
    """Return the median of the same weekday in the weeks around, or else of the days around.

    If the days before, or the days after, have a higher median, return that: a step is no peak.
    The series must have its zeros. A day on which a source is missing says nothing of the usual.
    """
    for offsets in (_SAME_WEEKDAYS, _NEAR_DAYS):
        near = (day + offset for offset in offsets if date.min - day <= offset <= date.max - day)
        known = [own for own in near if own in series and own not in gaps]
        if len(known) >= _LEAST_DAYS:
            sides = ([series[d] for d in known if d < day], [series[d] for d in known if d > day])
            of_sides = (median_low(counts) for counts in sides if counts[1:])
            return max([median_high(series[own] for own in known), *of_sides])
    return None


def usual_days(series: Series, first: date, gaps: Set[date]) -> dict[date, float | None]:
    """Return the usual count of each day from `first` on that is large enough to stand out."""
    large = (day for day, count in series.items() if day >= first and stands_out(count, 0))
    return {day: usual_day(series, day, gaps) for day in large}


def peaks(series: Series, usual: Mapping[date, float | None]) -> Iterator[Peak]:
    high = {d: u for d, u in sorted(usual.items()) if u is not None and stands_out(series[d], u)}
    runs = groupby(enumerate(high), lambda pair: (pair[1].month, pair[1].toordinal() - pair[0]))
    for days in ([day for _, day in run] for _, run in runs):
        yield Peak(days, sum(series[day] for day in days), sum(high[day] for day in days))
