"""Which days and months stand out from those around them."""

from collections.abc import Mapping
from datetime import date, timedelta
from math import sqrt
from statistics import median_high

from logpp_filters.reports.page.analyzed import Series
from logpp_filters.streams.months import months_apart

_SAME_WEEKDAYS = [timedelta(weeks=n) for n in range(-4, 5) if n]
_NEAR_DAYS = [timedelta(days=n) for n in range(-14, 15) if n]
_LEAST_DAYS = 3  # To take a median of.
_NEAR_MONTHS = 3  # On each side.
_LEAST_MONTHS = 2


def stands_out(count: float, usual: float) -> bool:
    """A count must be over 1.5 times the usual. A small one must be more, to rule out chance."""
    return count > 1.5 * usual + 6 * sqrt(usual) + 20


def usual_day(series: Series, day: date) -> int | None:
    """Return the median of the same weekday in the weeks around, or else of the days around.

    The series must have its zeros, and lack the days that have no data.
    """
    for offsets in (_SAME_WEEKDAYS, _NEAR_DAYS):
        near = (day + offset for offset in offsets if date.min - day <= offset <= date.max - day)
        if len(counts := [series[own] for own in near if own in series]) >= _LEAST_DAYS:
            return median_high(counts)
    return None


def peaks(counts: Series, series: Series) -> Series:
    """Return the days of `counts` that stand out from the series, and the excess of each."""
    usuals = ((day, usual_day(series, day)) for day in counts if stands_out(counts[day], 0))
    return {d: counts[d] - u for d, u in usuals if u is not None and stands_out(counts[d], u)}


def month_peak(rates: Mapping[date, float], month: date, days: int) -> int:
    """Return how much more than usual a month has if it stands out, and else 0.

    `rates` are the events a day of the complete months. A month must stand out from the median of
    the months before it, and from both its neighbours. So a lasting rise is no peak.
    """
    near = sorted(other for other in rates if 0 < months_apart(other, month) <= _NEAR_MONTHS)
    before = [rates[other] for other in near if other < month]
    later = [rates[other] for other in near if other > month]
    if month not in rates or not before or len(near) < _LEAST_MONTHS:
        return 0
    count, usual = rates[month] * days, max(median_high(before), before[-1], *later[:1]) * days
    return round(count - usual) if stands_out(count, usual) else 0
