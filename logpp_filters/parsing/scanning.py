"""Scanning a block of lines, into events and a fate for each line."""

import io
from collections import Counter
from collections.abc import Callable, Sequence
from functools import cached_property, partial
from itertools import accumulate, compress
from os import urandom
from typing import TYPE_CHECKING, NamedTuple

from logpp_filters.parsing.fields import MAX_EVENT, SLOTS, Rules
from logpp_filters.parsing.outcomes import Fate, fate_of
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
from logpp_filters.streams.compression import packed_line
from logpp_filters.streams.lines import LongLine

if TYPE_CHECKING:
    from logpp_filters.parsing.layouts import Layout
    from logpp_filters.parsing.reader import LineReader

# While a block is scanned, a rejected line has the number of its cause in place of a fate.
_FIRST_CAUSE = len(Fate)
_BLANK = 255  # In place of a fate, until the blank lines are taken out.
_FATES = bytes(Fate).ljust(256, bytes([Fate.NO_EVENT]))
_IS_REJECTED = bytes(_FIRST_CAUSE <= fate < _BLANK for fate in range(256))
_WORTH_TUNING = 16  # The lines that Python reads before the layouts are loaded into the C scanner.


class Rejected(NamedTuple):
    """The rejected lines of a block."""

    lines: list[bytes]
    causes: dict[Rejection, int]  # The number of lines for each, in the order of their first lines.
    offset: int  # The first line's place in its block.
    packed_at: int | None  # The place of a line in which compressed data starts.
    mask: bytes = b""  # These two have a byte for each line of the block.
    fates: bytes = b""

    def events_before(self) -> list[int]:
        """Return for each rejected line how many of the block's events come before it."""
        return list(compress(accumulate(fate != Fate.NO_EVENT for fate in self.fates), self.mask))


class Scanned(NamedTuple):
    events: bytes
    fates: bytes  # One for each line that is neither blank nor over the limit.
    lines: int
    blank: int
    comments: int
    rejected: Rejected | None


class BlockScanner:
    """Scans blocks of lines. With `strict`, a scan ends with the first rejected line.

    At first the C scanner knows only a resolver's common lines. Other formats are loaded into it
    once Python has had to read some lines. Once Python has rejected a line that no layout fits, the
    C rejects such lines too. So a file that is no log is cheap to read to its end, where a log may
    still start.
    """

    def __init__(self, rules: Rules, dialect: Dialect, strict: bool = False) -> None:
        self._rules, self._dialect, self._strict = rules, dialect, strict
        self._fates: dict[int, int] = {}
        self._causes: list[Rejection] = []  # By their numbers, from _FIRST_CAUSE.
        self._comments = self._handed_back = 0
        self._tuned_for: Sequence[Layout] | None = None
        self._scanner = None
        if tuned.available("logpp_filters.parsing._scanner"):
            from logpp_filters.parsing._scanner import Scanner

            slots, seed = bytes(map(SLOTS.index, rules.fields)), int.from_bytes(urandom(8))
            how = (
                dialect.raw_doi,
                dialect.trust_forwarded,
                not dialect.formats,
                seed,
                MAX_EVENT,
                rules.networks,
            )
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
            too_long = Rejected([block], {TOO_LONG: 1}, 0, packed_line(block))
            return Scanned(b"", b"", block.endswith(b"\n"), 0, 0, too_long)
        self._fates, self._comments = {}, 0
        scan = self._scanner.scan if self._scanner else _scan_in_python
        events, fates = scan(block, self._read_line)
        if self._fates:
            patched = bytearray(fates)
            for offset, fate in self._fates.items():
                patched[offset] = fate
            fates = bytes(patched)
        lines, rejected = len(fates), self._rejected(block, fates)
        fates = fates.translate(_FATES, delete=bytes([_BLANK]))
        return Scanned(events, fates, lines, lines - len(fates), self._comments, rejected)

    def _rejected(self, block: bytes, fates: bytes) -> Rejected | None:
        mask = fates.translate(_IS_REJECTED)
        if (offset := mask.find(1)) < 0:
            return None
        counts = Counter(compress(fates, mask))
        causes = {self._causes[fate - _FIRST_CAUSE]: count for fate, count in counts.items()}
        lines = list(compress(io.BytesIO(block), mask))
        return Rejected(lines, causes, offset, packed_line(block), mask, fates.translate(_FATES))

    def _fate_for(self, cause: Rejection) -> int:
        if cause not in self._causes:
            self._causes.append(cause)
        return _FIRST_CAUSE + self._causes.index(cause)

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
        self._fates[offset] = self._fate_for(verdict)
        return None if self._strict else b""

    def _tune(self) -> None:
        reader = self._reader
        is_due = self._handed_back >= _WORTH_TUNING and reader.in_use is not self._tuned_for
        if not self._scanner or not is_due:
            return
        from logpp_filters.parsing import tuning

        roles, json = tuning.needed_roles(self._rules), reader.format_set.json
        layouts = tuple(tuning.tuned_layouts(reader.in_use, roles))
        if reader.has_met_junk and not self._strict:
            layouts += tuple(tuning.tuned_refusals(reader, self._fate_for))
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
