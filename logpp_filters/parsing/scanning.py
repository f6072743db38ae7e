"""Scanning a block of lines, into events and a fate for each line."""

from collections.abc import Callable, Sequence
from functools import cached_property, partial
from os import urandom
from typing import TYPE_CHECKING, NamedTuple

from logpp_filters.parsing.fields import MAX_EVENT, SLOTS, Rules
from logpp_filters.parsing.outcomes import fate_of
from logpp_filters.parsing.requests import (
    TOO_LONG,
    WEB_ACCESS,
    Dialect,
    Rejection,
    Request,
    Skip,
    bare,
)
from logpp_filters.streams import tuned
from logpp_filters.streams.lines import LongLine

if TYPE_CHECKING:
    from logpp_filters.parsing.layouts import Layout
    from logpp_filters.parsing.reader import LineReader

_BLANK = 255  # In place of a fate, until the blank lines are taken out.
_WORTH_TUNING = 16  # The lines that Python reads before the layouts are loaded into the C scanner.


class Rejected(NamedTuple):
    offset: int  # The line's place in its block.
    text: bytes
    reason: Rejection


class Scanned(NamedTuple):
    events: bytes
    fates: bytes  # One for each line that is neither blank nor over the limit.
    lines: int
    blank: int
    comments: int
    rejected: list[Rejected]


class BlockScanner:
    """Scans blocks of lines. With `strict`, a scan ends with the first rejected line.

    At first the C scanner knows only a resolver's common lines. Other formats are loaded into it
    once Python has had to read some lines.
    """

    def __init__(self, rules: Rules, dialect: Dialect, strict: bool = False) -> None:
        self._rules, self._dialect, self._strict = rules, dialect, strict
        self._fates: dict[int, int] = {}
        self._rejected: list[Rejected] = []
        self._comments = self._handed_back = 0
        self._tuned_for: Sequence[Layout] | None = None
        self._scanner = None
        if tuned.available("logpp_filters.parsing._scanner"):
            from logpp_filters.parsing._scanner import Scanner

            slots, seed = bytes(map(SLOTS.index, rules.fields)), int.from_bytes(urandom(8))
            how = (dialect.raw_doi, not dialect.formats, seed, MAX_EVENT, rules.networks)
            in_use = max(*slots, SLOTS.index("identifier")) + 1
            self._scanner = Scanner(rules, slots, in_use, *how)

    @cached_property
    def _reader(self) -> "LineReader":
        from logpp_filters.parsing.reader import LineReader

        return LineReader(self._dialect)

    def start_log(self) -> None:
        """Forget the last log's header line, which does not apply to the next log."""
        if self._handed_back:
            self._reader.start_log()
            self._tune()

    def scan(self, block: bytes) -> Scanned:
        if isinstance(block, LongLine):
            return Scanned(b"", b"", block.endswith(b"\n"), 0, 0, [Rejected(0, block, TOO_LONG)])
        self._fates, self._rejected, self._comments = {}, [], 0
        scan = self._scanner.scan if self._scanner else _scan_in_python
        events, fates = scan(block, self._read_line)
        lines = len(fates)
        if self._fates:
            patched = bytearray(fates)
            for offset, fate in self._fates.items():
                patched[offset] = fate
            fates = bytes(patched).replace(bytes([_BLANK]), b"")
        return Scanned(events, fates, lines, lines - len(fates), self._comments, self._rejected)

    def _read_line(self, line: bytes, offset: int) -> bytes | None:
        """Return a line's event, or b"" if it has none. None stops the scan after this line."""
        if not bare(line):
            self._fates[offset] = _BLANK
            return b""
        verdict = self._reader.read(line)
        self._handed_back += 1
        self._tune()
        if isinstance(verdict, Request):
            if len(event := self._rules.event(verdict)) <= MAX_EVENT:
                self._fates[offset] = fate_of(verdict.access == WEB_ACCESS, verdict.status)
                return event
            verdict = TOO_LONG
        if isinstance(verdict, Skip):
            self._comments += verdict is Skip.COMMENT
            return b""
        self._rejected.append(Rejected(offset, line + b"\n", verdict))
        return None if self._strict else b""

    def _tune(self) -> None:
        reader = self._reader
        is_due = self._handed_back >= _WORTH_TUNING and reader.in_use is not self._tuned_for
        if not self._scanner or not is_due:
            return
        from logpp_filters.parsing import tuning

        roles, json = tuning.needed_roles(self._rules, self._dialect), reader.format_set.json
        layouts = tuple(tuning.tuned_layouts(reader.in_use, roles))
        answer = partial(tuning.json_answer, json, roles)
        self._scanner.load(layouts, tuple(json.keys), len(json.telling), answer)
        self._tuned_for = reader.in_use


def _scan_in_python(
    block: bytes, read_line: Callable[[bytes, int], bytes | None], /
) -> tuple[bytes, bytes]:
    """The twin of Scanner.scan. Every fate is NO_EVENT here, as `read_line` records the fates."""
    events = []
    for offset, line in enumerate(block[:-1].split(b"\n")):
        event = read_line(line, offset)
        events.append(event or b"")
        if event is None:
            break
    return b"".join(events), bytes(len(events))
