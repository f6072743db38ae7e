"""Which log files can be deleted with nothing lost."""

import gzip
import os
import re
import time
import zlib
from collections import defaultdict
from collections.abc import Collection, Sequence
from contextlib import suppress

from logpp_filters.parsing.file_names import stem
from logpp_filters.reports.commit import Committed, read_commit
from logpp_filters.store import layout
from logpp_filters.store.arrivals import Arrival, arrivals
from logpp_filters.store.ledger import audit
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.ledger.commits import Ledger
from logpp_filters.store.ledger.lag import OLDER, find_lag
from logpp_filters.store.linesets import size_of
from logpp_filters.store.records import Log, days_of, has_many_rejected
from logpp_filters.store.settings import Settings
from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.sources import PIECE, is_url

_QUIET_SECONDS = 24 * 3600  # A server may still write to an uncompressed file that is newer.
# Compressed data has these bytes, and text has not. A crash leaves NULs, and colours need ESC.
_BINARY = rb"[\x01-\x08\x0e-\x1a\x1c-\x1f]"


def deletable_paths(settings: Settings) -> list[str]:
    """Return the full path, or the URL, of each log file that can be deleted with nothing lost."""
    names, damaged = read_commit("", lambda commit: _deletable(commit, settings))
    if damaged:
        warn(f"{', '.join(damaged)}: warning: logpp check finds a fault, so the logs are kept")
    return [name if is_url(name) else os.path.abspath(name) for name in names]


def _deletable(commit: Committed, settings: Settings) -> tuple[list[str], list[str]]:
    """Return the deletable files, and the months whose damage holds other files back."""
    book = commit.book
    if os.path.exists(layout.LEDGER) and find_lag(commit.ledger):
        raise LogppError(f"no log is deletable, as {OLDER}; see logpp check")
    if commit.old:
        raise LogppError("no log is deletable until logpp run has migrated this base")
    every_log = book.every_log()
    if any(audit.bookkeeping(commit.ledger, book, every_log)):
        raise LogppError("no log is deletable, as the ledger does not add up; see logpp check")
    members_of = defaultdict[str, list[Arrival]](list)  # An archive holds several logs.
    for member in arrivals(settings, book).logs.values():
        members_of[(member.archive or member).name].append(member)
    open_files, months_of = _open_for_writing(), {}
    # The target of a link is kept too. The link's own real path is that target.
    linked = {os.path.realpath(name) for name in members_of if os.path.islink(name)}
    for name, members in members_of.items():
        if not all(_is_read(member, book) for member in members) or not _was_read_whole(name, book):
            continue
        logs = [log for member in members if (log := book.log_in(member.name))]  # Unless empty.
        if not logs or not all(map(_has_given_all, logs)):
            continue
        if is_url(name) or (
            os.path.realpath(name) not in linked and _is_finished(name, open_files)
        ):
            months_of[name] = {day[:7] for log in logs for day in log.days}
    # Mending a month that lacks lines, has too many, or is damaged, may need any of its logs.
    wrong = {day[:7] for day in (*book.head.left_out, *book.head.excess)}
    damaged = _failing_check(set().union(*months_of.values()) - wrong, commit.ledger, every_log)
    needed = wrong.union(damaged)
    return sorted(name for name in months_of if not months_of[name] & needed), damaged


def _is_read(file: Arrival, book: Book) -> bool:
    return book.knows(file.name, file.stamp) and file.name not in book.head.failed


def _has_given_all(log: Log) -> bool:
    if not log.lines or log.salvaged or size_of(log.forgotten) or has_many_rejected(log):
        return False
    return not log.rejected or _is_plain_text(log.rejects_path)


def _is_plain_text(rejects_path: str | None) -> bool:
    """Say whether a log's rejected lines are at hand, and hide no compressed log.

    Release 1.2 took gzip after a file's text for a few damaged lines.
    """
    if not rejects_path:
        return False
    try:
        with gzip.open(rejects_path) as file:
            while piece := file.read(PIECE):
                if re.search(_BINARY, piece):
                    return False
    except (OSError, EOFError, zlib.error):
        return False
    return True


def _failing_check(months: Collection[str], ledger: Ledger, every_log: Sequence[Log]) -> list[str]:
    """Read the stored files of these months, as `logpp check` does."""
    logs_of = defaultdict[str, list[Log]](list)
    for log in every_log:
        for month in {day[:7] for day in days_of([log])}:
            logs_of[month].append(log)
    failing = []
    for month in sorted(months):
        only_month = {name: record for name, record in ledger.months.items() if name == month}
        part = ledger._replace(months=only_month)
        if any(any(task.findings()) for task in audit.of_files(part, logs_of[month])):
            failing.append(month)
    return failing


def _was_read_whole(name: str, book: Book) -> bool:
    archive = book.head.archives.get(name)
    return not archive or not (archive["passed_over"] or archive.get("salvaged"))


def _is_finished(name: str, open_files: set[tuple[int, int]]) -> bool:
    try:
        status = os.stat(name)
    except FileNotFoundError:
        return False
    is_packed = stem(name) != name or name.lower().endswith((".tar", ".tgz", ".zip"))
    # A second name of an uncompressed file may be the one that a server writes to.
    is_quiet = time.time() - status.st_mtime > _QUIET_SECONDS and status.st_nlink == 1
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
