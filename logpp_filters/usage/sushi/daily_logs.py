"""Make Data Count's daily logs, whose lines give their zone, and whose names give their days."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, tzinfo
from typing import NamedTuple

from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.months import ONE_DAY, days_of, months_named, today

_DATED = re.compile(r"\d{4}-\d\d-\d\d")
_TIME = re.compile(rb"(?m)^(\d{4}-\d\d-\d\d[T ][-+:.\dZ]+)(?:\t[^\t\n]*){18}$")


class Log(NamedTuple):
    path: str
    day: date | None = None
    first_time: datetime | None = None  # Only a Make Data Count log has one.


class Days(NamedTuple):
    covered: list[date]
    lacking: list[date]


def looked_into(path: str) -> Log:
    """Trust the day in a name only if the first line agrees, as logrotate uses the next day."""
    name = os.path.basename(path)
    with suppress(ValueError, LogppError):  # Parsing will say what is wrong.
        day = date.fromisoformat(dated[0]) if (dated := _DATED.search(name)) else None
        start = next(read_blocks(path, 1 << 15), b"") if os.path.isfile(path) else b"a pipe"
        if not re.sub(rb"(?m)^#.*|\s", b"", start):
            return Log(path, day if name.lower().startswith("counter") else None)
        if first := _TIME.search(start):
            time = _time(first[1])
            return Log(path, day if time.date() == day else None, time)
    return Log(path)


def zone_of(logs: Sequence[Log]) -> str | None:
    """Name a zone that has the logs' offsets from UTC at all their times. None stands for UTC."""
    paths = {log.first_time: log.path for log in logs if log.first_time}
    if not any(time.utcoffset() for time in paths):
        return None
    from zoneinfo import ZoneInfo, available_timezones

    times = list(paths)
    with suppress(ValueError):  # The clocks may have changed during the last log.
        for block in read_blocks(paths[max(paths)], 1 << 16):
            last_line = block.rfind(b"\n", 0, -1) + 1
            times += map(_time, _TIME.findall(block, last_line))
    # The zones under Etc/ never change their clocks.
    for name in sorted(available_timezones(), key=lambda name: (name[:4] != "Etc/", name)):
        if all(time.astimezone(ZoneInfo(name)).utcoffset() == time.utcoffset() for time in times):
            return name
    raise LogppError("the logs' times fit no one time zone; say where days start, with --zone")


def days_of_logs(logs: Sequence[Log], month: str, zone: tzinfo) -> Days:
    """Return the days that have a log and, if every log is named for its day, those without."""
    covered = {log.day for log in logs if log.day}
    if not all(log.day for log in logs):
        return Days(sorted(covered), [])
    days, times = days_of(months_named(month)), [log.first_time for log in logs if log.first_time]
    # How far the logs' clock is ahead of the report's.
    leads = [
        time.replace(tzinfo=None) - time.astimezone(zone).replace(tzinfo=None) for time in times
    ]
    needed = [days[0] - ONE_DAY] * any(lead < timedelta() for lead in leads) + days
    needed += [days[-1] + ONE_DAY] * any(lead > timedelta() for lead in leads)
    if days[-1] >= today(zone):
        logs_today = today(max(times).tzinfo or zone if times else zone)
        needed = [day for day in needed if day < logs_today]
        if logs_today > days[-1]:
            warn(f"warning: {month} is over in the logs' time zone, but not in {zone}; see --zone")
    return Days(sorted(covered), [day for day in needed if day not in covered])


def _time(text: bytes) -> datetime:
    time = datetime.fromisoformat(text.decode())
    return time.replace(tzinfo=time.tzinfo or UTC)
