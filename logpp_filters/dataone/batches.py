"""The JSON Lines stream that carries records and marks."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Any, TypeAlias

import msgspec
import orjson

from logpp_filters.dataone.records import Record, checked
from logpp_filters.dataone.times import restamp
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.sources import Source, source_name

_MARK_VERSION = 1
_BLOCK = 1 << 20
_decode = msgspec.json.Decoder(Record).decode
_encode_lines = msgspec.json.Encoder().encode_lines


@dataclass(frozen=True)
class Mark:
    """A note that the index keeps, such as how far a node's log has been read.

    The index stores a mark only after every record that came before the mark.

    kind      name      value
    node      node id   the time up to which the node's log is in the index
    reset     node id   "yes" from a --reset until the node is next harvested
    gap       node id   a time; some of the log before it was skipped on purpose
    totals    node id   DAY:TOTAL for recent days that were read again and still differ
    subjects  node id   the subjects that the node acts as, one a line
    metadata  base URL  the time of the last full check for changed objects
    checked   base URL  fingerprints of the changes that a quick check need not fetch again
    peer      base URL  the position in the peer's list of changes

    An empty value removes the mark.
    """

    kind: str
    name: str
    value: str


Marks: TypeAlias = dict[tuple[str, str], str]


@dataclass(frozen=True)
class Batch:
    """Records, and the marks to store after them."""

    records: list[Record]
    marks: tuple[Mark, ...] = ()


def read_records(*sources: Source) -> Iterator[Batch]:
    """Yield batches of checked records. At a bad line, yield the records before it, then raise."""
    return read_batches(sources, _BLOCK)


def read_batches(sources: Iterable[Source], size: int) -> Iterator[Batch]:
    """Yield batches of `size` to twice `size` records, or fewer when the input pauses or ends."""
    for source in sources:
        number = 0
        # Read ahead, so that the filter before this one need not wait while a batch is stored.
        for block in ahead(read_blocks(source, _BLOCK, max_line=2 * _BLOCK), depth=12):
            records: list[Record] = []
            marks: list[Mark] = []
            has_nul = b"\\u0000" in block
            lines = block[:-1].split(b"\n")
            last_cut = number + len(lines) - size
            for line in lines:
                number += 1
                try:
                    entry = _entry(line, has_nul)
                except ValueError as error:
                    yield Batch(records, tuple(marks))
                    raise LogppError(f"{source_name(source)}:{number}: {error}") from error
                if isinstance(entry, Mark):
                    marks.append(entry)
                elif entry is not None:
                    if len(records) == size and number <= last_cut:
                        yield Batch(records, tuple(marks))
                        records, marks = [], []
                    records.append(entry)
            yield Batch(records, tuple(marks))


def json_lines(batches: Iterable[Batch]) -> Iterator[bytes]:
    for batch in batches:
        marks = [
            {"mark": mark.kind, "name": mark.name, "value": mark.value, "version": _MARK_VERSION}
            for mark in batch.marks
        ]
        if batch.records or marks:
            yield _encode_lines([*batch.records, *marks])


def _entry(line: bytes, may_have_nul: bool) -> Record | Mark | None:
    if not may_have_nul:
        try:
            return _decode(line)
        except (ValueError, RecursionError, msgspec.MsgspecError):
            pass  # The slower code below accepts empty values, and explains other faults.
    try:
        entry = orjson.loads(line)
    except orjson.JSONDecodeError as error:
        if not line.strip():
            return None
        if "UTF-8" in error.msg:
            raise ValueError("not UTF-8; save the file as UTF-8") from error
        if line.strip() in (b"[", b"{"):
            raise ValueError(
                "not JSON Lines; write one whole object a line, as jq -c does"
            ) from error
        # The line is left out of the message, as it may hold an address or a subject.
        raise ValueError(f"not a line of JSON: {error.msg}") from error
    return _mark(entry) if isinstance(entry, dict) and "mark" in entry else checked(entry)


def _mark(entry: dict[str, Any]) -> Mark:
    if entry.get("version") != _MARK_VERSION:
        raise ValueError("this mark was written by another version of logpp; upgrade logpp")
    kind, name, value = (entry.get(key) for key in ("mark", "name", "value"))
    if not (isinstance(kind, str) and isinstance(name, str) and isinstance(value, str)):
        raise ValueError("a mark's kind, name and value must be text")
    if value and kind in ("node", "gap", "metadata"):
        value = restamp(value)
    return Mark(kind, name, value)
