"""What a log line turns out to be: a request, a line to skip, or a rejection."""

import re
from collections.abc import Sequence
from enum import Enum
from typing import NamedTuple, TypeAlias

WEB_ACCESS = b"HTTP"  # A resolver's `access` also names its protocol, as in HTTP:HDL.
_NOISE = re.compile(rb"(?>\0|\xef\xbb\xbf)*+")
# The fields that only some formats have. The scanner's enum starts with the same seven.
DETAILS = (
    *("user", "query", "host", "verb", "bytes", "url", "identifier", "session_cookie"),
    *("user_cookie", "filename", "title", "publisher", "publisher_id", "authors"),
    *("publication_date", "version", "other_id", "target_url", "publication_year"),
)


class Request(NamedTuple):
    """One resolution, or one GET or HEAD. Only `item` and `time` are in their normal form."""

    address: bytes
    access: bytes
    time: bytes
    op: bytes
    status: bytes
    ms: bytes
    item: bytes
    referrer: bytes
    agent: bytes
    details: Sequence[bytes] = (b"",) * len(DETAILS)
    wrapped_item: bytes = b""  # As it was requested, if `meant_doi` has changed it.


class Dialect(NamedTuple):
    """How a user wants lines read. With no formats, all are tried."""

    formats: tuple[str, ...] = ()
    raw_doi: bool = False
    trust_forwarded: bool = False


class Skip(Enum):
    OTHER = "a valid line that is no resolution, GET or HEAD"
    COMMENT = "a comment or a header, which does not show the text to be a log"


class Rejection(NamedTuple):
    cause: str


Verdict: TypeAlias = Request | Skip | Rejection
NO_LAYOUT = Rejection("no known layout")
BAD_DATE = Rejection("bad date or zone")
NO_ZONE = Rejection("a time with no zone, which --log-format 'zone=ZONE auto' would give")
SKIPPED_TIME = Rejection("a time that the clocks of the given zone skipped")
GLUED = Rejection("two lines in one")
TOO_LONG = Rejection("over 1 MiB")


def without_noise(line: bytes) -> bytes:
    """Return a line without the NULs and byte-order marks before it."""
    noise = _NOISE.match(line)
    return line[noise.end() if noise else 0 :]


def bare(line: bytes) -> bytes:
    """Return a line without leading NULs and byte-order marks, or trailing white space."""
    return without_noise(line).rstrip(b" \t\r")
