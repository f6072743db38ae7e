"""Replacing thousands of small files in a directory, each whole, with one sync for them all."""

import os
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

from logpp_filters.streams.drafts import draft_path, drafting, remove, sync
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.output import write_all
from logpp_filters.streams.sources import PIECE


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
    total = 0
    os.makedirs(hidden := draft_path(os.path.join(directory, "files")), exist_ok=True)
    try:
        with drafting() as drafts:
            for name, blocks in files:
                total += 1
                draft, target = f"{hidden}/{name}", f"{directory}/{name}"
                content = _if_different(target, blocks) if name in old else blocks
                if content is not None:
                    drafts[draft] = target
                    _write(draft, content, target)
                old.discard(name)
    finally:
        os.rmdir(hidden)
    for name in old:
        remove(f"{directory}/{name}")
    sync(directory)
    return total


def differences(
    directory: str,
    files: Iterable[tuple[str, Iterable[bytes]]],
    is_ours: Callable[[str], object],
) -> Iterator[tuple[str, str]]:
    """Yield each name that `replace_files` would write or remove, and why."""
    old = set(filter(is_ours, os.listdir(directory) if os.path.lexists(directory) else ()))
    for name, blocks in files:
        if name not in old:
            yield name, "missing"
        elif _if_different(f"{directory}/{name}", blocks) is not None:
            yield name, "changed"
        old.discard(name)
    for name in sorted(old):
        yield name, "left over"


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
