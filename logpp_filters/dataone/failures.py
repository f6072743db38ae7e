"""What happens when one of several sources fails."""

from collections.abc import Callable, Iterable, Iterator
from typing import TypeAlias, TypeVar

from logpp_filters.streams.errors import LogppError, describe, warn

T = TypeVar("T")
OnFailure: TypeAlias = Callable[[str], None]


def give_up(message: str) -> None:
    raise LogppError(message)


class Failures:
    """Prints each failure as it happens, and keeps the exit status."""

    def __init__(self) -> None:
        self.status = 0

    def __call__(self, message: str) -> None:
        warn(message)
        self.status = 1


def guarded(items: Iterable[T], on_failure: OnFailure, name: str = "") -> Iterator[T]:
    """Yield the items. If their source fails, pass the error to `on_failure` and stop."""
    try:
        yield from items
    except (LogppError, OSError) as error:
        on_failure(f"{name}: {describe(error)}" if name else describe(error))
