"""Days added up to months, and how each compares with the one before."""

from collections import defaultdict
from collections.abc import Collection
from datetime import date
from itertools import groupby
from typing import NamedTuple

from logpp_filters.reports.page.analyzed import Series
from logpp_filters.store.coverage import lost_and_thin_days
from logpp_filters.streams.months import days_in, months_apart

_SPILT_DAYS = 2


class Month(NamedTuple):
    start: date
    total: int
    days: int  # Those with data.
    length: int
    skipped: int  # The months with no data just before it.
    change: float | None  # Per day, and only between neighbours that are whole.
    is_whole: bool  # It is complete; see reports/completeness.py.


def by_month(days: Series, incomplete: Collection[str]) -> list[Month]:
    months: list[Month] = []
    for start, group in groupby(days, lambda day: day.replace(day=1)):
        counts = {day.isoformat(): days[day] for day in group}
        name = start.isoformat()[:7]
        length, is_whole = days_in(name), name not in incomplete
        month = Month(start, sum(counts.values()), len(counts), length, 0, None, is_whole)
        if months:
            last = months[-1]
            skipped = months_apart(start, last.start) - 1
            month = month._replace(skipped=skipped)
            if month.is_whole and last.is_whole and not skipped:
                month = month._replace(change=month.total * last.length / (last.total * length) - 1)
        months.append(month)
    return months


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
    if 2 * sum(month.total for month in months if month.is_whole) > sum(m.total for m in months):
        return {month.start for month in months if not month.is_whole}
    spilt = {month.start for month in months if month.days <= _SPILT_DAYS}
    return spilt if len(spilt) < len(months) else set()
