"""Running a stage with the base locked, so that none of its processes outlives the run."""

import os
import signal
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress

from logpp_filters.job import layout, staging
from logpp_filters.job.ledger import Ledger
from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.locks import take_lock

_PATIENCE_SECONDS = 2.0
_LAST_WORDS_SECONDS = 10.0


def supervise(command: Sequence[str], settings: Mapping[str, str]) -> bool:
    """Run the command in a process group of its own, and say whether it succeeded."""
    os.makedirs("ledger", exist_ok=True)
    with open("ledger/run.lock", "ab") as run_lock, open("ledger/work.lock", "ab") as work_lock:
        # Only this process holds the first lock. Every worker inherits the second, which
        # keeps a new run out for the moment that those of a killed one take to die.
        if not (
            take_lock(run_lock.fileno()) and take_lock(work_lock.fileno(), _LAST_WORDS_SECONDS)
        ):
            raise LogppError(f"{os.getcwd()}: another run is at work here; try again later")
        Ledger()  # One that cannot be read is told once, and not by every step.
        status = 1
        try:
            with watchdog() as group:
                status = _wait(_start_workers(command, settings, group, work_lock.fileno()))
        finally:
            work_lock.close()
            if status != 0:
                _tidy()
    if status < 0:
        warn(f"the stage was killed by signal {-status}; run it again")
    return status == 0


@contextmanager
def watchdog() -> Iterator[int]:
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
        yield leader
    finally:
        os.killpg(leader, signal.SIGKILL)
        os.waitpid(leader, 0)
        os.close(lifeline)


def _start_workers(
    command: Sequence[str], settings: Mapping[str, str], group: int, lock: int
) -> int:
    os.set_inheritable(lock, True)
    return os.posix_spawn(
        command[0],
        list(command),
        {**os.environ, **settings},
        file_actions=[(os.POSIX_SPAWN_OPEN, 0, os.devnull, os.O_RDONLY, 0)],
        setpgroup=group,
        setsigdef=[signal.SIGPIPE],
        setsigmask=[signal.SIGTTOU],  # They may write to the terminal from the background.
    )


def _wait(workers: int) -> int:
    if os.isatty(2):
        _show_progress(workers)
    return os.waitstatus_to_exitcode(os.waitpid(workers, 0)[1])


def _show_progress(workers: int) -> None:
    """Once the work has proved long, show how many logs or months are done."""
    start, meter = time.monotonic(), None
    try:
        while not os.waitid(os.P_PID, workers, os.WEXITED | os.WNOHANG | os.WNOWAIT):
            time.sleep(0.25 if meter else 0.02)
            if time.monotonic() - start < _PATIENCE_SECONDS:
                continue
            tasks = [name for name in layout.entries(layout.STAGING) if "-" in name]
            unit = "month" if any(name.startswith("month-") for name in tasks) else "log"
            tasks = [f"{layout.STAGING}/{name}" for name in tasks if name.startswith(unit)]
            done = sum(bool(staging.finished(task)) for task in tasks)
            if meter and (meter.unit != unit or done == len(tasks)):
                meter.close()
                meter = None
            if done < len(tasks):
                from tqdm import tqdm

                label = "aggregate" if unit == "month" else "process"
                meter = meter or tqdm(
                    desc=label, total=len(tasks), initial=done, unit=unit, leave=False
                )
                meter.update(done - meter.n)
    finally:
        if meter:
            meter.close()


def _tidy() -> None:
    """Free the space that a failed or interrupted stage took, once its workers are gone."""
    with suppress(OSError, LogppError), open("ledger/work.lock", "ab") as lock:
        if take_lock(lock.fileno(), _LAST_WORDS_SECONDS):
            for name in layout.entries(layout.STAGING):
                if "-" in name and not staging.finished(f"{layout.STAGING}/{name}"):
                    staging.drop(f"{layout.STAGING}/{name}")
            Ledger.recovered()
            layout.discard_drafts()
