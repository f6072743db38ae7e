"""The files that are there now, in a directory or a bucket, and which log each holds.

A name tells a log's source, and never which of its lines count.
"""

import os
import re
import stat
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple
from zlib import crc32

from logpp_filters.parsing.file_names import UNFINISHED, why_no_log
from logpp_filters.store import layout
from logpp_filters.store.ledger.book import Book, LogFile, numbered, reference
from logpp_filters.store.records import Log
from logpp_filters.store.settings import FILE, Grouping, Settings, is_named_by
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.sources import PIECE, Replayable, is_url, raw_pieces
from logpp_filters.streams.tasks import report_done

UNREADABLE = "unreadable"
_TAIL = 4096
_AHEAD = 16 * PIECE  # Asked for in advance, so that a busy core never waits for the disk.


class Arrival(NamedTuple):
    """`name` is its path or URL. `stamp` changes when its content does, and costs little."""

    name: str
    stamp: str
    size: int
    archive: "Arrival | None" = None  # The file that holds it. Its name is then only a label.


class Listing(NamedTuple):
    logs: dict[str, Arrival]
    passed_over: dict[str, str]  # Why, by name. Only an archive's hidden files are listed.


def arrivals(settings: Settings, book: Book) -> Listing:
    """List the logs. An archive that has been read stands for those in it."""
    listing, place = Listing({}, {}), settings.logs
    is_wanted = partial(is_log, settings.ignore, counted_names(book), listing.passed_over)
    if place and is_url(place):
        found = _in_bucket(place, is_wanted)
    elif place is None and not os.path.lexists(layout.LOGS):
        return listing
    else:
        # One directory must give one set of names, however it is reached.
        ours = place is None or os.path.realpath(place) == os.path.realpath(layout.LOGS)
        directory = layout.LOGS if ours else os.path.realpath(place or "")
        found = _in_directory(directory, set(), is_wanted, listing.passed_over)
    listing.logs.update((arrival.name, arrival) for arrival in found)
    return with_members(listing, book, settings)


def with_members(listing: Listing, book: Book, settings: Settings) -> Listing:
    """Return the listing with the logs of each known archive in that archive's place."""
    listing = Listing(dict(listing.logs), dict(listing.passed_over))
    for name, archive in book.head.archives.items():
        file = listing.logs.get(name)
        if file and (file.stamp, list(settings.ignore)) == (archive["stamp"], archive["ignore"]):
            del listing.logs[name]
            for own in archive["logs"]:
                listing.logs[own] = Arrival(own, f"{file.stamp} {own}", 0, file)
            listing.passed_over.update(archive["passed_over"])
    return listing


def counted_names(book: Book) -> frozenset[str]:
    return frozenset(name for name, file in book.head.files.items() if file["log"])


def is_log(
    ignore: Sequence[str], counted: Collection[str], passed_over: dict[str, str], name: str
) -> bool:
    """Say whether to read a file. If not, put the reason in `passed_over`.

    A name in `counted` has held a log before, so only the setting `ignore` passes it over.
    """
    if ignore and is_named_by(name, ignore):
        passed_over[name] = f"ignored by {FILE}"
    elif name not in counted and (reason := why_no_log(name)):
        passed_over[name] = reason
    return name not in passed_over


def _in_directory(
    directory: str, seen: set[str], is_wanted: Callable[[str], bool], others: dict[str, str]
) -> Iterator[Arrival]:
    if (real := os.path.realpath(directory)) in seen:
        return
    seen.add(real)
    try:
        names = sorted(os.listdir(directory))
    except OSError:
        if len(seen) == 1:  # It is the whole folder of logs.
            raise
        yield from [Arrival(directory, UNREADABLE, 0)] if is_wanted(f"{directory}/") else []
        return
    for name in names:
        path = f"{directory}/{name}"
        if name.startswith(".") or name == "lost+found":
            continue
        if os.path.isdir(path):
            if not re.fullmatch(UNFINISHED, name, re.I) or is_wanted(path):
                yield from _in_directory(path, seen, is_wanted, others)
            continue
        if not is_wanted(path):
            continue
        try:
            if not stat.S_ISREG(os.stat(path).st_mode):
                others[path] = "not a regular file"
                continue
            with open(path, "rb", buffering=0) as file:
                status = os.fstat(file.fileno())
                tail = _tail_of(file.fileno(), status.st_size)
        except OSError as error:
            if not isinstance(error, FileNotFoundError) or os.path.lexists(path):
                yield Arrival(path, UNREADABLE, 0)  # Reading it will say why.
            continue
        yield Arrival(path, f"{status.st_size}-{status.st_mtime_ns}-{tail}", status.st_size)


