"""Which days of a month the logs cover."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from datetime import UTC, date, datetime, timedelta
from itertools import groupby
from statistics import median

from logpp_filters.streams.errors import UsageError

ONE_DAY = timedelta(days=1)
_QUIET = 10  # Below this many events on a usual day, a day with none is no sign of a lost log.


def days_of(month: str) -> list[date]:
    if not re.fullmatch(r"[12]\d{3}-(0[1-9]|1[0-2])", month, re.ASCII):
        raise UsageError(f"'{month}' is not a month such as 2024-03")
    first = date.fromisoformat(f"{month}-01")
    return [day for n in range(31) if (day := first + n * ONE_DAY).month == first.month]


def named_days(texts: Iterable[str]) -> Iterator[date]:
    """Read days, and ranges such as 2024-03-01/2024-03-31."""
    for text in texts:
        start, _, end = text.partition("/")
        try:
            first, last = date.fromisoformat(start), date.fromisoformat(end or start)
        except ValueError as error:
            raise UsageError(f"'{text}' is not a day, or a range FIRST/LAST of days") from error
        yield from (first + n * ONE_DAY for n in range((last - first).days + 1))


def today() -> date:
    return datetime.now(UTC).date()


def gap(days: list[date], events: Mapping[bytes, int], covered: set[date]) -> str | None:
    """Say what the logs lack of these days. Events need not count in order to show a day."""
    seen = Counter({date.fromisoformat(day.decode()): number for day, number in events.items()})
    missing = [day for day in days if day not in seen and day not in covered]
    if seen and not covered and median(seen.values()) < _QUIET:
        missing = [day for day in missing if not min(seen) < day < max(seen)]
    if missing:
        return f"the logs have nothing for {_ranges(missing)}"
    if days[-1] >= today():
        return "the month is not over"
    # A log for a local day lies across two UTC days, so one end of the month is in another log.
    sides = days[0] - ONE_DAY, days[-1] + ONE_DAY
    for spilled, wanted in (sides, sides[::-1]):
        if covered and spilled in seen and covered.isdisjoint(sides) and wanted not in seen:
            return f"the logs' days are not UTC days, so part of it is in the log for {wanted}"
    return None


def _ranges(days: list[date]) -> str:
    runs = groupby(enumerate(days), lambda pair: pair[1].day - pair[0])
    spans = ([day for _, day in run] for _, run in runs)
    return ", ".join(f"{s[0]} to {s[-1]}" if len(s) > 1 else str(s[0]) for s in spans)
