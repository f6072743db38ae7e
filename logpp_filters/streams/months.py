"""Months, written YYYY-MM, and the ranges and time zones that users give with them."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, timedelta, tzinfo

from logpp_filters.streams.errors import UsageError, excerpt

MONTH = r"[0-9]{4}-(?:0[1-9]|1[0-2])"
ONE_DAY = timedelta(days=1)
_MOST_MONTHS = 1200


def today(zone: tzinfo = UTC) -> date:
    return datetime.now(zone).date()


def month_after(month: str, distance: int) -> str:
    year, number = divmod(_number(month) + distance, 12)
    return f"{year:04}-{number + 1:02}"


def months_apart(one: date, other: date) -> int:
    return abs(12 * (one.year - other.year) + one.month - other.month)


def days_in(month: str) -> int:
    from calendar import monthrange

    return monthrange(int(month[:4]), int(month[5:]))[1]


def last_day_of(month: str) -> str:
    return f"{month}-{days_in(month)}"


def days_of(months: Iterable[str]) -> list[date]:
    return [
        date.fromisoformat(f"{month}-{number + 1:02}")
        for month in months
        for number in range(days_in(month))
    ]


def month_named(text: str, zone: tzinfo = UTC) -> str:
    """Read a month such as 2025-03, or `last` for the month before the present one."""
    if text.lower() == "last":
        return month_after(f"{today(zone):%Y-%m}", -1)
    if not re.fullmatch(MONTH, text) or not "1000" < text < "9999":
        raise UsageError(f"'{text}' is not a month such as 2025-03, or last")
    return text


def months_named(text: str, zone: tzinfo = UTC) -> list[str]:
    """Read one month, or a range such as 2025-01..2025-06."""
    first, last = (month_named(end, zone) for end in _ends(text))
    count = _number(last) - _number(first) + 1
    if not 0 < count <= _MOST_MONTHS:
        raise UsageError(f"'{text}' must run forward, over at most {_MOST_MONTHS:,} months")
    return [month_after(first, distance) for distance in range(count)]


def as_range(months: Sequence[str]) -> str:
    return f"{months[0]}..{months[-1]}" if months[1:] else months[0]


def days_named(text: str) -> tuple[date, date]:
    """Read a day, a month, or a range of those. Return the first day and the last."""
    start, end = _ends(text)
    try:
        first = date.fromisoformat(f"{start}-01" if re.fullmatch(MONTH, start) else start)
        last = date.fromisoformat(last_day_of(end) if re.fullmatch(MONTH, end) else end)
    except ValueError as error:
        like = "a day, a month, or a range such as 2025-03-10..2025-03-16"
        raise UsageError(f"'{text}' is not {like}") from error
    if first > last:
        raise UsageError(f"'{text}' must run forward")
    return first, last


def check_months(first: str | None, last: str | None) -> None:
    """Refuse a --from or a --to that is no month, or that leaves no month."""
    for month in (first, last):
        if month is not None and not re.fullmatch(MONTH, month):
            raise UsageError(f"'{month}' is not a month such as 2024-02")
    if first and last and first > last:
        raise UsageError(f"the first month, {first}, is after the last, {last}")


def zone_named(name: str | None) -> tzinfo:
    """Return the zone of this name, in any letter case. With no name, return UTC."""
    if not name or name.upper() == "UTC":
        return UTC
    from zoneinfo import ZoneInfo, available_timezones

    known = {zone.lower(): zone for zone in available_timezones() - {"localtime"}}
    if name.lower() not in known:
        advice = "give a name such as Europe/Paris" if known else "run: pip install tzdata"
        raise UsageError(f"no time zone {excerpt(name.encode(errors='replace'))}; {advice}")
    return ZoneInfo(known[name.lower()])


def _ends(text: str) -> tuple[str, str]:
    ends = [end.strip() for end in text.split("..", 1)]
    return (ends[0], ends[-1]) if all(ends) else (text, text)


def _number(month: str) -> int:
    return 12 * int(month[:4]) + int(month[5:]) - 1