def _tail_of(descriptor: int, size: int) -> str:
    """Return a checksum of a file's last bytes, which in gzip hold a CRC of all its content.

    Time and size are not enough: some downloaders keep the time, and an edit may keep the size.
    """
    return f"{crc32(os.pread(descriptor, min(size, _TAIL), max(0, size - _TAIL))):08x}"


def _in_bucket(url: str, is_wanted: Callable[[str], bool]) -> Iterator[Arrival]:
    from logpp_filters.streams.s3 import Folder

    folder = Folder(url)
    for name, tag, _, size in folder.objects():
        hidden = any(part.startswith(".") for part in name.split("/"))
        if not name.endswith("/") and not hidden and is_wanted(folder.url + name):
            yield Arrival(folder.url + name, f"{size}-{tag}", size)


class Moved(LogppError):
    """A file is no longer the one that was listed."""


class Content(Replayable):
    """A log's bytes as they were when it was listed. What it has gained since waits for a run."""

    def __init__(self, arrival: Arrival) -> None:
        self.name, self._arrival = arrival.name, arrival

    def __iter__(self) -> Iterator[bytes]:
        done = 0
        for piece in raw_pieces(self.name) if is_url(self.name) else self._local_pieces():
            done += len(piece)
            report_done(done)
            yield piece

    def _local_pieces(self) -> Iterator[bytes]:
        stamp, size = self._arrival.stamp, self._arrival.size
        try:
            with open(self.name, "rb", buffering=0) as file:
                self._verify(file.fileno())
                for at in range(0, size, 2 * PIECE):
                    if at % _AHEAD == 0 and size > _AHEAD and hasattr(os, "posix_fadvise"):
                        os.posix_fadvise(file.fileno(), at, 2 * _AHEAD, os.POSIX_FADV_WILLNEED)
                    yield os.pread(file.fileno(), min(2 * PIECE, size - at), at)
                self._verify(file.fileno())
        except FileNotFoundError as error:
            kind = LogppError if stamp == UNREADABLE else Moved
            raise kind(f"{self.name}: {error.strerror}") from error
        except OSError as error:
            raise LogppError(f"{self.name}: {error.strerror}") from error

    def _verify(self, descriptor: int) -> None:
        if _tail_of(descriptor, self._arrival.size) != self._arrival.stamp.rpartition("-")[2]:
            raise Moved(f"{self.name}: it changed while it was read")


def holders(book: Book, files: Mapping[str, Arrival]) -> dict[int, str]:
    """Return a file for each log that is in one now, by the log's number."""
    known = (name for name, file in files.items() if book.knows(name, file.stamp))
    references = ((book.head.files[name]["log"], name) for name in known)
    return {int(own.rpartition(" ")[2]): name for own, name in references if own}


def with_name(log: Log, name: str, generation: int, grouping: Grouping) -> Log:
    """Return the log with this as its latest name."""
    names = {other: when for other, when in log.names.items() if other != name}
    return grouped(log._replace(names=names | {name: generation}), grouping)


def grouped(log: Log, grouping: Grouping) -> Log:
    """Set a log's source and `separate` by its names."""
    is_separate = any(map(grouping.is_separate, log.names))
    return log._replace(source=grouping.source_of_log(log.names), separate=is_separate)


