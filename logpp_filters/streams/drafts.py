"""Replacing files whole: each is written under a hidden name, synced, and then renamed."""

import os
import stat
import sys
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import TypeAlias, TypeVar

Path: TypeAlias = str | os.PathLike[str]
T = TypeVar("T")

_LONGEST_STEM = 100  # In bytes. A draft's whole name must fit in 255.
_THREADS = 16
_MANY = 256  # For more files, one sync of the whole file system is quicker.


def draft_path(target: str) -> str:
    """Return a hidden name beside the target, on its file system."""
    directory, name = os.path.split(target)
    if len(whole := os.fsencode(name)) > _LONGEST_STEM:
        from hashlib import sha256

        name = whole[:_LONGEST_STEM].decode(errors="ignore") + sha256(whole).hexdigest()[:32]
    return os.path.join(directory, f".{name}.{os.getpid()}.draft")


def is_draft(name: str) -> bool:
    return name.startswith(".") and name.endswith(".draft")


@contextmanager
def drafting(*, overwrite: bool = True, private: bool = False) -> Iterator[dict[str, str]]:
    """Give a dict in which to list each draft with its target, before the draft is written.

    If the block raises no error, the drafts replace their targets. Otherwise they are removed.
    Without `overwrite`, a target that exists is an error.
    """
    drafts: dict[str, str] = {}
    try:
        yield drafts
        replaced = set()
        for draft, target in drafts.items():
            if keep_mode(draft, target, private):
                replaced.add(draft)
        sync_files(list(drafts))
        directories = {os.path.dirname(target) or "." for target in drafts.values()}
        if overwrite:
            _rename_all(drafts, replaced)
            drafts.clear()
        else:
            for draft, target in drafts.items():
                os.link(draft, target)
        for directory in directories:
            sync(directory)
    finally:
        for draft in drafts:
            remove(draft)


def _rename_all(drafts: Mapping[str, str], replaced: set[str]) -> None:
    """Rename the drafts in the order given, or in threads if they replace many files.

    Freeing an old file can wait for the disk, as on ext4 with discard and no journal.
    So where many are replaced, each old file is held open during its rename. It is then freed
    after the directory is unlocked, and several threads can wait at the same time.
    """

    def rename_while_open(batch: Sequence[str]) -> None:
        for draft in batch:
            with open(drafts[draft], "rb", buffering=0):
                os.replace(draft, drafts[draft])

    in_threads = replaced if len(replaced) > _MANY else set()
    for draft, target in drafts.items():
        if draft not in in_threads:
            os.replace(draft, target)
    in_order = sorted(in_threads)
    _each(rename_while_open, [in_order[at : at + _MANY] for at in range(0, len(in_order), _MANY)])


def keep_mode(draft: Path, target: Path, private: bool = False) -> bool:
    """Give a draft its target's mode, and its owners if we may. Say whether the target exists."""
    try:
        old = os.stat(target)
    except FileNotFoundError:
        return False
    new = os.stat(draft)
    for user, group in ((-1, old.st_gid), (old.st_uid, -1)):
        if user not in (-1, new.st_uid) or group not in (-1, new.st_gid):
            with suppress(OSError):
                os.chown(draft, user, group)
    mode = _closed(old.st_mode) if private else stat.S_IMODE(old.st_mode)
    if mode != stat.S_IMODE(new.st_mode):
        os.chmod(draft, mode)
    return True


def close_to_others(path: Path) -> None:
    """Take away the rights of other users. This does nothing unless we own the file."""
    mode = os.stat(path).st_mode
    if _closed(mode) != stat.S_IMODE(mode):
        with suppress(PermissionError):
            os.chmod(path, _closed(mode))


def _closed(mode: int) -> int:
    """Return the mode without others' rights. A group that may write keeps its own."""
    others = stat.S_IRWXO if mode & stat.S_IWGRP else stat.S_IRWXO | stat.S_IRWXG
    return stat.S_IMODE(mode) & ~others


def sync(path: Path) -> None:
    """Put a file's content, or a directory's names, on the disk."""
    descriptor = os.open(path, os.O_RDONLY)
    try:
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def sync_files(paths: Sequence[str]) -> None:
    """Sync them at the same time, so that the file system can put them in one transaction."""
    if len(paths) <= _MANY or sys.platform != "linux":
        _each(sync, paths)
        return
    import ctypes

    for directory in set(map(os.path.dirname, paths)):
        descriptor = os.open(directory or ".", os.O_RDONLY)
        try:
            if ctypes.CDLL(None, use_errno=True).syncfs(descriptor):
                raise OSError(ctypes.get_errno(), os.strerror(ctypes.get_errno()), directory)
        finally:
            os.close(descriptor)


def _each(action: Callable[[T], None], items: Sequence[T]) -> None:
    if len(items) <= _THREADS:  # Too few to pay for starting threads.
        for item in items:
            action(item)
        return
    from concurrent.futures import ThreadPoolExecutor

    with ThreadPoolExecutor(_THREADS) as pool:
        list(pool.map(action, items))


def remove(path: Path) -> None:
    with suppress(FileNotFoundError):
        os.unlink(path)
