"""The logs that are there now, in a directory or a bucket."""

import os
import stat
from collections.abc import Iterator
from typing import NamedTuple
from zlib import crc32

from logpp_filters.job import layout
from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.sources import is_url

_PARTIAL = (".tmp", ".part")
_TAIL = 4096


class Arrival(NamedTuple):
    """`name` is its path or URL. `stamp` changes when its content does, and costs little."""

    name: str
    stamp: str
    modified: int
    size: int


def arrivals(place: str | None) -> dict[str, Arrival]:
    """List the logs at `place` (by default in logs/), less hidden files and partial downloads."""
    if place and is_url(place):
        found = _in_bucket(place)
    elif place is None and not os.path.lexists(layout.LOGS):
        return {}
    else:
        # One directory must give one set of names, however it is reached.
        ours = place is None or os.path.realpath(place) == os.path.realpath(layout.LOGS)
        found = _in_directory(layout.LOGS if ours else os.path.realpath(place or ""), set())
    return {arrival.name: arrival for arrival in found}


def _is_finished(name: str) -> bool:
    return not name.startswith(".") and not name.lower().endswith(_PARTIAL)


def _in_directory(directory: str, seen: set[str]) -> Iterator[Arrival]:
    if (real := os.path.realpath(directory)) in seen:
        return
    seen.add(real)
    for name in filter(_is_finished, sorted(os.listdir(directory))):
        path = f"{directory}/{name}"
        if os.path.isdir(path):
            if name != "lost+found":
                yield from _in_directory(path, seen)
            continue
        try:
            status = os.stat(path)
            if not stat.S_ISREG(status.st_mode):
                warn(f"{path}: warning: not a regular file, so it is not read")
                continue
            # Some downloaders keep the time, and a repair may keep the size. Gzip ends in a CRC.
            with open(path, "rb", buffering=0) as file:
                tail = crc32(os.pread(file.fileno(), _TAIL, max(0, status.st_size - _TAIL)))
        except OSError:
            if os.path.lexists(path):
                yield Arrival(path, "unreadable", 0, 0)  # logpp-parse will say why.
            continue
        size, modified = status.st_size, status.st_mtime_ns
        yield Arrival(path, f"{size}-{modified}-{tail:08x}", modified, size)


def _in_bucket(url: str) -> Iterator[Arrival]:
    if not url.startswith("s3://"):
        raise LogppError(f"{url}: logs can be listed in a directory or at s3://BUCKET/PREFIX/")
    from logpp_filters.streams.s3 import Folder

    folder = Folder(url)
    for name, tag, modified, size in folder.objects():
        if not name.endswith("/") and all(map(_is_finished, name.split("/"))):
            yield Arrival(folder.url + name, f"{size}-{tag}", modified, size)
