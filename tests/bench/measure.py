"""Timing shell commands side by side, so that every figure is a ratio from one run."""

import os
import statistics
import subprocess
import sys
import time
from dataclasses import dataclass
from pathlib import Path

BIN = Path(sys.executable).parent
ENV = {**os.environ, "PATH": f"{BIN}{os.pathsep}{os.environ['PATH']}", "LC_ALL": "C"}
WORK = Path(os.environ.get("BENCH_DIR") or Path(__file__).parents[2] / "build" / "bench").resolve()
ROUNDS = int(os.environ.get("BENCH_ROUNDS", "5"))


@dataclass(frozen=True)
class Cost:
    seconds: float
    megabytes: float  # The peak of the largest process.
    cores: float
    written: int  # Bytes, as the kernel counts those bound for a disk.

    @property
    def cpu(self):
        return self.seconds * self.cores


def measure(command, cwd=None):
    start = time.perf_counter()
    process = subprocess.Popen(["bash", "-e", "-o", "pipefail", "-c", command], cwd=cwd, env=ENV)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"failed: {command}")
    seconds = time.perf_counter() - start
    cores = (usage.ru_utime + usage.ru_stime) / seconds
    return Cost(seconds, usage.ru_maxrss * 1024 / 1e6, cores, usage.ru_oublock * 512)


def rounds(commands, cwd=None, prepare=None, times=ROUNDS):
    """Run the named commands in turn, several times. Return each one's costs."""
    costs = {name: [] for name in commands}
    for _ in range(times):
        for name, command in commands.items():
            if prepare:
                prepare(name)
            costs[name].append(measure(command, cwd))
    return costs


def ratio(costs, name, yardstick):
    pairs = zip(costs[name], costs[yardstick], strict=True)
    return statistics.median(ours.seconds / theirs.seconds for ours, theirs in pairs)


def seconds(costs, name):
    return statistics.median(cost.seconds for cost in costs[name])


def megabytes(costs, name):
    return max(cost.megabytes for cost in costs[name])


def show(label, figure, unit, at_most=None, note=""):
    """Print one row of results."""
    verdict = ""
    if at_most is not None:
        verdict = f"{'within' if figure <= at_most else 'MISSES'} {at_most:.3g}"
    print(f"{label:<52} {figure:>8.2f} {unit:<10} {verdict:<14} {note}".rstrip(), flush=True)
