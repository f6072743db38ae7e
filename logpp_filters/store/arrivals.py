"""The logs that are there now, in a directory or a bucket, and the files that are no logs."""

import os
import re
import stat
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import NamedTuple
from zlib import crc32

from logpp_filters.parsing.file_names import UNFINISHED, why_no_log
from logpp_filters.store import layout
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.names import is_named_by
from logpp_filters.store.settings import FILE, Settings
from logpp_filters.streams.sources import is_url

UNREADABLE = "unreadable"
_TAIL = 4096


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
    list_members(listing, book, settings)
    return listing


def list_members(listing: Listing, book: Book, settings: Settings) -> None:
    for name, archive in book.head["archives"].items():
        file = listing.logs.get(name)
        if file and (file.stamp, list(settings.ignore)) == (archive["stamp"], archive["ignore"]):
            del listing.logs[name]
            for own in archive["logs"]:
                listing.logs[own] = Arrival(own, f"{file.stamp} {own}", 0, file)
            listing.passed_over.update(archive["passed_over"])


def counted_names(book: Book) -> frozenset[str]:
    return frozenset(name for name, file in book.head["files"].items() if file["log"])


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
                tail = tail_of(file.fileno(), status.st_size)
        except OSError as error:
            if not isinstance(error, FileNotFoundError) or os.path.lexists(path):
                yield Arrival(path, UNREADABLE, 0)  # Reading it will say why.
            continue
        yield Arrival(path, f"{status.st_size}-{status.st_mtime_ns}-{tail}", status.st_size)


def tail_of(descriptor: int, size: int) -> str:
    """Return a checksum of a file's last bytes, which in gzip hold a CRC of all its content.

    Time and size are not enough: some downloaders keep the time, and a repair may keep the size.
    """
    return f"{crc32(os.pread(descriptor, min(size, _TAIL), max(0, size - _TAIL))):08x}"


def _in_bucket(url: str, is_wanted: Callable[[str], bool]) -> Iterator[Arrival]:
    from logpp_filters.streams.s3 import Folder

    folder = Folder(url)
    for name, tag, _, size in folder.objects():
        hidden = any(part.startswith(".") for part in name.split("/"))
        if not name.endswith("/") and not hidden and is_wanted(folder.url + name):
            yield Arrival(folder.url + name, f"{size}-{tag}", size)
