"""Reading the files that have changed. A reading waits in staging for its commit.

A finished reading survives a crash, so no file is read twice.
"""

import os
import re
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from functools import partial
from itertools import islice
from typing import Any, NamedTuple, TypeAlias

from xxhash import xxh3_128_hexdigest

from logpp_filters import __version__
from logpp_filters.counts.spilling import table_budget
from logpp_filters.parsing.file_names import why_no_log
from logpp_filters.store import layout, schema
from logpp_filters.store.arrivals import (
    Arrival,
    Content,
    Listing,
    Moved,
    arrivals,
    counted_names,
    holders,
    is_log,
    with_members,
    with_renames,
    without_gone_files,
)
from logpp_filters.store.events.reading import BLOCK, EDITION, Method, Reading, method_of, read_log
from logpp_filters.store.events.resuming import CannotResume
from logpp_filters.store.files import fault, read_record, record_bytes, written
from logpp_filters.store.identity.matching import Choice, paired
from logpp_filters.store.ledger.book import Archive, Book
from logpp_filters.store.records import Log, days_of, every_line, has_many_rejected, months_of
from logpp_filters.store.settings import Orders, Settings
from logpp_filters.store.state import State
from logpp_filters.streams.archives import Member, members
from logpp_filters.streams.compression import GARBLED, may_be_garbled
from logpp_filters.streams.errors import DamagedInput, LogppError, plural
from logpp_filters.streams.sources import is_url
from logpp_filters.streams.tasks import Runner, Task

_RESULT = "reading.json"
_IsWanted: TypeAlias = Callable[[dict[str, str], str], bool]
_SMALL = 1 << 16  # Bytes. A task and its directory cost more than reading such a file.
_LEAST_TASKS = 16  # For each worker, so that the workers end together.


class Readings(NamedTuple):
    """The log files that are there now, and what has been read of them. Each goes by its name."""

    book: Book  # In line with the files' names. It has no new log yet.
    files: Mapping[str, Arrival]
    logs: Mapping[str, Reading]
    failures: Mapping[str, str]  # Why a file could not be read.
    notes: Sequence[str]
    homes: Mapping[str, Collection[str]]  # The directories in staging, and the names in each.


class _Staged(NamedTuple):
    """What one file gave."""

    readings: dict[str, Reading]  # By name. An archive's logs have names of their own.
    passed_over: dict[str, str]
    damage: str | None  # Of an archive itself.


class _Wanted(NamedTuple):
    file: Arrival
    names: list[str]  # The wanted logs of an archive. With none, all are wanted.
    earlier: Log | None  # What the file held before, if the reading can go on from its bookmark.


def read_changed(
    state: State, orders: Orders, runner: Runner, staging: str = layout.STAGING
) -> Readings:
    """Read the files that are new or have changed, and those that the orders need."""
    settings, listing = state.settings, arrivals(state.settings, state.book)
    notes = [] if orders.forget else _doubts_about(listing, state)
    book = with_renames(state.book, listing.logs, settings.grouping())
    reader = _Reader(book, settings, runner, staging, resumes=not orders.rebuild)
    results, unpacked = reader.read(_files_to_read(book, listing.logs, orders))
    archives = dict(book.head.archives)
    for name, staged in unpacked.items():
        cause = (staged.damage or "").removeprefix(f"{name}: ")
        if may_be_garbled(cause):
            results[name] = LogppError(f"{cause}; {GARBLED}")
            continue
        if cause and not (orders.salvage and staged.readings):  # Any of its logs may be damaged.
            advice = "; --salvage takes its readable part" if staged.readings else ""
            results[name] = LogppError(cause + advice)
            continue
        if cause:
            notes.append(f"{name}: salvaged {plural(len(staged.readings), 'log')} of {cause}")
        results.update(staged.readings)
        archives[name] = Archive(
            stamp=listing.logs[name].stamp,
            ignore=list(settings.ignore),
            logs=list(staged.readings),
            passed_over=staged.passed_over,
            salvaged=bool(cause),
        )
    book = book.with_head(archives=archives)
    files, logs, failures = with_members(listing, book, settings).logs, {}, {}
    for name, result in sorted(results.items()):
        if isinstance(result, Moved):
            notes.append(f"{name}: it changed while it was read; the next run takes it")
            del files[name]
        elif isinstance(result, LogppError):
            failures[name] = str(result).removeprefix(f"{name}: ")
        else:
            logs[name] = _as_the_book_knows_it(result, book, settings.budget())
    book = without_gone_files(book, files, settings.logs or layout.LOGS)
    if book.head.legacy and logs:
        from logpp_filters.store.legacy.recognition import recognized

        book = recognized(book, list(logs.values()), f"{staging}/scratch")
    return Readings(book, files, logs, failures, notes, reader.homes)


