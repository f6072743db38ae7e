"""What counts as a success, and what became of a line."""

from enum import IntEnum


class Fate(IntEnum):
    """What became of a line. A run of lines has a byte for each."""

    NO_EVENT = 0
    SUCCESS = 1
    FAILURE = 2


def is_success(item: bytes, status: bytes) -> bool:
    """A web server's item is a path. From a resolver, 200 means "no such values"."""
    return status == b"1" or (status in (b"200", b"304") and item.startswith(b"/"))


def fate_of(item: bytes, status: bytes) -> Fate:
    return Fate.SUCCESS if is_success(item, status) else Fate.FAILURE
