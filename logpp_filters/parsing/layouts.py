"""The layouts of a log line. Every line is a request, is skipped, or is rejected."""

import re
from enum import Enum
from typing import NamedTuple

from logpp_filters.parsing.dates import is_new_spelling, utc_time
from logpp_filters.parsing.dois import clean, doi_name, percent_decoded

_NOISE = re.compile(rb"(?:\0|\xef\xbb\xbf)*+")
_HEAD = re.compile(rb'([^ ]*) ([A-Z]+:HDL[^ "]*) "([^"]*)" (\d+) (\d+) (\d+)ms(?: (.*))?', re.S)
_OTHER_SERVICE = rb'[^ ]* (?:HTTP:OpenURL|(?:[A-Z]+:)?DNS[^ "]*) "'
_SECOND_HEAD = rb' [A-Z]+:HDL[^ "]* "(?:\d{4}-|\w{3} \w{3} )'
_ADMINS = rb"\d+:"
_QUOTED = rb'"((?:[^"\\]|\\.)*+)"'
_WEB = (
    rb'(?s)(?:[-\w.]+:\d+ )?([^ "]+) [^ "]+ (?:""|[^"\[]+) \[([^\]]*)\] %s (\d{3}) (?:\d+|-)'
    rb'(?: %s %s(?: (?:[^"]|"[^"]*")*+)?)?' % (_QUOTED, _QUOTED, _QUOTED)
)
_WEB_READ = rb"(GET|HEAD) (?:(?i:https?)://[^/ ?]*)?(/[^?]*?)(?:\?.*?)?(?: HTTP/[\d.]+)?"


class Request(NamedTuple):
    """One resolution, or one read from a web server. Only `item` and `time` are tidied."""

    address: bytes
    access: bytes
    time: bytes
    op: bytes
    status: bytes
    ms: bytes
    item: bytes
    referrer: bytes
    agent: bytes


class Rejection(Enum):
    LAYOUT = "no known layout"
    HANDLE = "no handle"
    DATE = "bad date or zone"
    LENGTH = "over 1 MiB"


def bare(line: bytes) -> bytes:
    """Return a line without the NULs and byte-order marks before it and the space after it."""
    noise = _NOISE.match(line)
    return line[noise.end() if noise else 0 :].rstrip(b" \t\r")


def read_request(line: bytes, raw_doi: bool = False) -> Request | Rejection | None:
    """Read a bare line that is not blank. None means that it is sound, but no event."""
    head = _HEAD.fullmatch(line)
    if not head:
        return None if re.match(_OTHER_SERVICE, line) else _read_web(line, raw_doi)
    address, access, stamp, op, status, ms, rest = head.groups(b"")
    if op != b"1":
        return None
    time = utc_time(stamp)
    if not time:
        return Rejection.DATE
    encoded = is_new_spelling(stamp)
    tail = _split_tail(rest, encoded)
    if isinstance(tail, Rejection):
        return tail
    handle, fields = tail
    if len(fields) == 1 and not re.match(_ADMINS, fields[0]):
        fields.insert(0, b"")
    _, referrer, agent = [*fields, b"", b"", b""][:3]
    doi = doi_name(handle, encoded and not raw_doi)
    return Request(
        address, access, time, op, status, ms, doi, referrer, agent.replace(b'\\"', b'"')
    )


def _split_tail(rest: bytes, encoded: bool) -> tuple[bytes, list[bytes]] | Rejection:
    """Split what follows the milliseconds into the handle and up to three quoted fields."""
    from_server = rest.startswith((b" ", b"adm="))
    if rest.startswith(b"adm="):
        rest = b" " + rest.partition(b" ")[2]
    if rest.startswith(b' "'):
        return Rejection.HANDLE
    rest = rest.removeprefix(b" ")
    if b":HDL" in rest and re.search(_SECOND_HEAD, rest):
        return Rejection.LAYOUT  # A cut line, and the next one written onto its end.
    end = rest.find(b' "')
    if end < 0:
        if encoded and not from_server and b" " in rest:
            return Rejection.LAYOUT
        end, fields = len(rest), []
    else:
        # A decoded handle may hold quotes itself: it runs up to what looks like the admins.
        if not encoded and (admins := re.search(rb' "(?:%s[^"]*)?" "' % _ADMINS, rest)):
            end = admins.start()
        fields = rest[end + 2 : -1].split(b'" "')
        if len(rest) < end + 3 or not rest.endswith(b'"') or not _are_whole(fields):
            return Rejection.LAYOUT
    handle = rest[:end]
    if not handle.strip(b" ") or re.fullmatch(rb'"(?:%s.*)?"' % _ADMINS, handle):
        return Rejection.HANDLE
    return handle, fields


def _are_whole(fields: list[bytes]) -> bool:
    first, last = fields[0], fields[-1]
    cut_after_a_quote = last.endswith(b'" ') and not last.endswith(b'\\" ')
    is_admins = len(fields) > 1 or re.match(_ADMINS, first)
    return len(fields) <= 3 and not cut_after_a_quote and not (is_admins and b'"' in first)


def _read_web(line: bytes, raw_path: bool) -> Request | Rejection | None:
    """Read Apache's and nginx's combined or common format. The item is the request's path."""
    match = re.fullmatch(_WEB, line)
    if not match:
        return Rejection.LAYOUT
    address, stamp, request, status, referrer, agent = match.groups(b"")
    read = re.fullmatch(_WEB_READ, _unescaped(request), re.S)
    if not read:
        return None
    time = utc_time(stamp, web=True)
    if not time:
        return Rejection.DATE
    path = clean(read[2] if raw_path else percent_decoded(read[2]))
    referrer, agent = (b"" if text == b"-" else _unescaped(text) for text in (referrer, agent))
    return Request(address, b"HTTP", time, read[1], status, b"", path, referrer, agent)


def _unescaped(text: bytes) -> bytes:
    """Undo the servers' `\\"`, `\\\\` and `\\xhh`."""
    if b"\\" not in text:
        return text
    return re.sub(
        rb'\\(["\\])|\\x([0-9A-Fa-f]{2})',
        lambda match: match[1] or bytes([int(match[2], 16)]),
        text,
    )
