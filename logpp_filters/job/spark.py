"""Running staged tasks on a Spark cluster. A task is the same pipe that one machine runs."""

import os
import subprocess
import sys
import sysconfig
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress

from logpp_filters.job import staging
from logpp_filters.streams.errors import LogppError

_LOG = "ledger/spark.log"


def run_tasks(master: str, function: str, tasks: Sequence[tuple[str, ...]]) -> None:
    """Run a function of pipelines.sh on each task. Their outcomes are left in staging."""
    if not tasks:
        return
    base = os.getcwd()

    # This is pickled whole, so that a worker without the package can say so.
    def on_worker(task: tuple[str, ...]) -> str:
        try:
            from logpp_filters.job.spark import attempt
        except ImportError:
            return f"logpp-filters is not installed for {sys.executable} on a Spark worker"
        return attempt(base, function, task)

    try:
        with _output_to(_LOG):
            from pyspark import SparkConf, SparkContext

            conf = SparkConf().setMaster(master).setAppName(f"logpp {function}")
            os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
            with SparkContext(conf=conf) as spark:
                problems = spark.parallelize(tasks, len(tasks)).map(on_worker).collect()
    except Exception as error:  # Spark's errors share no base class, and hold Java's stack.
        raise LogppError(f"{master}: {_cause(error)}; see {base}/{_LOG}") from error
    if problem := next(filter(None, problems), None):
        raise LogppError(problem)


def attempt(base: str, function: str, task: Sequence[str]) -> str:
    """Run one task on this worker. Return what kept it from starting, if anything did."""
    from logpp_filters.job.supervision import watchdog

    if not os.path.isdir(os.path.join(base, task[0])):
        return f"{base} is not mounted on the Spark worker {os.uname().nodename}"
    places = [os.path.dirname(sys.executable), sysconfig.get_path("scripts")]
    path = os.pathsep.join([*places, os.environ.get("PATH", os.defpath)])
    with watchdog() as group:
        done = subprocess.run(
            ["logpp", "--call", "staged", function, *task],
            cwd=base,
            env={**os.environ, "PATH": path},
            stdin=subprocess.DEVNULL,
            capture_output=True,
            process_group=group,
            check=False,
        )
    outcome = staging.finished(os.path.join(base, task[0]))
    if outcome is None or outcome.status > 128:
        # Killed, not failed: Spark tries such a task again.
        raise LogppError(done.stderr.decode(errors="replace").strip() or "a task was killed")
    return ""


@contextmanager
def _output_to(path: str) -> Iterator[None]:
    """Send all that Spark and its JVM print to a file."""
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    with open(path, "wb") as log:
        for descriptor in saved:
            os.dup2(log.fileno(), descriptor)
    try:
        yield
    finally:
        with suppress(OSError):
            sys.stdout.flush()
            sys.stderr.flush()
        for descriptor, copy in saved.items():
            os.dup2(copy, descriptor)
            os.close(copy)


def _cause(error: Exception) -> str:
    text = str(error)
    if "JAVA_GATEWAY_EXITED" in text or "Java gateway process exited" in text:
        return "Spark did not start; it needs Java, and a valid master URL"
    # The error itself varies with what the driver was doing when Spark gave up.
    with suppress(OSError), open(_LOG, "rb") as log:
        if any(b"All masters are unresponsive" in line for line in log):
            return "the Spark master does not answer"
    lines = [line for line in text.splitlines() if line.strip() and not line.startswith("\t")]
    ours = [line for line in lines if "LogppError: " in line]
    line = (ours or [line for line in lines if line.startswith(": ")] or lines or ["failed"])[0]
    return line.lstrip(": ").split("LogppError: ")[-1][:300]
