"""A progress bar, shown only on a terminal and only once the work has proved long."""

import os
import sys
import time
from collections.abc import Iterable, Iterator

PATIENCE_SECONDS = 2.0
_enabled = False


def enable() -> None:
    """Commands call this. A script that embeds a filter keeps its terminal to itself."""
    global _enabled
    _enabled = os.isatty(2) and not os.isatty(1)


def disable() -> None:
    global _enabled
    _enabled = False


def metered(pieces: Iterable[bytes], name: str, size: int | None) -> Iterator[bytes]:
    """Pass pieces on, showing how many of `size` bytes have gone by."""
    pieces = iter(pieces)
    done, start = 0, None
    for piece in pieces:
        yield piece
        done += len(piece)
        start = start or time.monotonic()
        if _enabled and time.monotonic() - start > PATIENCE_SECONDS and _claim_terminal():
            break
    else:
        return
    from tqdm import tqdm

    label = "".join(filter(str.isprintable, os.path.basename(name)))
    with tqdm(
        desc=label, total=size, initial=done, unit="B", unit_scale=True, leave=False
    ) as meter:
        for piece in pieces:
            meter.update(len(piece))
            yield piece


def _claim_terminal() -> bool:
    """The filters of a pipe share one terminal line: the first to lock it draws there."""
    import fcntl

    try:
        fcntl.lockf(sys.stderr, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except (BlockingIOError, PermissionError):
        return False
    except OSError:
        pass  # This terminal takes no locks.
    return True
