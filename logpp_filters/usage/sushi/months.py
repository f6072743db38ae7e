"""The months of a report, and the time zone in which they start and end."""

import re
from datetime import date, datetime, timedelta, tzinfo

from logpp_filters.streams.errors import UsageError

ONE_DAY = timedelta(days=1)
_MOST_MONTHS = 240
_MONTH = r"([12]\d{3})-(0[1-9]|1[0-2])"


def today(zone: tzinfo) -> date:
    return datetime.now(zone).date()


def resolved(text: str, zone: tzinfo) -> str:
    """Replace the word `last` by the month before the current month."""
    last = f"{today(zone).replace(day=1) - ONE_DAY:%Y-%m}"
    return "..".join(last if end.lower() == "last" else end for end in text.split("..", 1))


def days_of(months: str) -> list[date]:
    """Return the days of a month, or of a range of months such as 2024-01..2024-03."""
    if not (match := re.fullmatch(rf"{_MONTH}(?:\.\.{_MONTH})?", months, re.ASCII)):
        raise UsageError(f"'{months}' is not a month such as 2024-03, `last`, or FIRST..LAST")
    first = 12 * int(match[1]) + int(match[2]) - 1
    last = 12 * int(match[3] or match[1]) + int(match[4] or match[2]) - 1
    if not 0 <= last - first < _MOST_MONTHS:
        raise UsageError(f"'{months}' must run forwards, for at most {_MOST_MONTHS} months")
    start, end = (date(month // 12, month % 12 + 1, 1) for month in (first, last + 1))
    return [start + n * ONE_DAY for n in range((end - start).days)]
