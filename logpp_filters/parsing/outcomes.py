"""What counts as a success, and what became of a line."""

from enum import IntEnum


class Fate(IntEnum):
    """What became of a line. The fates of a block are one byte for each line."""

    NO_EVENT = 0
    SUCCESS = 1
    FAILURE = 2


def is_success(item: bytes, status: bytes) -> bool:
    """Say whether COUNTER counts the request: status 1, or a web server's 200 or 304.

    The item of a web request is a path. From a resolver, 200 means "no such values".
    """
    return status == b"1" or (status in (b"200", b"304") and item.startswith(b"/"))


def fate_of(is_web: bool, status: bytes) -> Fate:
    """Return a request's fate in a base.

    A web request fails with a status of 400 or more, and a resolution with any status but 1. The
    caller says which it is, as the item cannot tell: resolvers too are asked for `/favicon.ico`.
    """
    has_failed = int(status) >= 400 if is_web else status != b"1"
    return Fate.FAILURE if has_failed else Fate.SUCCESS
