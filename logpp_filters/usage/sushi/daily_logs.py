"""Make Data Count's daily logs, whose lines give their zone, and whose names give their days."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from datetime import UTC, date, datetime, timedelta, tzinfo
from itertools import chain
from typing import NamedTuple

from logpp_filters.parsing.file_names import why_no_log
from logpp_filters.streams.archives import content_of, members
from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.lines import text_blocks
from logpp_filters.streams.months import ONE_DAY, days_of, months_named, today
from logpp_filters.streams.sources import Source, is_rereadable, source_name

_START = 1 << 15
_DATED = re.compile(r"\d{4}-\d\d-\d\d")
_TIME = re.compile(rb"(?m)^(\d{4}-\d\d-\d\d[T ][-+:.\dZ]+)(?:\t[^\t\n]*){18}$")


class Log(NamedTuple):
    day: date | None = None
    times: Sequence[datetime] = ()  # Of some of its lines. Only a Make Data Count log has them.


class Days(NamedTuple):
    covered: list[date]
    lacking: list[date]


class _Pipe(Iterable[bytes]):
    """A source that can be read only once, with its start held for a look."""

    def __init__(self, path: str) -> None:
        self.name, self._rest = source_name(path), content_of(path)
        self.start = _start_of(self._rest)

    def __iter__(self) -> Iterator[bytes]:
        return chain([self.start], self._rest)


def _start_of(pieces: Iterator[bytes]) -> bytes:
    start = b""
    while len(start) < _START and (piece := next(pieces, None)) is not None:
        start += piece
    return start


def looked_into(paths: Sequence[str]) -> tuple[list[Source], list[Log]]:
    """Return the sources to parse, and what each log in them shows."""
    sources: list[Source] = []
    logs: list[Log | None] = []
    for path in paths:
        if not is_rereadable(path):
            sources.append(pipe := _Pipe(path))
            logs.append(_log("", iter([pipe.start])))
            continue
        sources.append(path)
        with suppress(LogppError):  # Parsing will say what is wrong.
            for log in members(path, lambda name: not why_no_log(name)):
                logs.append(_log(os.path.basename(log.name), text_blocks(log.content, log.name)))
                if log.name == path:  # It is no archive, so its rest need not be read.
                    break
    return sources, list(filter(None, logs))


def _log(name: str, blocks: Iterator[bytes]) -> Log | None:
    """Trust the day in a name only if the first line agrees, as logrotate uses the next day."""
    start = _start_of(blocks)
    with suppress(ValueError):
        day = date.fromisoformat(dated[0]) if (dated := _DATED.search(name)) else None
        if not re.search(rb"(?m)^\s*[^#\s]", start):
            return Log(day) if day and name.lower().startswith("counter") else None
        if first := _TIME.search(start, 0, _START):
            times = [_time(first[1])]
            if times[0].utcoffset():  # The clocks may change further on.
                for block in chain([start[: start.rfind(b"\n") + 1]], blocks):
                    times += map(_time, _TIME.findall(block, block.rfind(b"\n", 0, -1) + 1))
            return Log(day if times[0].date() == day else None, times)
    return Log()


def zone_of(logs: Sequence[Log]) -> str | None:
    """Name a zone that has the logs' offsets from UTC at all their times. None stands for UTC."""
    times = [time for log in logs for time in log.times]
    if not any(time.utcoffset() for time in times):
        return None
    from zoneinfo import ZoneInfo, available_timezones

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
    days, times = days_of(months_named(month)), [time for log in logs for time in log.times]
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