def read_again(
    state: State, files: Sequence[tuple[Log, Arrival]], runner: Runner, edition: int
) -> dict[int, Reading]:
    """Read known logs for their events. Return the readings by the logs' numbers."""
    if not files:
        return {}
    reader, readings = _Reader(state.book, state.settings, runner, layout.STAGING, edition), {}
    results, _ = reader.read(file for _, file in files)
    for log, file in files:
        result = results.get(file.name, LogppError("it is an archive now"))
        if isinstance(result, LogppError):
            cause = str(result).removeprefix(f"{file.name}: ")
            raise LogppError(f"nothing is changed, as the lines of {file.name} are needed: {cause}")
        checksums = [own.keys["file"]["checksum"] for own in (result.log, result.as_written) if own]
        if log.keys["file"]["checksum"] not in checksums:
            months = " --rebuild ".join(sorted(months_of([*log.days, *result.log.days])))
            raise LogppError(
                f"nothing is changed, as the lines of {file.name} are needed, and now give other "
                f"events; run once with --rebuild {months}"
            )
        readings[log.number] = result
    return readings


def clear_staging(readings: Readings, but: Collection[str] = ()) -> None:
    """Remove the staged readings, except those of the logs named in `but`."""
    kept = {home for home, names in readings.homes.items() if all(name in but for name in names)}
    homes = {f"{layout.STAGING}/{name}" for name in layout.entries(layout.STAGING)}
    # Freeing a large file may wait for the disk, and those waits can overlap.
    with ThreadPoolExecutor(8) as pool:
        pool.map(partial(layout.discard, quietly=True), homes - kept)


def clear_unfinished() -> None:
    """Free the space that an interrupted run took."""
    for home in (f"{layout.STAGING}/{name}" for name in layout.entries(layout.STAGING)):
        attempts = layout.entries(home) if os.path.isdir(home) else []
        if not any(os.path.exists(f"{home}/{attempt}/{_RESULT}") for attempt in attempts):
            layout.discard(home, quietly=True)


def _doubts_about(listing: Listing, state: State) -> list[str]:
    place = state.settings.logs
    doubts = [
        f"{name}: warning: {reason}, so it is not read"
        for name, reason in listing.passed_over.items()
        if reason == "not a regular file"
    ]
    if not listing.logs and not listing.passed_over and is_url(place):
        doubts.append(f"{place}: warning: no object has this prefix, so there are no logs")
    elif not listing.logs and not state.ledger.book and not layout.months_on_disk():
        doubts.append(f"no logs yet in {place or os.path.abspath(layout.LOGS)}")
    return doubts


def _files_to_read(book: Book, files: Mapping[str, Arrival], orders: Orders) -> list[Arrival]:
    changed = [file for name, file in files.items() if not book.knows(name, file.stamp)]
    if (
        orders.forget
    ):  # It counts no new log. But a log that was put back looks new until it is read.
        known = {name for log in book.every_log() for name in log.names}
        return [file for file in changed if file.name in known]
    if not orders.rebuild:
        return changed
    in_files = holders(book, files)
    for log in book.every_log():
        # Today's formats may find lines of any month among the rejected lines.
        is_needed = has_many_rejected(log) or months_of(log.days).intersection(orders.rebuild)
        if is_needed and log.number in in_files:
            changed.append(files[in_files[log.number]])
    return changed


def _as_the_book_knows_it(reading: Reading, book: Book, budget: int) -> Reading:
    """A log whose lines have a prefix has two sets of keys. Take the set with more known lines."""
    if not reading.as_written:
        return reading
    known = book.logs_on(days_of([reading.log]))
    offers = [Choice(log, every_line(log)) for log in known]
    both = [Choice(log, every_line(log)) for log in (reading.log, reading.as_written)]
    plain, as_written = paired(offers, both, budget, only_once=False)
    if as_written.bit_count() > plain.bit_count() or any(log.legacy is not None for log in known):
        return reading._replace(log=reading.as_written)
    return reading


