"""Waiting on several servers at once."""

from collections import deque
from collections.abc import Iterable, Iterator
from queue import SimpleQueue
from threading import Event, Semaphore, Thread
from typing import TypeVar

T = TypeVar("T")


def interleaved(generators: Iterable[Iterable[T]], jobs: int) -> Iterator[T]:
    """Run up to `jobs` generators at a time, and yield their items, each one's in order.

    The threads are daemons, unlike an executor's, so a stalled server cannot delay an exit.
    """
    waiting = deque(generators)
    made: SimpleQueue[tuple[T] | BaseException | None] = SimpleQueue()
    room, abandoned = Semaphore(jobs), Event()

    def work() -> None:
        try:
            while True:
                try:
                    generator = waiting.popleft()
                except IndexError:
                    break
                for item in generator:
                    room.acquire()
                    if abandoned.is_set():
                        return
                    made.put((item,))
            made.put(None)
        except BaseException as error:
            made.put(error)

    running = min(jobs, len(waiting))
    for _ in range(running):
        Thread(target=work, daemon=True).start()
    try:
        while running:
            result = made.get()
            if isinstance(result, BaseException):
                raise result
            if result is None:
                running -= 1
            else:
                room.release()
                yield result[0]
    finally:
        abandoned.set()
        room.release(max(running, 1))
