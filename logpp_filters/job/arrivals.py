"""The logs that are there now, in a directory or a bucket, and the files that are no logs."""

import os
import re
import stat
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple
from zlib import crc32

from logpp_filters.job.settings import FILE, Settings
from logpp_filters.store import layout
from logpp_filters.store.names import is_named_by
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.sources import PIECE, Replayable, is_url, raw_pieces

UNREADABLE = "unreadable"
_TAIL = 4096
_AHEAD = 16 * PIECE  # Asked for in advance, so that a busy core never waits for the disk.
_SUM = r"(?:md5|sha[0-9]*|b2|b3|check)"
_NO_LOGS = {
    "an unfinished download": r".*\.(?:te?mp|part|partial|filepart|crdownload|download|aria2)",
    "checksums": rf"{_SUM}sums?(?:\.\w+)?|.*\.(?:{_SUM}(?:sums?)?(?:\.txt)?|asc|sig)",
    "a README": r"read_?me(?:\.\w+)*",
    "a Handle server's other log": r"(?:.*[-_.])?(?:error|extra)\.log(?:[-_.].*)?",
}


class Arrival(NamedTuple):
    """`name` is its path or URL. `stamp` changes when its content does, and costs little."""

    name: str
    stamp: str
    size: int


class Listing(NamedTuple):
    logs: dict[str, Arrival]
    passed_over: dict[str, str]  # Why, by name. Hidden files are not even listed.


class Moved(LogppError):
    """A file is no longer the one that was listed."""


def arrivals(settings: Settings, counted: Sequence[str] = ()) -> Listing:
    """List the logs. A name in `counted` has held a log, so only a setting passes it over."""
    listing, place, known = Listing({}, {}), settings.logs, set(counted)

    def is_wanted(name: str) -> bool:
        if reason := _why_no_log(name, settings.ignore, name in known):
            listing.passed_over[name] = reason
        return not reason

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
    return listing


def _why_no_log(name: str, ignore: Sequence[str], known: bool) -> str | None:
    if ignore and is_named_by(name, ignore):
        return f"ignored by {FILE}"
    own = name.rpartition("/")[2]
    reasons = (why for why, pattern in _NO_LOGS.items() if re.fullmatch(pattern, own, re.I | re.S))
    return None if known else next(reasons, None)


def _in_directory(
    directory: str, seen: set[str], is_wanted: Callable[[str], bool], others: dict[str, str]
) -> Iterator[Arrival]:
    if (real := os.path.realpath(directory)) in seen:
        return
    seen.add(real)
    for name in sorted(os.listdir(directory)):
        path = f"{directory}/{name}"
        if name.startswith(".") or name == "lost+found":
            continue
        if os.path.isdir(path):
            if not re.fullmatch(_NO_LOGS["an unfinished download"], name, re.I) or is_wanted(path):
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
                tail = _tail(file.fileno(), status.st_size)
        except OSError:
            if os.path.lexists(path):
                yield Arrival(path, UNREADABLE, 0)  # Reading it will say why.
            continue
        yield Arrival(path, f"{status.st_size}-{status.st_mtime_ns}-{tail}", status.st_size)


def _tail(descriptor: int, size: int) -> str:
    """Some downloaders keep the time, and a repair may keep the size. Gzip ends in a CRC."""
    return f"{crc32(os.pread(descriptor, min(size, _TAIL), max(0, size - _TAIL))):08x}"


def _in_bucket(url: str, is_wanted: Callable[[str], bool]) -> Iterator[Arrival]:
    from logpp_filters.streams.s3 import Folder

    folder = Folder(url)
    for name, tag, _, size in folder.objects():
        hidden = any(part.startswith(".") for part in name.split("/"))
        if not name.endswith("/") and not hidden and is_wanted(folder.url + name):
            yield Arrival(folder.url + name, f"{size}-{tag}", size)


class Content(Replayable):
    """A log's bytes as they were when it was listed. What it has gained since waits for a run."""

    def __init__(self, arrival: Arrival, on_read: Callable[[int], None] | None = None) -> None:
        self.name, self._arrival, self._on_read = arrival.name, arrival, on_read

    def __iter__(self) -> Iterator[bytes]:
        done = 0
        for piece in raw_pieces(self.name) if is_url(self.name) else self._local_pieces():
            done += len(piece)
            if self._on_read:
                self._on_read(done)
            yield piece

    def _local_pieces(self) -> Iterator[bytes]:
        _, stamp, size = self._arrival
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
        if _tail(descriptor, self._arrival.size) != self._arrival.stamp.rpartition("-")[2]:
            raise Moved(f"{self.name}: it changed while it was read")
