"""One run at a time in a base, and its tasks on every core, in processes that cannot outlive it."""

import os
import signal
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from tempfile import TemporaryFile
from typing import IO, Any, NamedTuple, TypeVar

from logpp_filters.store.settings import usable_cores
from logpp_filters.streams import progress
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.locks import take_lock
from logpp_filters.streams.tasks import Task, attempt, start_gauge, succeeded

T = TypeVar("T")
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
    """With `to_read`, this makes no file, and works in a read-only base such as a backup."""

    def opened(path: str) -> IO[bytes]:
        if not to_read:
            os.makedirs("ledger", exist_ok=True)
            return open(path, "ab")
        if not os.path.exists(path):
            return TemporaryFile()
        return open(path, "ab" if os.access(path, os.W_OK) else "rb")  # NFS locks only the first.

    with opened("ledger/run.lock") as run, opened("ledger/work.lock") as work:
        if not (take_lock(run.fileno()) and take_lock(work.fileno(), _LAST_WORDS_SECONDS)):
            raise LogppError(f"{os.getcwd()}: another run is at work here; try again later")
        os.set_inheritable(work.fileno(), True)
        yield Locks(run.fileno(), work.fileno())


@contextmanager
def _watchdog() -> Iterator[Group]:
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


class Workers:
    def __init__(self, jobs: int, locks: Locks | None = None, spark: str | None = None) -> None:
        self.jobs, self._locks = jobs, locks
        self._cluster = None
        if spark:
            from logpp_filters.job.spark import Cluster

            self._cluster = Cluster(spark)

    def close(self) -> None:
        """Leave the cluster, if there is one. Further tasks run on this machine."""
        if self._cluster:
            self._cluster.close()
        self._cluster = None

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

    def run(self, stage: str, tasks: Sequence[Task[T]], at_once: int = 0) -> list[T | LogppError]:
        """Return each task's result, or how it failed."""
        if not tasks:
            return []
        order = sorted(range(len(tasks)), key=lambda number: -tasks[number].size)
        ordered = [tasks[number] for number in order]
        if self._cluster:
            results = self._cluster.run(attempt, ordered)
        else:
            results = self._forked(stage, ordered, at_once or min(self.jobs, len(tasks)))
        by_number = dict(zip(order, results, strict=True))
        return [by_number[number] for number in range(len(tasks))]

    def results(self, stage: str, tasks: Sequence[Task[T]]) -> list[T]:
        """Return each task's result, or raise the first failure."""
        return succeeded(self.run(stage, tasks))

    def _forked(
        self,
        stage: str,
        tasks: Sequence[Task[T]],
        at_once: int,
    ) -> list[T | LogppError]:
        from concurrent.futures import BrokenExecutor, ProcessPoolExecutor, wait
        from multiprocessing import get_context

        gauge = start_gauge(len(tasks), at_once, usable_cores())
        total = sum(task.size for task in tasks)
        with _watchdog() as group, _meter(stage, total) as show:
            private = [group.lifeline, *([self._locks.run] if self._locks else [])]
            pool = ProcessPoolExecutor(
                at_once, get_context("fork"), _enlist, (group.leader, private)
            )
            try:
                futures = [pool.submit(attempt, task, n) for n, task in enumerate(tasks)]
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
