"""Telling the filters' streams apart, so that a filter can say which command is missing."""

import re
from collections.abc import Callable, Iterator
from enum import Enum
from itertools import chain
from typing import Literal, TypeAlias, get_args

from logpp_filters.streams.errors import LogppError, UsageError, shape
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.sources import PIECE, Source, source_name

EVENT_COLUMNS = ("date", "doi", "code", "fulldomain", "subdomain", "domain", "path")
DAY = rb"\d{4}-\d\d-\d\d"
PERIOD_LINE = DAY + rb",\d+"
COUNTS_HEADER = rb"(?:[^\t\n]*\t)*(?:day|week|month|year)\tcount"  # Its keys' names come first.


class Format(Enum):
    EMPTY = "nothing"
    EVENTS = "events"
    HEADED = "events with a header line"
    COUNTS = "counts"
    CHUNKS = "chunks"
    TOTALS = "totals without a header"
    GROUPS = "groups of names"
    TABLE = "a finished table"
    UNKNOWN = "unknown text"


# What a caller may declare an input to be, so that nothing is guessed from its data.
Form: TypeAlias = Literal["counts", "chunks", "groups", "totals"]
FORMS: tuple[Form, ...] = get_args(Form)

_ENOUGH = 1 << 16
_LONGEST_CHUNK = 1 << 20  # Over a century of days.
_COUNTS_LINE = rb"(?s:.*\t)?%s\t\d+|%s" % (DAY, COUNTS_HEADER)
_TIME = DAY + rb"(?:T[\d:.]+Z)?"
_UNDECIDED = (Format.EMPTY, Format.UNKNOWN, Format.TOTALS, Format.TABLE)
_STEPS = (Format.UNKNOWN, Format.EVENTS, Format.COUNTS, Format.CHUNKS)
_COMMANDS = ("logpp-parse", "logpp-count", "logpp-chunk")


def first_line(head: bytes) -> bytes:
    return head.lstrip(b"\n").partition(b"\n")[0]


def format_of(head: bytes) -> Format:
    """Name the format of a stream from its first lines.

    A chunk's header comes from a log and can look like anything, so the second line is tried first.
    """
    text = head.lstrip(b"\n")
    first, second = _two_lines(text)
    if not first:
        return Format.EMPTY
    # Totals and tables have no blank line after them.
    if re.fullmatch(PERIOD_LINE, first):
        is_chunk = b"\n\n" in text and (second or head.startswith(b"\n"))
        return Format.CHUNKS if is_chunk else Format.TOTALS
    if re.fullmatch(PERIOD_LINE, second) and (b"\n\n" in text or not first.startswith(b"Date,")):
        return Format.CHUNKS
    if re.fullmatch(_COUNTS_LINE, first):
        return Format.COUNTS
    names = re.match(rb"(?>[^\s,]++\n)++(\n|\Z)", text)
    if names and second and (names[1] or (len(head) > _ENOUGH and not re.fullmatch(_TIME, second))):
        return Format.GROUPS
    if re.match(_TIME + rb"(?:\t|$)", first) and (b"\t" in first or b"," not in second):
        return Format.EVENTS
    if first.startswith(b"Date,") or first == b"Date":
        return Format.TABLE
    if re.fullmatch(rb"(?i)(?:[a-z_]+\t)*(?:date|time)(?:\t[a-z_]+)*", first):
        return Format.HEADED
    return Format.GROUPS if names and names[1] else Format.UNKNOWN


def sniffed(source: Source, size: int = PIECE) -> tuple[Format, bytes, Iterator[bytes]]:
    """Return a source's format, its first line, and all its blocks. Read no more than is needed."""
    head, blocks = _start(
        read_blocks(source, size),
        lambda head: len(head) > _ENOUGH or format_of(head) not in _UNDECIDED,
    )
    return format_of(head), first_line(head), blocks


