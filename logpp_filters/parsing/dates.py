"""Timestamps in the resolver's two spellings and the web servers' three, brought to UTC."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from functools import lru_cache

from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.months import zone_named

# Zone names have their North American and European meanings. Two are left out on purpose: IST more
# often means India than Ireland, and the offset of MSK has changed over the years.
_ZONE_HOURS = {
    **dict.fromkeys([b"Z", b"UT", b"UTC", b"GMT", b"WET"], 0),
    **dict.fromkeys([b"BST", b"WEST", b"CET", b"MET"], 1),
    **dict.fromkeys([b"CEST", b"MEST", b"EET"], 2),
    b"EEST": 3,
    b"NDT": -2.5,
    b"NST": -3.5,
    b"ADT": -3,
    b"AST": -4,
    b"EDT": -4,
    b"EST": -5,
    b"CDT": -5,
    b"CST": -6,
    b"MDT": -6,
    b"MST": -7,
    b"PDT": -7,
    b"PST": -8,
    b"AKDT": -8,
    b"AKST": -9,
    b"HDT": -9,
    b"HST": -10,
}
# Java writes the month in its locale. These are its names in English, German, French, Spanish,
# Italian, Portuguese, Dutch, Swedish, Danish and Norwegian, without their dots.
_NAMES = (
    *("jan jän janv ene gen", "feb févr fev", "mar mär märz mars mrt", "apr avr abr"),
    *("may mai maj mag mei", "jun june juni juin giu", "jul july juli juil juill lug"),
    *("aug août ago", "sep sept set", "oct okt ott out", "nov", "dec dez déc dic des"),
)
_MONTHS = {name.encode(): n for n, names in enumerate(_NAMES, 1) for name in names.split()}
_CLOCK = rb"(?P<hour>\d\d):(?P<minute>\d\d):(?P<second>\d\d)"
_OFFSET = rb"(?:GMT|UTC)?([-+])(\d\d):?([0-5]\d)"
_NEW = rb"(?P<year>\d{4})-(?P<month>\d\d)-(?P<day>\d\d)[ T]%s(?:\.(?P<ms>\d+))?(?: ?(?P<zone>\S+))?"
_OLD = rb"[A-Za-z]{3} (?P<month>\w{3}) (?P<day>[ \d]?\d) %s (?P<zone>\S+) (?P<year>\d{4})"
_WEB = rb"(?P<day>\d\d)/(?P<month>[^/]{3,})/(?P<year>\d{4}):%s(?:\.(?P<ms>\d+))?(?: (?P<zone>\S+))?"
_EPOCH = rb"(\d{10}(?:\d{3}){0,3})(?:\.(\d+))?|(\d)\.(\d{1,30})[eE]\+?(?:0?9|12)"


def is_new_spelling(stamp: bytes) -> bool:
    return stamp[:1].isdigit()


def utc_time(stamp: bytes, web: bool = False, local_zone: bytes = b"") -> bytes | None:
    """Return `YYYY-MM-DDThh:mm:ss.mmmZ`, or None for an impossible date or an unknown zone.

    A stamp with no zone is in `local_zone`, which is a result of `checked_zone`.
    """
    if web and stamp[4:8:3] == b"//":  # As Caddy writes 2024/03/09.
        stamp = stamp.replace(b"/", b"-", 2)
    spelling = _WEB if web and stamp[2:3] == b"/" else _NEW if is_new_spelling(stamp) else _OLD
    if not (match := _spelling(spelling).fullmatch(stamp)):
        return _epoch_time(stamp) if web else None
    minute = _utc_minute(
        match.group("year", "month", "day", "hour", "minute"), match["zone"], local_zone
    )
    second = match["second"]
    if not minute or (second > b"59" and (second, minute[11:]) != (b"60", b"23:59")):
        return None
    fraction = match.groupdict().get("ms") or b""
    return b"%s:%s.%sZ" % (minute, second, fraction[:3].ljust(3, b"0"))


def start_of_minute(stamp: bytes, web: bool, local_zone: bytes) -> bytes:
    """For the scanner: return the stamp's UTC minute, then the next UTC day. b"" if invalid."""
    time = utc_time(stamp, web, local_zone)
    if not time:
        return b""
    next_day = datetime.fromisoformat(time[:10].decode()).date() + timedelta(days=1)
    return time[:16] + next_day.isoformat().encode()


def start_of_day(midnight: bytes, web: bool, local_zone: bytes) -> bytes:
    """Like `start_of_minute`, but return b"" for a day on which the zone's clocks change."""
    first = start_of_minute(midnight, web, local_zone)
    date, has_clock, zone = midnight.rpartition(b"00:00:00")
    if not (first and local_zone and has_clock):
        return first
    if not (last := start_of_minute(date + b"23:59:00" + zone, web, local_zone)):
        return b""
    start, end = (datetime.fromisoformat(time[:16].decode()) for time in (first, last))
    return first if end - start == timedelta(hours=23, minutes=59) else b""


def checked_zone(name: str) -> str:
    """Check what the user wrote after `zone=`, and return it in the zone database's letter case."""
    is_offset = _offset_minutes(name.encode(errors="replace")) is not None
    if not name:
        raise UsageError("no time zone follows zone=; give one such as Europe/Paris")
    return name if is_offset else str(zone_named(name))


def _epoch_time(stamp: bytes) -> bytes | None:
    """Seconds since 1970, or their thousandths, millionths or billionths."""
    if not (match := re.fullmatch(_EPOCH, stamp)):
        return None
    digits = b"".join(match.groups(b"")).ljust(13, b"0")
    time = datetime(1970, 1, 1) + timedelta(milliseconds=int(digits[:13]))
    return time.isoformat(timespec="milliseconds").encode() + b"Z"


@lru_cache
def _spelling(pattern: bytes) -> re.Pattern[bytes]:
    return re.compile(pattern % _CLOCK)


def _utc_minute(parts: Sequence[bytes], zone: bytes | None, local_zone: bytes) -> bytes | None:
    year, month, day, hour, minute = parts
    if not b"1000" < year < b"9999" or (zone and len(zone) >= 10):
        return None
    try:
        number = int(month) if len(month) == 2 else _MONTHS[month.lower().removesuffix(b".")]
        local = datetime(int(year), number, int(day), int(hour), int(minute))
    except (ValueError, KeyError):
        return None
    offset = _offset_minutes(zone or local_zone)
    if offset is None and local_zone and not zone:
        offset = _offset_at(local, local_zone.decode())
    if offset is None:
        return None
    return (local - timedelta(minutes=offset)).isoformat(timespec="minutes").encode()


def _offset_at(local: datetime, zone_name: str) -> int | None:
    """Return the zone's offset in minutes, or None for a time that its clocks skipped.

    When the clocks go back, an hour occurs twice, and its times are taken as the first occurrence.
    Neighbouring lines could tell which is meant, but a line must give the same event in any file.
    """
    from zoneinfo import ZoneInfo

    zone = ZoneInfo(zone_name)
    before, after = (zone.utcoffset(local.replace(fold=fold)) or timedelta() for fold in (0, 1))
    return None if before < after else before // timedelta(minutes=1)


@lru_cache
def _offset_minutes(zone: bytes) -> int | None:
    if zone.upper() in _ZONE_HOURS:
        return int(_ZONE_HOURS[zone.upper()] * 60)
    match = re.fullmatch(_OFFSET, zone)
    if not match or (minutes := int(match[2]) * 60 + int(match[3])) > 18 * 60:
        return None
    return -minutes if match[1] == b"-" else minutes
