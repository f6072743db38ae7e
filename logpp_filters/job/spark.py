"""Running tasks on a Spark cluster. They are the same tasks that one machine runs."""

import os
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any, TypeVar

from logpp_filters.streams.errors import LogppError

_LOG = "ledger/spark.log"
T = TypeVar("T")
R = TypeVar("R")


class Cluster:
    """Spark starts when it first has work, and serves the whole run."""

    def __init__(self, master: str) -> None:
        self._master = master
        self._context: Any = None

    def cores(self) -> int:
        with self._spark() as spark:
            return int(spark.defaultParallelism)

    def run(self, attempt: Callable[[T], R], tasks: Sequence[T]) -> list[R]:
        import pickle

        base = os.getcwd()

        # This is pickled whole, so that a worker without the package can say so.
        def on_worker(work: bytes) -> bytes | str:
            if not os.path.isdir(os.path.join(base, "ledger")):
                return f"{base} is not mounted on the Spark worker {os.uname().nodename}"
            try:
                call, task = pickle.loads(work)
            except ImportError:
                return f"logpp-filters is not installed for {sys.executable} on a Spark worker"
            home = os.getcwd()
            os.chdir(base)
            try:
                return pickle.dumps(call(task))
            finally:
                os.chdir(home)

        works = [pickle.dumps((attempt, task)) for task in tasks]
        with self._spark() as spark:
            results = spark.parallelize(works, len(works)).map(on_worker).collect()
        if problem := next((result for result in results if isinstance(result, str)), None):
            raise LogppError(problem)
        return [pickle.loads(result) for result in results]

    def close(self) -> None:
        if self._context:
            with suppress(LogppError), self._spark() as spark:
                spark.stop()
        self._context = None

    @contextmanager
    def _spark(self) -> Iterator[Any]:
        try:
            with _output_to(_LOG, "ab" if self._context else "wb"):
                from pyspark import SparkConf, SparkContext

                if not self._context:
                    os.environ.setdefault("PYSPARK_PYTHON", sys.executable)
                    conf = SparkConf().setMaster(self._master).setAppName("logpp")
                    self._context = SparkContext(conf=conf)
                yield self._context
        except Exception as error:  # Spark's errors share no base class, and hold Java's stack.
            raise LogppError(
                f"{self._master}: {_cause(error)}; see {os.getcwd()}/{_LOG}"
            ) from error


@contextmanager
def _output_to(path: str, mode: str) -> Iterator[None]:
    """Send all that Spark and its JVM print to a file."""
    saved = {descriptor: os.dup(descriptor) for descriptor in (1, 2)}
    with open(path, mode) as log:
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
