"""Days added up to months, and how each compares with the one before."""

from datetime import date
from itertools import groupby
from typing import NamedTuple

from logpp_filters.reports.page.analyzed import Series


class Month(NamedTuple):
    start: date
    total: int
    days: int  # Those with data.
    length: int
    skipped: int  # The months with no data just before it.
    change: float | None  # Per day, and only between neighbours with data for every day.

    @property
    def is_whole(self) -> bool:
        return self.days == self.length


def by_month(days: Series) -> list[Month]:
    months: list[Month] = []
    for start, group in groupby(days, lambda day: day.replace(day=1)):
        counts = [days[day] for day in group]
        length = 31 if start.month == 12 else (start.replace(month=start.month + 1) - start).days
        month = Month(start, sum(counts), len(counts), length, 0, None)
        if months:
            last = months[-1]
            skipped = (start.year - last.start.year) * 12 + start.month - last.start.month - 1
            month = month._replace(skipped=skipped)
            if month.is_whole and last.is_whole and not skipped:
                month = month._replace(change=month.total * last.days / (last.total * length) - 1)
        months.append(month)
    return months
