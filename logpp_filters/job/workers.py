"""Running tasks on every core, in processes that cannot outlive the run.

A task writes only into the directory that it is given, and commits nothing. So it can run twice,
on any machine that has the base, and a crash leaves only files in staging.
"""

import mmap
import os
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Generic, NamedTuple, TypeVar

from logpp_filters.job.supervision import Locks, watchdog
from logpp_filters.store import layout
from logpp_filters.store.settings import usable_cores
from logpp_filters.streams import progress
from logpp_filters.streams.errors import LogppError, describe

T = TypeVar("T")


class Task(NamedTuple, Generic[T]):
    call: Callable[[str], T]  # It must be fit for pickle.
    size: int = 1  # In bytes, roughly. Large tasks start first.
    home: str | None = layout.SCRATCH  # Each attempt gets a directory of its own in there.


class _Gauge:
    """Each task's bytes done and whether it has ended, in memory that forked workers share."""

    def __init__(self, tasks: int, at_once: int) -> None:
        self.at_once, self.cores = at_once, usable_cores()
        self.done = memoryview(mmap.mmap(-1, 8 * tasks)).cast("Q")
        self.ended = mmap.mmap(-1, tasks)
        self.current = 0


_gauge: _Gauge | None = None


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
        layout.discard(directory, quietly=True)
        if isinstance(error, LogppError):
            return error
        return LogppError("out of memory" if isinstance(error, MemoryError) else describe(error))
    finally:
        report_done(task.size)
        if _gauge:
            _gauge.ended[number] = 1


class Workers:
    def __init__(self, jobs: int, locks: Locks | None = None, spark: str | None = None) -> None:
        self.jobs, self._locks = jobs, locks
        self._cluster = None
        if spark:
            from logpp_filters.job.spark import Cluster

            self._cluster = Cluster(spark)

    def close(self) -> None:
        if self._cluster:
            self._cluster.close()

    def width(self) -> int:
        """Return how many tasks can run at once."""
        return self._cluster.cores() if self._cluster else self.jobs

    def share_out(self, tasks: int, max_memory: int) -> tuple[int, int]:
        """Return how many long tasks should run at once, and the memory that each may have.

        Three tasks, run two at a time, would leave a core idle for half the time. So all three run.
        """
        if self._cluster or not self.jobs < tasks < 2 * self.jobs:
            return min(self.jobs, tasks), max_memory
        return tasks, max_memory * self.jobs // tasks

    def run(
        self,
        stage: str,
        tasks: Sequence[Task[T]],
        local: bool = False,
        at_once: int = 0,
        meanwhile: Callable[[], None] | None = None,
    ) -> list[T | LogppError]:
        """Return each task's result, or how it failed. This process does `meanwhile`."""
        is_remote = self._cluster and not local
        if meanwhile and (is_remote or not tasks):
            meanwhile()
        if not tasks:
            return []
        order = sorted(range(len(tasks)), key=lambda number: -tasks[number].size)
        ordered = [tasks[number] for number in order]
        if self._cluster and not local:
            results = self._cluster.run(attempt, ordered)
        else:
            results = self._forked(stage, ordered, at_once or min(self.jobs, len(tasks)), meanwhile)
        by_number = dict(zip(order, results, strict=True))
        return [by_number[number] for number in range(len(tasks))]

    def results(self, stage: str, tasks: Sequence[Task[T]], local: bool = False) -> list[T]:
        """Return each task's result, or raise the first failure."""
        return [succeeded(result) for result in self.run(stage, tasks, local)]

    def _forked(
        self,
        stage: str,
        tasks: Sequence[Task[T]],
        at_once: int,
        meanwhile: Callable[[], None] | None,
    ) -> list[T | LogppError]:
        from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, wait
        from multiprocessing import get_context

        global _gauge
        gauge = _gauge = _Gauge(len(tasks), at_once)
        total = sum(task.size for task in tasks)
        with watchdog() as group, _meter(stage, total) as show:
            private = [group.lifeline, *([self._locks.run] if self._locks else [])]
            pool = ProcessPoolExecutor(
                at_once, get_context("fork"), _enlist, (group.leader, private)
            )
            try:
                futures = [pool.submit(attempt, task, n) for n, task in enumerate(tasks)]
                if meanwhile:
                    meanwhile()
                while wait(futures, timeout=0.25).not_done:
                    show(min(total, sum(gauge.done)))
                results = [future.result() for future in futures]
            except BrokenExecutor as error:
                raise LogppError(f"{stage}: a worker was killed; run it again") from error
            except BaseException:
                os.killpg(group.leader, signal.SIGKILL)
                raise
            finally:
                pool.shutdown(cancel_futures=True)
        return results


def succeeded(result: T | LogppError) -> T:
    if isinstance(result, LogppError):
        raise result
    return result


def _enlist(group: int, private: Sequence[int]) -> None:
    try:
        os.setpgid(0, group)
    except OSError:
        os._exit(1)  # The run has ended already.
    for descriptor in private:
        os.close(descriptor)
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        signal.signal(number, signal.SIG_DFL)
    signal.signal(signal.SIGTTOU, signal.SIG_IGN)  # It may write to the terminal from behind.
    progress.disable()


@contextmanager
def _meter(stage: str, total: int) -> Iterator[Callable[[int], None]]:
    """On a terminal, once the work has proved long, show the bytes done and the time left."""
    start = time.monotonic()
    bars: list[Any] = []

    def show(done: int) -> None:
        if not bars and os.isatty(2) and time.monotonic() - start > progress.PATIENCE_SECONDS:
            from tqdm import tqdm

            tqdm.monitor_interval = 0  # Its thread would still be there at the next fork.
            shape = "{desc} {percentage:3.0f}%|{bar}| {n_fmt}B of {total_fmt}B, {remaining} left"
            how = {"unit_scale": True, "leave": False, "smoothing": 0, "bar_format": shape}
            bars.append(tqdm(desc=stage, total=total, initial=done, **how))  # type: ignore[call-overload]
        for bar in bars:
            bar.update(done - bar.n)

    try:
        yield show
    finally:
        for bar in bars:
            bar.close()
