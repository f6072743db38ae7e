"""The layouts of a resolver's line. shapes.h is its tuned twin, for the common ones."""

import re

from logpp_filters.parsing.dates import is_new_spelling, utc_time
from logpp_filters.parsing.dois import doi_name, meant_doi
from logpp_filters.parsing.requests import BAD_DATE, NO_LAYOUT, Rejection, Request, Skip, Verdict

_HEAD = re.compile(
    rb'([^ ]*+) ++([A-Z]+:HDL[^ "]*+) ++"([^"]*)" +(\d+) +(\d+) +(-?\d+)ms(?: (.*))?', re.S
)
_OTHER_SERVICE = rb'[^ ]*+ ++(?:HTTP:OpenURL|(?:[A-Z]+:)?DNS[^ "]*) +"'
_SECOND_HEAD = rb' [A-Z]+:HDL[^ "]* "(?:\d{4}-|\w{3} \w{3} )'
_ADMINS = rb"\d+:"
_NO_HANDLE = Rejection("no handle")


def read_resolver(line: bytes, raw_doi: bool) -> Verdict:
    head = _HEAD.fullmatch(line)
    if not head:
        return Skip.OTHER if re.match(_OTHER_SERVICE, line) else NO_LAYOUT
    address, access, stamp, op, status, ms, rest = head.groups(b"")
    if op != b"1":
        return Skip.OTHER
    time = utc_time(stamp)
    if not time:
        return BAD_DATE
    encoded = is_new_spelling(stamp)
    tail = _split_tail(rest, encoded)
    if isinstance(tail, Rejection):
        return tail
    handle, fields = tail
    if len(fields) == 1 and not re.match(_ADMINS, fields[0]):
        fields.insert(0, b"")
    referrer = fields[1] if fields[1:] else b""
    agent = fields[2].replace(b'\\"', b'"') if fields[2:] else b""
    name = doi_name(handle, encoded and not raw_doi)
    request = Request(address, access, time, op, status, ms, name, referrer, agent)
    if not raw_doi and (doi := meant_doi(name, encoded)) != name:
        return request._replace(item=doi, wrapped_item=name)
    return request


def _split_tail(rest: bytes, encoded: bool) -> tuple[bytes, list[bytes]] | Rejection:
    """Split what follows the milliseconds into the handle and up to three quoted fields."""
    from_server = rest.startswith((b" ", b"adm="))
    if rest.startswith(b"adm="):
        rest = b" " + rest.partition(b" ")[2]
    if rest.startswith(b' "'):
        return _NO_HANDLE
    rest = rest.removeprefix(b" ")
    if b":HDL" in rest and re.search(_SECOND_HEAD, rest):
        return NO_LAYOUT  # A truncated line, with the next line written onto its end.
    end = rest.find(b' "')
    if end < 0:
        if encoded and not from_server and b" " in rest:
            return NO_LAYOUT
        end, fields = len(rest), []
    else:
        # A decoded handle may contain quotes, so it ends where the ADMINS field seems to start.
        if not encoded and (admins := re.search(rb' "(?:%s[^"]*)?" "' % _ADMINS, rest)):
            end = admins.start()
        fields = rest[end + 2 : -1].split(b'" "')
        if len(rest) < end + 3 or not rest.endswith(b'"') or not _are_whole(fields):
            return NO_LAYOUT
    handle = rest[:end]
    if not handle.strip(b" ") or re.fullmatch(rb'"(?:%s.*)?"' % _ADMINS, handle):
        return _NO_HANDLE
    return handle, fields


def _are_whole(fields: list[bytes]) -> bool:
    first, last = fields[0], fields[-1]
    cut_after_a_quote = last.endswith(b'" ') and not last.endswith(b'\\" ')
    is_admins = len(fields) > 1 or re.match(_ADMINS, first)
    return len(fields) <= 3 and not cut_after_a_quote and not (is_admins and b'"' in first)
