"""Make Data Count's daily logs, whose names say which local days they cover."""

import os
import re
from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from typing import NamedTuple

from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.lines import read_blocks
from logpp_filters.usage.sushi.coverage import ONE_DAY, days_of

_DATED = re.compile(r"\d{4}-\d\d-\d\d")
_FIRST_TIME = re.compile(rb"(?m)^(\d{4}-\d\d-\d\d[T ][-+:.\dZ]+)(?:\t[^\t\n]*){18}$")


class Days(NamedTuple):
    covered: list[date]
    lacking: list[date]


def days_of_logs(paths: Sequence[str], month: str) -> Days:
    """Days are known to lack only if every log is a daily one."""
    known = [found for path in paths if (found := _day_and_zone(path))]
    covered = sorted({day for day, _ in known})
    if len(known) < len(paths):
        return Days(covered, [])
    needed, zones = days_of(month), [zone for _, zone in known]
    needed = [needed[0] - ONE_DAY] * (min(zones) < timedelta()) + needed
    needed += [needed[-1] + ONE_DAY] * (max(zones) > timedelta())
    return Days(covered, [day for day in needed if day not in covered])


def _day_and_zone(path: str) -> tuple[date, timedelta] | None:
    """The first line must bear the name out, as logrotate names a log for the day after."""
    name = os.path.basename(path)
    if not (dated := _DATED.search(name)) or not os.path.isfile(path):
        return None
    with suppress(ValueError, LogppError):  # logpp-parse will say what is wrong.
        day, start = date.fromisoformat(dated[0]), next(read_blocks(path, 1 << 15), b"")
        if not re.sub(rb"(?m)^#.*|\s", b"", start):
            return (day, timedelta()) if name.lower().startswith("counter") else None
        first = _FIRST_TIME.search(start)
        if first and (time := datetime.fromisoformat(first[1].decode())).date() == day:
            return day, time.utcoffset() or timedelta()
    return None
