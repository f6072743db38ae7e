"""Whether a month looks complete."""

import calendar
from collections.abc import Iterable, Mapping
from datetime import date
from statistics import median

# A day with under this fraction of the median day's events is thin. Its log is probably missing,
# and its few events come from the logs of the days around it.
_THIN = 0.1


def days_in(month: str) -> int:
    return calendar.monthrange(int(month[:4]), int(month[5:]))[1]


def empty_and_thin_days(month: str, days: Mapping[str, int]) -> tuple[list[str], list[str]]:
    """Return a month's days with no events, and those with very few."""
    every = (f"{month}-{number + 1:02}" for number in range(days_in(month)))
    empty = [day for day in every if day not in days]
    bar = _THIN * median(days.values() or [0])
    return empty, sorted(day for day, events in days.items() if events < bar)


def is_complete(month: str, days: Mapping[str, int], gap_days: Iterable[date]) -> bool:
    """`gap_days` are the days of any month on which a source is missing; see gaps.py."""
    has_gap = any(day.isoformat() in days for day in gap_days)
    return not has_gap and not any(empty_and_thin_days(month, days))
