"""Solr's dates: a time or NOW, then steps such as -1MONTH and roundings such as /DAY."""

import calendar
import re
from datetime import UTC, datetime, timedelta

from logpp_filters.dataone.query.tree import InvalidRequest, quoted
from logpp_filters.dataone.times import DAY, HOUR, from_datetime, to_datetime

_MONTHS = {"YEAR": 12, "MONTH": 1}
_MILLISECONDS = {
    "DAY": DAY,
    "DATE": DAY,
    "HOUR": HOUR,
    "MINUTE": 60_000,
    "SECOND": 1000,
    "MILLI": 1,
    "MILLISECOND": 1,
}
# Hour 24 is accepted and means the next day, as DataONE's manual uses T24:59:59Z.
_TIME = re.compile(
    r"(\d{4})-(\d\d)-(\d\d)T([01]\d|2[0-4]):([0-5]\d):([0-5]\d)(?:\.(\d{1,9}))?Z", re.ASCII
)
_STEP = re.compile(r"(?:([+-]\d{1,10})|/)([A-Z]+?)S?(?![A-Z])", re.ASCII)
_MAX_LENGTH = 100


def instant(text: str, now: int) -> int:
    if text.upper().startswith("NOW"):
        return shifted(now, text[3:])
    try:
        if match := _TIME.match(text.upper()):
            year, month, day, hours, minutes, seconds = map(int, match.groups()[:6])
            moment = datetime(year, month, day, tzinfo=UTC) + timedelta(
                hours=hours, minutes=minutes, seconds=seconds
            )
            fraction = int((match[7] or "").ljust(3, "0")[:3])
            return shifted(from_datetime(moment) + fraction, text[match.end() :])
    except (ValueError, OverflowError):
        pass
    raise InvalidRequest(f"{quoted(text)} is not a time such as 2024-05-01T00:00:00Z or NOW-1MONTH")


def shifted(time: int, steps: str) -> int:
    """Apply steps such as +1MONTH/DAY, from left to right."""
    position = 0
    while position < len(steps):
        match = _STEP.match(steps.upper(), position) if len(steps) <= _MAX_LENGTH else None
        if not match or (match[2] not in _MONTHS and match[2] not in _MILLISECONDS):
            raise InvalidRequest(f"{quoted(steps)} is not date math such as +1MONTH or /DAY")
        try:
            time = _added(time, int(match[1]), match[2]) if match[1] else _rounded(time, match[2])
            to_datetime(time)
        except (ValueError, OverflowError) as error:
            raise InvalidRequest(f"{quoted(steps)} leads outside the years 1 to 9999") from error
        position = match.end()
    return time


def _added(time: int, number: int, unit: str) -> int:
    if unit in _MILLISECONDS:
        return time + number * _MILLISECONDS[unit]
    moment = to_datetime(time)
    year, month = divmod(moment.year * 12 + moment.month - 1 + number * _MONTHS[unit], 12)
    day = min(moment.day, calendar.monthrange(year, month + 1)[1])
    return from_datetime(moment.replace(year=year, month=month + 1, day=day))


def _rounded(time: int, unit: str) -> int:
    if unit in _MILLISECONDS:
        return time - time % _MILLISECONDS[unit]
    moment = to_datetime(time)
    return from_datetime(datetime(moment.year, moment.month if unit == "MONTH" else 1, 1))
