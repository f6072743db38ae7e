"""Speed-ups that affect the whole process. The commands use them, and the public API does not."""

import gc
import os
import pickle
import signal
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

from logpp_filters.streams.errors import LogppError

T = TypeVar("T")


def tune_memory() -> None:
    gc.disable()  # There are millions of small values, and no cycles among them.
    # Once glibc has freed a block this large, it stops returning smaller ones to the kernel.
    bytes(16 << 20)


@contextmanager
def beside(work: Callable[[], T]) -> Iterator[Callable[[], T]]:
    """Start `work` in a child process. Give a function that waits for its result or its error."""
    reading, writing = os.pipe()
    child = os.fork()
    if child == 0:
        try:
            os.close(reading)
            with open(writing, "wb") as pipe:
                try:
                    pickle.dump(work(), pipe)
                except Exception as error:
                    pickle.dump(error, pipe)
        finally:
            os._exit(0)

    def result() -> T:
        try:
            outcome: T | Exception = pickle.load(answer)
        except (EOFError, pickle.UnpicklingError):
            raise LogppError("the process that was reading the dump was killed") from None
        if isinstance(outcome, Exception):
            raise outcome
        return outcome

    try:
        os.close(writing)
        with open(reading, "rb") as answer:
            yield result
    finally:
        os.kill(child, signal.SIGKILL)
        os.waitpid(child, 0)
