"""Replacing thousands of small files in a directory, each whole, with one sync for them all."""

import os
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import nullcontext
from itertools import chain

from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.output import draft_path, keep_mode, remove, sync, write_all
from logpp_filters.streams.sources import PIECE

_FEW = 32
_MOVERS, _MOVED_AT_A_TIME = 8, 128


def replace_files(
    directory: str,
    files: Iterable[tuple[str, Iterable[bytes]]],
    is_ours: Callable[[str], object],
) -> int:
    """Write these files, and remove the other files that `is_ours` accepts. Return how many stay.

    A file that already has its content is left alone, so that mirrors need not fetch it.
    Nothing changes until all the files are drafted.
    """
    os.makedirs(directory, exist_ok=True)
    old = set(filter(is_ours, os.listdir(directory)))
    drafts = draft_path(os.path.join(directory, "files"))
    changed: list[str] = []
    replaced: set[str] = set()
    total = 0
    os.makedirs(drafts, exist_ok=True)
    try:
        for name, blocks in files:
            total += 1
            target = f"{directory}/{name}"
            content = _if_different(target, blocks) if name in old else blocks
            if content is not None:
                changed.append(name)
                _write(f"{drafts}/{name}", content, target)
                if name in old:
                    replaced.add(name)
                    keep_mode(f"{drafts}/{name}", target)
            old.discard(name)
        _sync_all(drafts, changed)
        _move_in(drafts, directory, changed, replaced)
        changed.clear()
    finally:
        for name in changed:
            remove(f"{drafts}/{name}")
        os.rmdir(drafts)
    for name in old:
        remove(f"{directory}/{name}")
    sync(directory)
    return total


def _if_different(path: str, blocks: Iterable[bytes]) -> Iterable[bytes] | None:
    """Return the same content, or None if the file holds it. One block is in memory at a time."""
    blocks, alike = iter(blocks), 0
    descriptor = os.open(path, os.O_RDONLY)
    try:
        for block in blocks:
            if os.pread(descriptor, len(block), alike) != block:
                return chain(_start_of(path, alike), [block], blocks)
            alike += len(block)
        return _start_of(path, alike) if os.pread(descriptor, 1, alike) else None
    finally:
        os.close(descriptor)


def _start_of(path: str, size: int) -> Iterator[bytes]:
    if size:
        with open(path, "rb") as file:
            while size and (piece := file.read(min(size, PIECE))):
                size -= len(piece)
                yield piece
    if size:
        raise LogppError(f"{path}: it changed while it was being read")


def _write(path: str, blocks: Iterable[bytes], name: str) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666)
    try:
        for block in blocks:
            write_all(descriptor, block, name)
    finally:
        os.close(descriptor)


def _move_in(drafts: str, directory: str, names: list[str], replaced: set[str]) -> None:
    """Rename the drafts over the old files, in several threads if there are many.

    Freeing an old file can wait for the disk, as on ext4 with discard and no journal. So each old
    file is held open during its rename. It is then freed after the directory is unlocked, and the
    threads can wait at the same time.
    """

    def move(batch: list[str]) -> None:
        for name in batch:
            target = f"{directory}/{name}"
            with open(target, "rb", buffering=0) if name in replaced else nullcontext():
                os.replace(f"{drafts}/{name}", target)

    size = _MOVED_AT_A_TIME
    if len(replaced) <= size:
        move(names)
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(_MOVERS) as pool:
        list(pool.map(move, (names[at : at + size] for at in range(0, len(names), size))))


def _sync_all(directory: str, names: list[str]) -> None:
    if len(names) <= _FEW or sys.platform != "linux":
        for name in names:
            sync(f"{directory}/{name}")
        return
    import ctypes

    descriptor = os.open(directory, os.O_RDONLY)
    try:
        if ctypes.CDLL(None, use_errno=True).syncfs(descriptor):
            raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), directory)
    finally:
        os.close(descriptor)
