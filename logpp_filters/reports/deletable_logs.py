"""Which log files can be deleted with nothing lost."""

import os
import time
from collections import defaultdict
from contextlib import suppress

from logpp_filters.store.arrivals import Arrival, Listing
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.linesets import size_of
from logpp_filters.store.names import stem
from logpp_filters.store.records import has_many_rejected
from logpp_filters.streams.sources import is_url

_QUIET_SECONDS = 24 * 3600  # A server may still write to an uncompressed file that is newer.


def deletable(listing: Listing, book: Book) -> list[str]:
    """Return the names of the files whose lines are all counted, and that nothing writes to."""
    logs_in = defaultdict[str, list[Arrival]](list)  # An archive holds several.
    for log in listing.logs.values():
        logs_in[(log.archive or log).name].append(log)
    open_files = _open_for_writing()
    return sorted(
        name
        for name, logs in logs_in.items()
        if all(_is_counted(log, book) for log in logs)
        and _was_read_whole(name, book)
        and (is_url(name) or _is_finished(name, open_files))
    )


def _is_counted(file: Arrival, book: Book) -> bool:
    if not book.knows(file.name, file.stamp) or file.name in book.head["failed"]:
        return False
    if not (log := book.log_in(file.name)):
        return True  # The file is empty.
    # Mending a month that lacks lines, or has too many, may need any of the month's logs.
    wrong_months = {day[:7] for day in (*book.head["left_out"], *book.head["excess"])}
    is_needed = any(day[:7] in wrong_months for day in log["days"])
    return not (is_needed or log["salvaged"] or size_of(log["forgotten"]) or has_many_rejected(log))


def _was_read_whole(name: str, book: Book) -> bool:
    archive = book.head["archives"].get(name)
    return not archive or not (archive["passed_over"] or archive.get("salvaged"))


def _is_finished(name: str, open_files: set[tuple[int, int]]) -> bool:
    try:
        status = os.stat(name)
    except FileNotFoundError:
        return False
    is_packed = stem(name) != name or name.lower().endswith((".tar", ".tgz", ".zip"))
    is_quiet = time.time() - status.st_mtime > _QUIET_SECONDS
    return (is_packed or is_quiet) and (status.st_dev, status.st_ino) not in open_files


def _open_for_writing() -> set[tuple[int, int]]:
    """Return the device and the inode of each file that a process is seen to write to, on Linux."""
    from glob import glob

    found = set()
    for link in glob("/proc/[0-9]*/fd/*"):
        with suppress(OSError):
            if os.lstat(link).st_mode & 0o200:  # The link's mode says how the file was opened.
                found.add(((status := os.stat(link)).st_dev, status.st_ino))
    return found
