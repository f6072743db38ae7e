"""Running a generator on a second core."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeVar

T = TypeVar("T")


def ahead(
    items: Iterable[T], depth: int = 8, when: Callable[[], bool] = lambda: True
) -> Iterator[T]:
    """Yield the same items and errors, made by a thread that keeps up to `depth` ahead.

    The thread helps if making the items releases the GIL, as reading and inflating do. It starts
    only once `when()` is true, because it would cost time while every core is busy.
    """
    items = iter(items)
    for number, item in enumerate(items):
        yield item
        if number and when():  # Small inputs never pay for a thread.
            break
    else:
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
