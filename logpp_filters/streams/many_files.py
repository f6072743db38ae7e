"""Replacing thousands of small files in a directory, each whole, with one sync for them all."""

import os
import sys
from collections.abc import Callable, Iterable

from logpp_filters.streams.output import draft_path, keep_mode, remove, sync, write_all

_FEW = 32


def replace_files(
    directory: str,
    files: Iterable[tuple[str, Iterable[bytes]]],
    is_ours: Callable[[str], object],
) -> int:
    """Make these the directory's only files whose names are ours. Return their number.

    A file that already has its content is left alone, so that mirrors need not fetch it.
    Nothing changes until all of them are written.
    """
    os.makedirs(directory, exist_ok=True)
    old = set(filter(is_ours, os.listdir(directory)))
    drafts = draft_path(os.path.join(directory, "files"))
    changed: list[str] = []
    total = 0
    os.makedirs(drafts, exist_ok=True)
    try:
        for name, blocks in files:
            total += 1
            target = f"{directory}/{name}"
            if not (name in old and isinstance(blocks, list) and _holds(target, b"".join(blocks))):
                changed.append(name)
                _write(f"{drafts}/{name}", blocks, target)
                if name in old:
                    keep_mode(f"{drafts}/{name}", target)
            old.discard(name)
        _sync_all(drafts, changed)
        while changed:
            os.replace(f"{drafts}/{changed[-1]}", f"{directory}/{changed[-1]}")
            changed.pop()
    finally:
        for name in changed:
            remove(f"{drafts}/{name}")
        os.rmdir(drafts)
    for name in old:
        remove(f"{directory}/{name}")
    sync(directory)
    return total


def _holds(path: str, content: bytes) -> bool:
    descriptor = os.open(path, os.O_RDONLY)
    try:
        return os.read(descriptor, len(content) + 1) == content
    finally:
        os.close(descriptor)


def _write(path: str, blocks: Iterable[bytes], name: str) -> None:
    descriptor = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_TRUNC, 0o666)
    try:
        for block in blocks:
            write_all(descriptor, block, name)
    finally:
        os.close(descriptor)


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
