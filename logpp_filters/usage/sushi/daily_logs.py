"""Make Data Count's daily logs, whose names say which local days they cover."""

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
_FIRST_TIME = re.compile(rb"(?m)^(\d{4}-\d\d-\d\d[T ][-+:.\dZ]+)(?:\t[^\t\n]*){18}$")


class Days(NamedTuple):
    covered: list[date]
    lacking: list[date]


def days_of_logs(paths: Sequence[str], month: str, zone: tzinfo) -> Days:
    """Return the days that have a log and, if every log is named for its day, those without."""
    known = [found for path in paths if (found := _day_and_first_time(path))]
    covered = {day for day, _ in known}
    if len(known) < len(paths):
        return Days(sorted(covered), [])
    days, times = days_of(months_named(month)), [time for _, time in known if time]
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


def _day_and_first_time(path: str) -> tuple[date, datetime | None] | None:
    """Trust the day in a name only if the first line agrees, as logrotate uses the next day."""
    name = os.path.basename(path)
    if not (dated := _DATED.search(name)) or not os.path.isfile(path):
        return None
    with suppress(ValueError, LogppError):  # logpp-parse will say what is wrong.
        day, start = date.fromisoformat(dated[0]), next(read_blocks(path, 1 << 15), b"")
        if not re.sub(rb"(?m)^#.*|\s", b"", start):
            return (day, None) if name.lower().startswith("counter") else None
        first = _FIRST_TIME.search(start)
        if first and (time := datetime.fromisoformat(first[1].decode())).date() == day:
            return day, time.replace(tzinfo=time.tzinfo or UTC)
    return None
