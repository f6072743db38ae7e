"""Which days of a month the logs cover."""

from collections import Counter
from collections.abc import Iterable, Iterator
from datetime import date, datetime
from itertools import groupby, pairwise
from statistics import median

from logpp_filters.streams.months import ONE_DAY, days_named

NOT_OVER = "the month is not over"
_QUIET = 8  # If a typical day has events in fewer hours, an empty day is no sign of a lost log.


def named_days(texts: Iterable[str]) -> Iterator[date]:
    for first, last in map(days_named, texts):
        yield from (first + n * ONE_DAY for n in range((last - first).days + 1))


def gap(
    days: list[date], today: date, hours: Iterable[datetime], covered: set[date], lacking: set[date]
) -> str | None:
    """Say why the report is partial, if it is. `hours` are the hours that have any event."""
    if lacking := {
        day for day in lacking - covered if days[0] - ONE_DAY <= day <= days[-1] + ONE_DAY
    }:
        return f"there is no log for {_ranges(sorted(lacking))}"
    seen = sorted(hours)
    hours_by_day = Counter(hour.date() for hour in seen if days[0] <= hour.date() <= days[-1])
    missing = {day for day in days if day not in hours_by_day}
    if len(missing) < len(days) and median(hours_by_day.values()) < _QUIET:
        missing = {day for day in missing if not seen[0].date() < day < seen[-1].date()}
    else:  # The log of a local day may lie across two days of the report.
        middles = (one + (next - one) / 2 for one, next in pairwise(seen) if next - one > ONE_DAY)
        missing.update(middle.date() for middle in middles if middle.date() in days)
    if missing := {day for day in missing - covered if day < today}:
        return f"the logs have nothing for {_ranges(sorted(missing))}"
    return NOT_OVER if days[-1] >= today else None


def _ranges(days: list[date]) -> str:
    runs = groupby(enumerate(days), lambda pair: pair[1].toordinal() - pair[0])
    spans = ([day for _, day in run] for _, run in runs)
    return ", ".join(f"{s[0]} to {s[-1]}" if len(s) > 1 else str(s[0]) for s in spans)