class _Reader:
    """Gives each file to a task, unless staging has its reading already."""

    def __init__(
        self,
        book: Book,
        settings: Settings,
        runner: Runner,
        staging: str,
        edition: int = EDITION,
        resumes: bool = False,
    ) -> None:
        self._book, self._resumes = book, resumes
        self._settings, self._runner, self._staging = settings, runner, staging
        self._method = method_of(settings, edition)
        if book.head.legacy:
            from logpp_filters.store.legacy.watching import watcher_for

            self._method = self._method._replace(new_watcher=watcher_for(book))
        self._counted = frozenset(name for name in counted_names(book) if why_no_log(name))
        suffixes = settings.suffix_list and os.path.getmtime(settings.suffix_list)
        self._rules = (
            self._method[:2],
            edition,
            suffixes,
            book.head.legacy,
            settings.ignore,
            schema.TABLES,
        )
        self.homes: dict[str, Collection[str]] = {}

    def read(
        self, logs: Iterable[Arrival]
    ) -> tuple[dict[str, Reading | LogppError], dict[str, _Staged]]:
        """Return each log's reading or failure, and what the new archives gave."""
        files: dict[Arrival, set[str]] = {}  # With the logs that are wanted of each archive.
        for log in logs:
            files.setdefault(log.archive or log, set()).update([log.name] if log.archive else [])
        readings: dict[str, Reading | LogppError] = {}
        archives = {}
        for file, staged in self._staged(files).items():
            names = files[file] or {file.name}
            if isinstance(staged, LogppError):
                readings |= dict.fromkeys(names, staged)
            elif files[file] or file.name in staged.readings:
                lost = LogppError(staged.damage or f"it is no longer in {file.name}")
                readings |= {name: staged.readings.get(name, lost) for name in names}
            else:
                archives[file.name] = staged
        return readings, archives

    def _staged(self, files: Mapping[Arrival, set[str]]) -> dict[Arrival, _Staged | LogppError]:
        if not files:
            return {}
        results: dict[Arrival, _Staged | LogppError] = {}
        unread = {}
        rules = xxh3_128_hexdigest(ascii((self._rules, self._method.client_lists())).encode())
        for group in self._groups(files):
            inputs = [(file, names, earlier and earlier.text) for file, names, earlier in group]
            name = xxh3_128_hexdigest(ascii((__version__, inputs, rules)).encode())
            home = f"{self._staging}/log-{name}"
            self.homes[home] = [name for own in group for name in own.names or [own.file.name]]
            if staged := _finished(home):
                results.update(zip((own.file for own in group), staged, strict=True))
            else:
                layout.discard(home, quietly=True)
                unread[home] = group
        at_once, memory = self._runner.share_out(len(unread), self._settings.max_memory)
        is_wanted = partial(is_log, self._settings.ignore, self._counted)
        how = (is_wanted, self._method, table_budget(memory))
        tasks = [
            Task(partial(_read_all, group, *how), sum(own.file.size for own in group), home)
            for home, group in unread.items()
        ]
        done = self._runner.run("process", tasks, at_once)
        for group, of_task in zip(unread.values(), done, strict=True):
            each = [of_task] * len(group) if isinstance(of_task, LogppError) else of_task
            results.update(zip((own.file for own in group), each, strict=True))
        return results

    def _groups(self, files: Mapping[Arrival, set[str]]) -> Iterator[list[_Wanted]]:
        """Yield the files of each task. Small files share one, if there are many."""
        small = []
        for file, names in sorted(files.items(), key=lambda entry: entry[0].name):
            earlier = self._book.log_in(file.name) if self._resumes and not names else None
            wanted = _Wanted(file, sorted(names), earlier if earlier and earlier.bookmark else None)
            if file.size < _SMALL:
                small.append(wanted)
            else:
                yield [wanted]
        size = max(1, len(small) // (_LEAST_TASKS * self._runner.width()))
        yield from (small[start : start + size] for start in range(0, len(small), size))


def _read_all(
    group: Sequence[_Wanted], is_wanted: _IsWanted, method: Method, budget: int, directory: str
) -> list[_Staged | LogppError]:
    """A task. Its results are kept for a later run only if every file could be read."""
    results: list[_Staged | LogppError] = []
    for number, wanted in enumerate(group):
        try:
            results.append(_read(wanted, is_wanted, method, budget, f"{directory}/{number}"))
        except LogppError as error:
            results.append(error)
    records = [_as_json(own) for own in results if isinstance(own, _Staged)]
    if len(records) == len(group):
        written(f"{directory}/{_RESULT}", [record_bytes({"files": records})])
    return results


def _read(wanted: _Wanted, is_wanted: _IsWanted, method: Method, budget: int, stem: str) -> _Staged:
    (file, names, earlier), readings = wanted, {}
    passed_over, damage = dict[str, str](), None
    every = members(Content(file), partial(is_wanted, passed_over), BLOCK)
    try:
        for number, log in enumerate(_members_named(file, names) if names else every):
            readings[log.name] = read_log(log, method, budget, f"{stem}-{number}.", earlier)
    except CannotResume:
        return _read(wanted._replace(earlier=None), is_wanted, method, budget, stem)
    except DamagedInput as error:
        damage = str(error)
    return _Staged(readings, passed_over, damage)


def _as_json(staged: _Staged) -> dict[str, Any]:
    readings = {name: reading.to_json() for name, reading in staged.readings.items()}
    return staged._asdict() | {"readings": readings}


def _members_named(file: Arrival, names: Collection[str]) -> Iterator[Member]:
    """Yield these logs of an archive, and read no further."""
    ways = {name[: match.start()] for name in names for match in re.finditer(r"/|\Z", name)}
    found = members(Content(file), ways.__contains__, BLOCK)
    yield from islice((log for log in found if log.name in names), len(names))


def _finished(home: str) -> list[_Staged] | None:
    for attempt in layout.entries(home):
        with suppress(LogppError, OSError):
            found = []
            for fields in read_record(f"{home}/{attempt}/{_RESULT}").get("files", ()):
                readings = {name: Reading.from_json(r) for name, r in fields["readings"].items()}
                found.append(_Staged(**fields)._replace(readings=readings))
            if found and all(_is_whole(r) for own in found for r in own.readings.values()):
                return found
    return None


def _is_whole(reading: Reading) -> bool:
    """Nothing in staging is synced, so every checksum must hold. Events with a second link have
    become a processed file."""
    paths = (piece.staged["path"] for piece in reading.pieces if piece.staged)
    links = [os.stat(path).st_nlink for path in paths if path]
    return max(links, default=1) == 1 and not any(map(fault, reading.files()))
