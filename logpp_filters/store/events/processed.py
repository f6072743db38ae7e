"""Drafting a month's processed file from gzip members, with as little copying as is safe."""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

from logpp_filters.store import layout
from logpp_filters.store.files import Move, stream_range
from logpp_filters.store.records import Month, Piece
from logpp_filters.streams.output import draft_path, keep_mode, start_writing, sync, write_all

_STEP = 16 << 20


class Members(NamedTuple):
    path: str
    start: int
    size: int


def draft(month: str, parts: Sequence[Members]) -> list[Move]:
    """Draft the month's file from these parts. Return the moves that put the draft in place."""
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


def size_on_disk(month: str) -> int:
    try:
        return os.path.getsize(layout.processed(month))
    except FileNotFoundError:
        return 0


def is_foreign(name: str, month: Month | None) -> bool:
    """Say whether the month has a processed file of another size than the ledger records."""
    size = month["processed"]["size"] if month else 0
    return os.path.exists(layout.processed(name)) and size_on_disk(name) != size


def state(name: str, month: Month, pieces: Sequence[Piece]) -> str:
    """Say whether the file is "whole", or else "partial", "changed" or "deleted"."""
    if not current_path(name):
        return "deleted"
    if not month["adopted"] and is_foreign(name, month):
        return "changed"
    is_whole = all(piece["processed"] == month["processed"]["number"] for piece in pieces)
    return "whole" if is_whole else "partial"


def current_path(month: str) -> str | None:
    """Return where the month's processed file is now. A run renames it while appending to it."""
    return next(filter(os.path.exists, (layout.processed(month), layout.aside(month))), None)


def put_back(months: Mapping[str, Month]) -> None:
    """Undo the appends of a run that stopped before its commit."""
    for name, month in months.items():
        if os.path.exists(aside := layout.aside(name)):
            os.truncate(aside, month["processed"]["size"])
            sync(aside)
            os.replace(aside, layout.processed(name))


def _copy(part: Members, out: int, name: str) -> None:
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
