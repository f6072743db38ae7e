"""Readings of logs wait in staging for their commit. A finished one survives a crash."""

import os
from collections.abc import Callable, Collection, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from typing import TypedDict, cast

from xxhash import xxh3_128_hexdigest

from logpp_filters import __version__
from logpp_filters.counts.spilling import table_budget
from logpp_filters.job.contents import Content, members_named
from logpp_filters.job.workers import Task, Workers, has_spare_core
from logpp_filters.parsing.file_names import why_no_log
from logpp_filters.store import layout, schema
from logpp_filters.store.arrivals import Arrival, counted_names, is_log
from logpp_filters.store.events.reading import BLOCK, Method, Reading, read_log, staged_files
from logpp_filters.store.files import fault, read_record, record_bytes, written
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.legacy.watching import watcher_for
from logpp_filters.store.settings import Settings
from logpp_filters.streams.archives import members
from logpp_filters.streams.errors import DamagedInput, LogppError

_RESULT = "reading.json"


class Staged(TypedDict):
    """What one file gave."""

    readings: dict[str, Reading]  # By name. An archive's logs have names of their own.
    passed_over: dict[str, str]
    damage: str | None  # Of an archive itself.


class Staging:
    def __init__(self, settings: Settings, workers: Workers, book: Book) -> None:
        self._settings, self._workers = settings, workers
        self._method = Method(*settings.reading_rules(), watcher_for(book))
        self._counted = frozenset(name for name in counted_names(book) if why_no_log(name))
        suffixes = settings.suffix_list and os.path.getmtime(settings.suffix_list)
        rules = (self._method[:2], suffixes, book.head["legacy"], settings.ignore, schema.TABLES)
        self._rules = xxh3_128_hexdigest(ascii(rules).encode())
        self._homes: dict[str, Collection[str]] = {}  # With the names that each is for.
        self.archives: dict[str, Staged] = {}  # The files that proved to be archives.

    def read(self, logs: Iterable[Arrival]) -> dict[str, Reading | LogppError]:
        """Return what each log holds, or why it could not be read.

        A new archive goes into `archives` instead.
        """
        files: dict[Arrival, set[str]] = {}  # With the logs that are wanted of each archive.
        for log in logs:
            files.setdefault(log.archive or log, set()).update([log.name] if log.archive else [])
        readings: dict[str, Reading | LogppError] = {}
        for file, staged in self._staged(files).items():
            names = files[file] or {file.name}
            if isinstance(staged, LogppError):
                readings |= dict.fromkeys(names, staged)
            elif files[file] or file.name in staged["readings"]:
                lost = LogppError(staged["damage"] or f"it is no longer in {file.name}")
                readings |= {name: staged["readings"].get(name, lost) for name in names}
            else:
                self.archives[file.name] = staged
        return readings

    def clear(self, but: Collection[str] = ()) -> None:
        """Remove the staged readings, except those of the logs named in `but`."""
        kept = {home for home, names in self._homes.items() if all(name in but for name in names)}
        homes = {f"{layout.STAGING}/{name}" for name in layout.entries(layout.STAGING)}
        # Freeing a large file may wait for the disk, and those waits can overlap.
        with ThreadPoolExecutor(8) as pool:
            pool.map(partial(layout.discard, quietly=True), homes - kept - {layout.SCRATCH})

    def _staged(self, files: Mapping[Arrival, set[str]]) -> dict[Arrival, Staged | LogppError]:
        results: dict[Arrival, Staged | LogppError] = {}
        unread = {}
        rules = (self._rules, self._method.client_lists())
        for file, names in files.items():
            inputs = ascii((__version__, file, sorted(names), rules)).encode()
            home = f"{layout.STAGING}/log-{xxh3_128_hexdigest(inputs)}"
            self._homes[home] = names or [file.name]
            if staged := _finished(home):
                results[file] = staged
            else:
                layout.discard(home, quietly=True)
                unread[file] = home
        at_once, memory = self._workers.share_out(len(unread), self._settings.max_memory)
        wanted = partial(is_log, self._settings.ignore, self._counted)
        how = (wanted, self._method, table_budget(memory))
        tasks = [
            Task(partial(_read, f, files[f], *how), f.size, home) for f, home in unread.items()
        ]
        done = self._workers.run("process", tasks, at_once=at_once)
        return results | dict(zip(unread, done, strict=True))


def clear_unfinished() -> None:
    """Free the space that an interrupted run took."""
    for home in (f"{layout.STAGING}/{name}" for name in layout.entries(layout.STAGING)):
        attempts = layout.entries(home) if os.path.isdir(home) else []
        if not any(os.path.exists(f"{home}/{attempt}/{_RESULT}") for attempt in attempts):
            layout.discard(home, quietly=True)


def _read(
    file: Arrival,
    names: Collection[str],
    is_wanted: Callable[[dict[str, str], str], bool],
    method: Method,
    budget: int,
    directory: str,
) -> Staged:
    staged = Staged(readings={}, passed_over={}, damage=None)
    every = members(Content(file), partial(is_wanted, staged["passed_over"]), BLOCK)
    try:
        for number, log in enumerate(members_named(file, names) if names else every):
            os.mkdir(own := f"{directory}/{number}")
            staged["readings"][log.name] = read_log(log, method, budget, has_spare_core, own)
    except DamagedInput as damage:
        staged["damage"] = str(damage)
    written(f"{directory}/{_RESULT}", [record_bytes(staged)])
    return staged


def _finished(home: str) -> Staged | None:
    for attempt in layout.entries(home):
        with suppress(LogppError, OSError):
            staged = cast(Staged, read_record(f"{home}/{attempt}/{_RESULT}"))
            if staged and all(map(_is_whole, staged["readings"].values())):
                return staged
    return None


def _is_whole(reading: Reading) -> bool:
    """Nothing in staging is synced, so every checksum must hold. Members with a second link have
    become a processed file."""
    links = [os.stat(share["members"]["path"]).st_nlink for share in reading["shares"]]
    return max(links, default=1) == 1 and not any(map(fault, staged_files(reading)))
