"""A month's files in processed/ and aggregated/: noticing changes, and drafting new versions."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from itertools import chain
from typing import NamedTuple

from logpp_filters.counts.engine import day_runs
from logpp_filters.store import layout, schema
from logpp_filters.store.files import (
    File,
    Move,
    described,
    fault,
    link_or_copy,
    stream_range,
    written,
)
from logpp_filters.store.records import Days, Month, Output, Piece
from logpp_filters.streams.drafts import draft_path, keep_mode, remove, sync
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.output import start_writing, write_all

_STEP = 16 << 20
_LOGPPJ_COLUMNS = 7  # Our own events have six.


class Members(NamedTuple):
    """Some gzip members in a file."""

    path: str
    start: int
    size: int
    content: bytes | None = None  # In place of the file, if they are few.


def draft_processed(month: str, parts: Sequence[Members]) -> list[Move]:
    """Draft the file with as little copying as is safe. Return the moves that put it in place."""
    path = layout.processed(month)
    if not parts:
        return [(None, path)] if os.path.lexists(path) else []
    old = os.path.getsize(path) if os.path.exists(path) else 0
    kept = count = 0
    while count < len(parts) and parts[count][:2] == (path, kept):
        kept, count = kept + parts[count].size, count + 1
    if old and kept == old and count == len(parts):
        return []
    os.makedirs("processed", exist_ok=True)
    target = draft_path(path)
    # Append in place, unless the file has a second link: a backup's copy must not change.
    if old and kept == old and os.lstat(path).st_nlink == 1 and not os.path.islink(path):
        target = layout.aside(month)
        os.rename(path, target)
        sync("processed")
    else:
        kept = count = 0
        if parts[0].path != path:  # Link the first staged file instead of copying it.
            with suppress(OSError):
                os.link(parts[0].path, target)
                kept, count = parts[0].size, 1
    descriptor = os.open(target, os.O_WRONLY | os.O_CREAT, 0o666)
    try:
        os.ftruncate(descriptor, kept)
        os.lseek(descriptor, kept, os.SEEK_SET)
        if not old:
            start_writing(descriptor, 0, kept)
        for part in parts[count:]:
            _copy(part, descriptor, path)
    finally:
        os.close(descriptor)
    keep_mode(target, path)
    return [(target, path)]


def processed_size(month: str) -> int:
    try:
        return os.path.getsize(layout.processed(month))
    except FileNotFoundError:
        return 0


def is_foreign(name: str, month: Month | None) -> bool:
    """Say whether the month has a processed file of another size than the ledger records."""
    size = month.processed["size"] if month else 0
    return os.path.exists(layout.processed(name)) and processed_size(name) != size


def processed_state(name: str, month: Month, pieces: Sequence[Piece]) -> str:
    """Say whether the file is "whole", or else "partial", "changed" or "deleted"."""
    if not current_path(name):
        return "deleted"
    if not month.adopted and is_foreign(name, month):
        return "changed"
    is_whole = all(piece.processed == month.processed["number"] for piece in pieces)
    return "whole" if is_whole else "partial"


def current_path(month: str) -> str | None:
    """Return where the month's processed file is now. A run renames it while appending to it."""
    return next(filter(os.path.exists, (layout.processed(month), layout.aside(month))), None)


def put_back(months: Mapping[str, Month]) -> None:
    """Undo the appends of a run that stopped before its commit."""
    for name, month in months.items():
        if os.path.exists(aside := layout.aside(name)):
            os.truncate(aside, month.processed["size"])
            sync(aside)
            os.replace(aside, layout.processed(name))


def _copy(part: Members, out: int, name: str) -> None:
    if part.content is not None:
        write_all(out, part.content, name)
        return
    at, end = part.start, part.start + part.size
    with open(part.path, "rb", buffering=0) as file, suppress(OSError, AttributeError):
        # The kernel may share the blocks, or refuse.
        while at < end and (
            done := os.copy_file_range(file.fileno(), out, min(end - at, _STEP), at)
        ):
            start_writing(out, os.lseek(out, 0, os.SEEK_CUR) - done, done)
            at += done
    for data in stream_range(part.path, at, end - at):
        write_all(out, data, name)


def output_of(path: str) -> Output:
    return Output(file=described(path), modified=os.stat(path).st_mtime_ns)


def touched(output: Output) -> bool:
    """Say whether the file may have changed, from its size and time alone."""
    try:
        status = os.stat(output["file"]["path"])
    except FileNotFoundError:
        return True
    return (status.st_size, status.st_mtime_ns) != (output["file"]["size"], output["modified"])


def output_faults(month: Month) -> dict[str, str]:
    """Return what is wrong with each of the month's files whose size or time has changed."""
    files = (output["file"] for output in month.aggregated.values() if touched(output))
    return {file["path"]: cause for file in files if (cause := fault(file))}


def is_stale(name: str, month: Month) -> bool:
    """Say whether `aggregate` has work to do for a month."""
    if month.adopted:
        paths = (layout.aggregated(name, kind) for kind in schema.kinds_of(month.tables))
        return not all(map(os.path.exists, paths)) and os.path.exists(layout.processed(name))
    lacks_files = len(month.aggregated) < len(schema.kinds_of(month.tables))
    return bool(month.runs or month.afresh or lacks_files or output_faults(month))


def draft_output(path: str, parts: Sequence[File]) -> tuple[Output, list[Move]]:
    """Join these staged parts into a draft of `path`, unless `path` has that content already."""
    os.makedirs(os.path.dirname(path), exist_ok=True)
    remove(draft := draft_path(path))
    if len(parts) == 1:
        link_or_copy(parts[0]["path"], draft)
        file = parts[0]
    else:
        file = written(draft, chain(*(stream_range(p["path"], 0, p["size"]) for p in parts)))
    file = File(path=path, size=file["size"], checksum=file["checksum"])
    if not fault(file):
        remove(draft)
        return Output(file=file, modified=os.stat(path).st_mtime_ns), []
    keep_mode(draft, path)
    return Output(file=file, modified=os.stat(draft).st_mtime_ns), [(draft, path)]


def keep_copy(month: str, path: str) -> None:
    """Keep a processed file under another name, before it is started anew."""
    if not os.path.exists(path):
        link_or_copy(layout.processed(month), path)


def is_logppjs(month: str) -> bool:
    """Say whether LogPPJ wrote a month's files. If they could as well be ours, say no."""
    with suppress(LogppError, OSError):
        if events := next(read_blocks(layout.processed(month)), b""):
            return events.partition(b"\n")[0].count(b"\t") + 1 >= _LOGPPJ_COLUMNS
    # LogPPJ's month-all files hold days.
    path = layout.aggregated(month, "month-all")
    return not os.path.exists(path) or list(layout.day_totals(path)) != [f"{month}-01"]


def has_our_total(month: str) -> bool:
    with suppress(FileNotFoundError):
        total, days = (
            layout.day_totals(layout.aggregated(month, k)) for k in ("month-all", "day-all")
        )
        return len(total) == 1 and total != days
    return False


def days_on_disk(month: str) -> Days:
    """Return a month's events by its files alone, whoever wrote them."""
    if os.path.exists(totals := layout.aggregated(month, "day-all")):
        return layout.day_totals(totals)
    days = Counter[str]()
    if not os.path.exists(path := layout.processed(month)):
        return {}
    for block in read_blocks(path):
        for start, _, lines in day_runs(block):
            days[start[:10].decode(errors="replace")] += lines
    return dict(days)