def sniffed_counts(
    source: Source, size: int = PIECE, form: Form | None = None
) -> tuple[Format, bytes, Iterator[bytes]]:
    """Like sniffed, for counts, chunks or groups. With `form`, the format is only checked."""
    if form is None:
        head, blocks = _start(read_blocks(source, size), _is_settled)
        return format_of(head), first_line(head), blocks
    if form not in FORMS:
        raise UsageError(f"the form is one of {', '.join(FORMS)}")
    head, blocks = _start(read_blocks(source, size, verbatim=True), _has_two_lines)
    first, second = _two_lines(head)
    if not first:
        return Format.EMPTY, first, blocks
    has_period = re.fullmatch(PERIOD_LINE, first) or re.fullmatch(PERIOD_LINE, second)
    fits = {
        "counts": re.fullmatch(_COUNTS_LINE, first),
        "chunks": has_period,  # LogPPJ's first header may be empty.
        "groups": second,
        "totals": re.fullmatch(PERIOD_LINE, first),
    }
    if not fits[form]:
        advice = "; unpack it first, or name it .gz" if head.startswith(b"\x1f\x8b") else ""
        raise LogppError(
            f"{source_name(source)}: {form} do not start with the shape {shape(head)}{advice}"
        )
    return Format[form.upper()], first, blocks


def _two_lines(head: bytes) -> tuple[bytes, bytes]:
    first, second, *_ = [*head.lstrip(b"\n").split(b"\n", 2), b""]
    return first, second


def _has_two_lines(head: bytes) -> bool:
    return head.lstrip(b"\n").count(b"\n") > 1


def _is_settled(head: bytes) -> bool:
    """Say whether the format is certain. More text may show that the first line heads a chunk."""
    found = format_of(head)
    if found in (Format.COUNTS, Format.CHUNKS, Format.GROUPS):
        return _has_two_lines(head)
    return len(head) > (_LONGEST_CHUNK if found in (Format.TOTALS, Format.TABLE) else _ENOUGH)


def _start(
    blocks: Iterator[bytes], is_enough: Callable[[bytes], bool]
) -> tuple[bytes, Iterator[bytes]]:
    """Return the first blocks as one, and then all the blocks."""
    head = b""
    for block in blocks:
        head += block
        if not head.strip(b"\n"):
            head = head[:_ENOUGH]
        elif is_enough(head):
            break
    return head, chain([head] if head else [], blocks)


def split_header(header: bytes, blocks: Iterator[bytes]) -> tuple[list[str], int, Iterator[bytes]]:
    """Return the column names in a header line, the line's number, and the blocks after it.

    Where outputs were joined with cat, the header comes again. Each repeat becomes a blank line,
    so that messages have the right line numbers.
    """
    names = [name.strip() for name in header.decode(errors="replace").lower().split("\t")]
    blank_lines, _, rest = next(blocks).partition(header + b"\n")
    repeat = re.compile(rb"(?m)^%s$" % re.escape(header))
    blocks = chain([rest] if rest else [], blocks)
    return names, len(blank_lines) + 1, (repeat.sub(b"", b) if header in b else b for b in blocks)


class UnknownText(LogppError):
    """An input of no known format. If `line` is a log line, the message `if_log` is better."""

    def __init__(self, message: str, line: bytes = b"", if_log: str = "") -> None:
        super().__init__(message)
        self.line, self.if_log = line, if_log


def unknown_text(message: str, source: Source, line: bytes, wanted: Format) -> UnknownText:
    start = f"{source_name(source)}: expected {wanted.value}, not log lines"
    return UnknownText(message, line, f"{start}; {_advice(Format.UNKNOWN, wanted)}")


def wrong_format(source: Source, found: Format, line: bytes, wanted: Format) -> LogppError:
    """Return the error for a stream that is not the wanted one."""
    start = f"{source_name(source)}: expected {wanted.value}, not {found.value}"
    if found is not Format.UNKNOWN and (advice := _advice(found, wanted)):
        return LogppError(f"{start}; {advice}")
    maker = _COMMANDS[_STEPS.index(wanted) - 1]
    message = f"{start} (its shape is {shape(line)}); {maker} writes {wanted.value}"
    return unknown_text(message, source, line, wanted)


def _advice(found: Format, wanted: Format) -> str | None:
    step = Format.EVENTS if found is Format.HEADED else found
    steps = _COMMANDS[_STEPS.index(step) : _STEPS.index(wanted)] if step in _STEPS else ()
    missing = " | ".join(steps)
    return f"pipe them through {missing} first" if missing else None
