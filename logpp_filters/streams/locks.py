"""Keeping a second run out. The kernel drops a lock with its process, so a crash leaves none."""

import fcntl
import time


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
