"""Running a generator on a second core."""

from collections.abc import Iterable, Iterator
from itertools import islice
from typing import TypeVar

T = TypeVar("T")


def ahead(items: Iterable[T], depth: int = 8) -> Iterator[T]:
    """Yield the same items and errors, made by a thread that keeps up to `depth` ahead.

    It pays where making them releases the GIL, as reading and inflating do.
    """
    items = iter(items)
    first = 0
    for item in islice(items, 2):  # Small inputs never pay for a thread.
        first += 1
        yield item
    if first < 2:
        return
    from queue import SimpleQueue
    from threading import Thread

    made: SimpleQueue[tuple[T] | BaseException | None] = SimpleQueue()
    permits: SimpleQueue[bool] = SimpleQueue()

    def make() -> None:
        try:
            for item in items:
                made.put((item,))
                if not permits.get():
                    return
            made.put(None)
        except BaseException as error:
            made.put(error)

    for _ in range(depth):
        permits.put(True)
    Thread(target=make, daemon=True).start()
    try:
        while (result := made.get()) is not None:
            if isinstance(result, BaseException):
                raise result
            permits.put(True)
            yield result[0]
    finally:
        permits.put(False)
