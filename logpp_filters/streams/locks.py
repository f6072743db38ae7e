"""Keeping a second run out. The kernel drops a lock with its process, so a crash leaves none."""

import fcntl
import os
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress


def take_lock(descriptor: int, seconds: float = 0) -> bool:
    """Lock an open file, waiting this long at most, and say whether that worked."""
    deadline = time.monotonic() + seconds
    while True:
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            if time.monotonic() >= deadline:
                return False
            time.sleep(0.01)
        else:
            return True


@contextmanager
def in_turn(directory: str) -> Iterator[None]:
    """Wait for the directory's lock, and hold it during the `with` block.

    The lock is on a temporary file, as NFS cannot lock a directory.
    """
    path = os.path.join(directory, ".logpp.lock")
    while True:
        with open(path, "ab") as lock:
            fcntl.flock(lock, fcntl.LOCK_EX)
            try:
                if not os.path.samestat(os.fstat(lock.fileno()), os.stat(path)):
                    continue
            except FileNotFoundError:
                continue  # The last holder removed the file, so this lock keeps nobody out.
            try:
                yield
            finally:
                with suppress(FileNotFoundError):
                    os.unlink(path)
            return
