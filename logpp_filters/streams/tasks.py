"""A task: some work that a runner may do in another process, or on another machine.

A task writes only into the directory that it is given, and commits nothing. So it can run twice,
and a crash leaves only files in that directory.
"""

import mmap
import os
import shutil
from collections.abc import Callable, Sequence
from typing import Generic, NamedTuple, Protocol, TypeVar

from logpp_filters.streams.errors import LogppError, describe

T = TypeVar("T")


class Task(NamedTuple, Generic[T]):
    call: Callable[[str], T]  # It must be fit for pickle.
    size: int = 1  # In bytes, roughly. Large tasks start first.
    home: str | None = None  # Each attempt gets a directory of its own in there.


class Runner(Protocol):
    def run(self, stage: str, tasks: Sequence[Task[T]], at_once: int = 0) -> list[T | LogppError]:
        """Return each task's result, or how it failed."""

    def width(self) -> int:
        """Return how many tasks can run at once."""

    def share_out(self, tasks: int, max_memory: int) -> tuple[int, int]:
        """Return how many long tasks should run at once, and the memory that each may have."""


class Gauge:
    """Each task's bytes done and whether it has ended, in memory that forked workers share."""

    def __init__(self, tasks: int, at_once: int, cores: int) -> None:
        self.at_once, self.cores = at_once, cores
        self.done = memoryview(mmap.mmap(-1, 8 * tasks)).cast("Q")
        self.ended = mmap.mmap(-1, tasks)
        self.current = 0


_gauge: Gauge | None = None


def start_gauge(tasks: int, at_once: int, cores: int) -> Gauge:
    """A runner calls this before it forks."""
    global _gauge
    _gauge = Gauge(tasks, at_once, cores)
    return _gauge


def report_done(size: int) -> None:
    """A task may say how much of its size it has done."""
    if _gauge:
        _gauge.done[_gauge.current] = size


def has_spare_core() -> bool:
    """Say whether fewer tasks are at work than there are cores."""
    return not _gauge or min(_gauge.at_once, _gauge.ended[:].count(0)) < _gauge.cores


def attempt(task: Task[T], number: int = 0) -> T | LogppError:
    if _gauge:
        _gauge.current = number
    directory = f"{task.home}/{os.urandom(8).hex()}" if task.home else ""
    try:
        if directory:
            os.makedirs(directory)
        return task.call(directory)
    except (LogppError, OSError, MemoryError) as error:
        if directory:
            shutil.rmtree(directory, ignore_errors=True)
        if isinstance(error, LogppError):
            return error
        return LogppError("out of memory" if isinstance(error, MemoryError) else describe(error))
    finally:
        report_done(task.size)
        if _gauge:
            _gauge.ended[number] = 1


def succeeded(results: Sequence[T | LogppError]) -> list[T]:
    """Return the results, or raise the first failure among them."""
    values = []
    for result in results:
        if isinstance(result, LogppError):
            raise result
        values.append(result)
    return values
