"""Telling the filters' streams apart, so that a filter can say which command is missing."""

import re
from collections.abc import Iterator
from enum import Enum
from itertools import chain

from logpp_filters.streams.errors import LogppError, excerpt
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.sources import PIECE, Source, source_name

EVENT_COLUMNS = ("date", "doi", "code", "fulldomain", "subdomain", "domain", "path")
DAY = rb"\d{4}-\d\d-\d\d"
PERIOD_LINE = DAY + rb",\d+"


class Format(Enum):
    EMPTY = "nothing"
    LOG = "log lines"
    EVENTS = "events"
    HEADED = "events with a header line"
    COUNTS = "counts"
    CHUNKS = "chunks"
    TOTALS = "totals without a header"
    GROUPS = "groups of names"
    TABLE = "a finished table"
    UNKNOWN = "unknown text"


_ENOUGH = 1 << 16
_UNDECIDED = (Format.EMPTY, Format.UNKNOWN, Format.TOTALS)
_STEPS = (Format.LOG, Format.EVENTS, Format.COUNTS, Format.CHUNKS)
_COMMANDS = ("logpp-parse", "logpp-count", "logpp-chunk")


def first_line(head: bytes) -> bytes:
    return head.lstrip(b"\n").partition(b"\n")[0]


def format_of(head: bytes) -> Format:
    """Name the format of a stream from its first lines."""
    text = head.lstrip(b"\n")
    first, second, *_ = [*text.split(b"\n", 2), b""]
    if not first:
        return Format.EMPTY
    if re.fullmatch(rb"(?s:.*\t)?%s\t\d+" % DAY, first):
        return Format.COUNTS
    if re.match(DAY + rb"(?:T[\d:.]+Z)?(?:\t|$)", first) and (b"\t" in first or b"," not in second):
        return Format.EVENTS
    if re.fullmatch(PERIOD_LINE, first):
        # A header can look like this, or be empty. But totals have no blank line after them.
        is_chunk = b"\n\n" in text and (second or head.startswith(b"\n"))
        return Format.CHUNKS if is_chunk else Format.TOTALS
    if re.fullmatch(PERIOD_LINE, second) and not first.startswith(b"Date,"):
        return Format.CHUNKS
    if first.startswith(b"Date,") or first == b"Date":
        return Format.TABLE
    if re.search(rb':HDL\S* "|\] "', first + second):
        return Format.LOG
    if re.fullmatch(rb"(?i)(?:[a-z]+\t)*(?:date|time)(?:\t[a-z]+)*", first):
        return Format.HEADED
    names = re.match(rb"(?:[^\s,]++\n)++(\n|\Z)", text)
    if names and (names[1] or len(head) > _ENOUGH):
        return Format.GROUPS
    return Format.UNKNOWN


def sniffed(source: Source, size: int = PIECE) -> tuple[Format, bytes, Iterator[bytes]]:
    """Return a source's format, its first line, and all of its blocks."""
    blocks = read_blocks(source, size)
    head = b""
    for block in blocks:
        head += block
        if len(head) > _ENOUGH or format_of(head) not in _UNDECIDED:
            if head.strip(b"\n"):
                break
            head = b""
    return format_of(head), first_line(head), chain([head] if head else [], blocks)


def split_header(header: bytes, blocks: Iterator[bytes]) -> tuple[list[str], int, Iterator[bytes]]:
    """Return a sniffed first line's column names, its number, and the blocks after it."""
    names = [name.strip() for name in header.decode(errors="replace").lower().split("\t")]
    blank_lines, _, rest = next(blocks).partition(header + b"\n")
    return names, len(blank_lines) + 1, chain([rest] if rest else [], blocks)


def wrong_format(source: Source, found: Format, line: bytes, wanted: Format) -> LogppError:
    """Return the error for a stream that is not the wanted one."""
    start = f"{source_name(source)}: expected {wanted.value}, not {found.value}"
    step = Format.EVENTS if found is Format.HEADED else found
    if step in _STEPS and _STEPS.index(step) < _STEPS.index(wanted):
        missing = " | ".join(_COMMANDS[_STEPS.index(step) : _STEPS.index(wanted)])
        if found is Format.HEADED:
            missing = missing.replace("logpp-count", "logpp-count --header")
        return LogppError(f"{start}; pipe them through {missing} first")
    maker = _COMMANDS[_STEPS.index(wanted) - 1]
    return LogppError(f"{start} ({excerpt(line)}); {maker} writes {wanted.value}")