def with_renames(book: Book, files: Mapping[str, Arrival], grouping: Grouping) -> Book:
    """Notice renamed files, so that they are not read again.

    A file was renamed if its stamp has left a known name and appears under another name.
    """
    stamps, known = {name: file.stamp for name, file in files.items()}, dict(book.head.files)
    left = {f["stamp"]: name for name, f in known.items() if stamps.get(name) != f["stamp"]}
    renamed, logs = {}, dict[int, Log]()
    for name, stamp in stamps.items():
        if stamp in left and not book.knows(name, stamp) and (log := book.log_in(left[stamp])):
            log = logs.get(log.number, log)
            log = log._replace(names={**log.names, left[stamp]: 0})
            logs[log.number] = with_name(log, name, book.generation, grouping)
            known.pop(left[stamp], None)
            renamed[name] = LogFile(stamp=stamp, log=reference(log))
    return book.with_logs(logs.values()).with_head(files=known | renamed)


def without_gone_files(book: Book, files: Mapping[str, Arrival], place: str) -> Book:
    """`files` are those in `place`. A file in another place may well be there still."""
    there = {*files, *(file.archive.name for file in files.values() if file.archive)}

    def is_there(name: str) -> bool:
        if name in there:
            return True
        if is_url(name) or name.startswith(f"{place}/"):
            return not name.startswith(place)
        return os.path.lexists(name)

    return book.with_head(
        files={name: file for name, file in book.head.files.items() if is_there(name)},
        archives={name: archive for name, archive in book.head.archives.items() if is_there(name)},
    )


def regrouped(book: Book, grouping: Grouping) -> Book:
    """Apply a change of the settings `sources` and `separate` to all logs.

    If files of different sources held one log, each further source gets a log of its own.
    """
    settings = [[[name, [*own]] for name, own in grouping.sources.items()], [*grouping.separate]]
    if list(book.head.grouping) == settings:
        return book
    logs, files, number = [], dict(book.head.files), book.head.last_number
    for log in (grouped(log, grouping) for log in book.every_log()):
        by_source: dict[str | None, dict[str, int]] = {log.source: {}}
        for name, when in log.names.items():
            source = grouping.source_of(name) if when and not log.retired else None
            by_source.setdefault(source or log.source, {})[name] = when
        logs.append(log._replace(names=by_source.pop(log.source)))
        for names in by_source.values():
            number += 1
            twin = numbered(log._replace(names=names, pieces=(), original=0), number)
            logs.append(grouped(twin, grouping))
            for name in names:
                if name in files and files[name]["log"] == reference(log):
                    files[name] = LogFile(stamp=files[name]["stamp"], log=reference(twin))
    return book.with_logs(logs).with_head(grouping=settings, files=files)


def logs_named(
    typed: str, logs: Mapping[str, Log], book: Book, settings: Settings, caller: str
) -> dict[str, Log]:
    """Return those of the logs that a user's name stands for. An archive's stands for all in it.

    A relative name may start from the base, from its logs, or from the directory `caller`.
    """
    path = os.path.join(caller, typed)
    path = os.path.join(os.path.realpath(os.path.dirname(path)), os.path.basename(path))
    place, own = settings.logs or layout.LOGS, typed.removeprefix(f"{layout.LOGS}/")
    spellings = [
        typed,
        f"{place.removesuffix('/')}/{own}",
        f"{os.path.realpath(place)}/{own}",
        path,
        f"{layout.LOGS}/{os.path.relpath(path, os.path.realpath(layout.LOGS))}",
    ]
    if name := next((name for name in spellings if name in logs), None):
        return {name: logs[name]}
    for archive in filter(None, map(book.head.archives.get, spellings)):
        if members := {name: logs[name] for name in archive["logs"] if name in logs}:
            return members
    # Logs that were read with --logs have their whole path or URL as their name.
    found = {name: log for name, log in logs.items() if name.endswith(f"/{own}")}
    if len({log.number for log in found.values()}) > 1:
        raise LogppError(
            f"{typed}: several logs have this name; logpp status --list shows the logs"
        )
    return found
