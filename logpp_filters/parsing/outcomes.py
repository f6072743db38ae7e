"""What counts as a success, and what became of a line."""

from enum import IntEnum


class Fate(IntEnum):
    """What became of a line. A run of lines has a byte for each."""

    NO_EVENT = 0
    SUCCESS = 1
    FAILURE = 2


def is_success(item: bytes, status: bytes) -> bool:
    """Say whether COUNTER counts the request. From a resolver, 200 means "no such values".

    A web server's item is a path.
    """
    return status == b"1" or (status in (b"200", b"304") and item.startswith(b"/"))


def fate_of(is_web: bool, status: bytes) -> Fate:
    """In a base, a web request fails with a status of 400 or more, and a resolution with any but 1.

    The item does not tell the two apart: resolvers too are asked for `/favicon.ico`.
    """
    has_failed = int(status) >= 400 if is_web else status != b"1"
    return Fate.FAILURE if has_failed else Fate.SUCCESS
