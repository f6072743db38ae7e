"""One run at a time in a base, and no process that outlives it."""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from tempfile import TemporaryFile
from typing import IO, NamedTuple

from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.locks import take_lock

_LAST_WORDS_SECONDS = 10.0


class Locks(NamedTuple):
    """Only the run itself holds the first. Every worker and pipe inherits the second, which
    keeps a new run out for the moment that those of a killed one take to die."""

    run: int
    work: int


class Group(NamedTuple):
    leader: int
    lifeline: int  # When the last copy of this closes, the group is killed.


@contextmanager
def locked(to_read: bool = False) -> Iterator[Locks]:
    """With `to_read`, this works in a base that cannot be written to, such as a backup."""

    def opened(path: str) -> IO[bytes]:
        try:
            os.makedirs("ledger", exist_ok=True)
            return open(path, "ab")
        except OSError:
            if not to_read:
                raise
        return open(path, "rb") if os.path.exists(path) else TemporaryFile()

    with opened("ledger/run.lock") as run, opened("ledger/work.lock") as work:
        if not (take_lock(run.fileno()) and take_lock(work.fileno(), _LAST_WORDS_SECONDS)):
            raise LogppError(f"{os.getcwd()}: another run is at work here; try again later")
        os.set_inheritable(work.fileno(), True)
        yield Locks(run.fileno(), work.fileno())


@contextmanager
def watchdog() -> Iterator[Group]:
    """Give a process group that is killed when the block ends, or this process does."""
    listen, lifeline = os.pipe()
    leader = os.posix_spawn(
        "/bin/sh",
        ["sh", "-c", "read -r _; kill -KILL 0"],
        {},
        file_actions=[(os.POSIX_SPAWN_DUP2, listen, 0)],
        setpgroup=0,
    )
    os.close(listen)
    try:
        yield Group(leader, lifeline)
    finally:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(leader, signal.SIGKILL)
        os.waitpid(leader, 0)
        os.close(lifeline)
