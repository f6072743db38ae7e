"""Scanning a block of lines, into events and a fate for each line."""

from collections.abc import Callable
from os import urandom
from typing import NamedTuple

from logpp_filters.parsing.fields import MAX_EVENT, Rules
from logpp_filters.parsing.layouts import Rejection, Request, bare, read_request
from logpp_filters.parsing.outcomes import Fate, fate_of
from logpp_filters.streams import tuned
from logpp_filters.streams.lines import LongLine

_BLANK = 255  # In place of a fate, until the blank lines are taken out.


class Rejected(NamedTuple):
    offset: int  # The line's place in its block.
    text: bytes
    reason: Rejection


class Scanned(NamedTuple):
    events: bytes
    fates: bytes  # One for each line that is neither blank nor over the limit.
    lines: int
    blank: int
    rejected: list[Rejected]


class BlockScanner:
    """With `strict`, a scan ends with the first rejected line."""

    def __init__(self, rules: Rules, raw_doi: bool = False, strict: bool = False) -> None:
        self._rules, self._raw_doi, self._strict = rules, raw_doi, strict
        self._fates: dict[int, int] = {}
        self._rejected: list[Rejected] = []
        self._scan = _scan_in_python
        if tuned.available("logpp_filters.parsing._scanner"):
            from logpp_filters.parsing._scanner import Scanner

            seed = int.from_bytes(urandom(8))
            self._scan = Scanner(rules, rules.numbers, raw_doi, seed, MAX_EVENT).scan

    def scan(self, block: bytes) -> Scanned:
        if isinstance(block, LongLine):
            return Scanned(
                b"", b"", block.endswith(b"\n"), 0, [Rejected(0, block, Rejection.LENGTH)]
            )
        self._fates, self._rejected = {}, []
        events, fates = self._scan(block, self._read_line)
        lines = len(fates)
        if self._fates:
            patched = bytearray(fates)
            for offset, fate in self._fates.items():
                patched[offset] = fate
            fates = bytes(patched).replace(bytes([_BLANK]), b"")
        return Scanned(events, fates, lines, lines - len(fates), self._rejected)

    def _read_line(self, line: bytes, offset: int) -> bytes | None:
        """Return a line's event, or b"" if it has none. None stops the scan after this line."""
        text = bare(line)
        request = read_request(text, self._raw_doi) if text else None
        if isinstance(request, Request):
            if len(event := self._rules.event(request)) <= MAX_EVENT:
                self._fates[offset] = fate_of(request.item, request.status)
                return event
            request = Rejection.LENGTH
        if request is None:
            self._fates[offset] = Fate.NO_EVENT if text else _BLANK
            return b""
        self._rejected.append(Rejected(offset, line + b"\n", request))
        return None if self._strict else b""


def _scan_in_python(
    block: bytes, read_line: Callable[[bytes, int], bytes | None], /
) -> tuple[bytes, bytes]:
    """Return the events, and a fate for each line taken: NO_EVENT for those handed to Python."""
    events = []
    for offset, line in enumerate(block[:-1].split(b"\n")):
        event = read_line(line, offset)
        events.append(event or b"")
        if event is None:
            break
    return b"".join(events), bytes(len(events))
