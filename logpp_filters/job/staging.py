"""Readings of logs wait in staging for their commit. A finished one survives a crash."""

import os
from collections.abc import Collection, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import cast

from xxhash import xxh3_128_hexdigest

from logpp_filters import __version__
from logpp_filters.counts.spilling import table_budget
from logpp_filters.job.arrivals import Arrival, Content
from logpp_filters.job.settings import Settings
from logpp_filters.job.workers import Task, Workers, has_spare_core, report_done
from logpp_filters.store import layout
from logpp_filters.store.files import fault, read_record, record_bytes, written
from logpp_filters.store.reading import Reading, read_log, staged_files
from logpp_filters.store.records import TextHashes
from logpp_filters.streams.errors import LogppError

_RESULT = "reading.json"


class Staging:
    def __init__(
        self, settings: Settings, workers: Workers, old_logs: Mapping[str, TextHashes]
    ) -> None:
        self._settings, self._workers, self._old_logs = settings, workers, old_logs
        suffix_list = settings.suffix_list
        self._rules = (suffix_list and (suffix_list, os.path.getmtime(suffix_list)), [*old_logs])

    def read(self, logs: Iterable[Arrival]) -> dict[str, Reading | LogppError]:
        """Return what each log holds, or why it could not be read."""
        readings: dict[str, Reading | LogppError] = {}
        unread = []
        for log in logs:
            if reading := _finished(self._home(log)):
                readings[log.name] = reading
            else:
                layout.discard(self._home(log), quietly=True)
                unread.append(log)
        at_once, memory = self._workers.share_out(len(unread), self._settings.max_memory)
        how = (self._settings.suffix_list, self._old_logs, table_budget(memory))
        tasks = [Task(partial(_read, log, *how), log.size, self._home(log)) for log in unread]
        results = self._workers.run("process", tasks, at_once=at_once)
        return readings | {log.name: result for log, result in zip(unread, results, strict=True)}

    def clear(self, but: Collection[Arrival] = ()) -> None:
        kept = {layout.SCRATCH, *map(self._home, but)}
        homes = (f"{layout.STAGING}/{name}" for name in layout.entries(layout.STAGING))
        # Freeing a large file may wait for the disk, and those waits can overlap.
        with ThreadPoolExecutor(8) as pool:
            pool.map(partial(layout.discard, quietly=True), set(homes) - kept)

    def _home(self, log: Arrival) -> str:
        inputs = ascii((__version__, log, self._rules)).encode()
        return f"{layout.STAGING}/log-{xxh3_128_hexdigest(inputs)}"


def clear_unfinished() -> None:
    """Free the space that an interrupted run took."""
    for home in (f"{layout.STAGING}/{name}" for name in layout.entries(layout.STAGING)):
        attempts = layout.entries(home) if os.path.isdir(home) else []
        if not any(os.path.exists(f"{home}/{attempt}/{_RESULT}") for attempt in attempts):
            layout.discard(home, quietly=True)


def _read(
    log: Arrival,
    suffix_list: str | None,
    old_logs: Mapping[str, TextHashes],
    budget: int,
    directory: str,
) -> Reading:
    content = Content(log, report_done)
    reading = read_log(content, suffix_list, old_logs, budget, has_spare_core, directory)
    written(f"{directory}/{_RESULT}", [record_bytes(reading)])
    return reading


def _finished(home: str) -> Reading | None:
    """Nothing in staging is synced, so every checksum must hold."""
    for attempt in layout.entries(home):
        with suppress(LogppError, OSError):
            if record := read_record(f"{home}/{attempt}/{_RESULT}"):
                reading = cast(Reading, record)
                # Members with a second link have become a processed file.
                links = [os.stat(share["members"]["path"]).st_nlink for share in reading["shares"]]
                if max(links, default=1) == 1 and not any(map(fault, staged_files(reading))):
                    return reading
    return None
