"""A history's records, to and from the JSON Lines of HathiTrust's Ruby tool."""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from typing import Any, TypeAlias

import orjson

from logpp_filters.hathi.months import as_month
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.errors import LogppError, excerpt
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.sources import Source, source_name

# Plain tuples, as a history has tens of millions of them.
Span: TypeAlias = tuple[int, int]  # The months an item was first and last on a record.
Record: TypeAlias = tuple[int, int, dict[str, Span]]  # Id, month last seen, spans by item id.

MAX_ID_DIGITS = 18
MAX_RECORD_BYTES = 64 << 20
_RECORD_CLASS = "HathifileHistory::Record"
_ENTRY_CLASS = "HathifileHistory::HTIDHistoryEntry"


def read_records(source: Source) -> Iterator[list[Record]]:
    """Yield a history's records in batches, in the file's order. Any bad line is an error."""
    number = 0
    for block in ahead(read_blocks(source, max_line=MAX_RECORD_BYTES)):
        batch = []
        has_escapes = b"\\" in block
        for line in block[:-1].split(b"\n"):
            number += 1
            try:
                record = _record(orjson.loads(line))
                if has_escapes and any("\n" in item or "\t" in item for item in record[2]):
                    raise ValueError("an item id has a tab or a newline in it")
                batch.append(record)
            except (ValueError, KeyError, TypeError, AttributeError) as error:
                if line.strip():
                    place = f"{source_name(source)}:{number}"
                    raise LogppError(f"{place}: {_cause(error)}: {excerpt(line)}") from error
        if batch:
            yield batch


def _record(fields: Any) -> Record:
    record_id, seen = fields["recid"], _month(fields["mrs"])
    if type(record_id) is not int or not 0 <= record_id < 10**MAX_ID_DIGITS:
        if not re.fullmatch(rf"[0-9]{{1,{MAX_ID_DIGITS}}}", str(record_id)):
            raise ValueError(f"recid is not a number of up to {MAX_ID_DIGITS} digits")
        record_id = int(record_id)
    spans = {}
    for item, entry in fields["entries"].items():
        spans[item] = _span(entry["app"], entry["lsh"], seen)
    return record_id, seen, spans


_month = lru_cache(maxsize=1 << 12)(as_month)


@lru_cache(maxsize=1 << 16)
def _span(first: object, last: object, record_seen: int) -> Span:
    span = _month(first), _month(last)
    if span[1] > record_seen:
        raise ValueError(f"an item's lsh {last} is after its record's mrs {record_seen}")
    return span


def _cause(error: Exception) -> str:
    if isinstance(error, orjson.JSONDecodeError):
        return f"truncated, or not a history's JSON ({error.msg})"
    if isinstance(error, KeyError):
        return f"not a history record, as {error} is missing"
    return str(error) if isinstance(error, ValueError) else "not a history record"


def json_lines(records: Iterable[Record]) -> Iterator[bytes]:
    """Yield the records as blocks of whole lines."""
    lines, size = [], 0
    for record_id, seen, spans in records:
        entries = {}
        for item, (first, last) in spans.items():
            entries[item] = {"htid": item, "app": first, "lsh": last, "json_class": _ENTRY_CLASS}
        line = orjson.dumps(
            {"recid": record_id, "mrs": seen, "entries": entries, "json_class": _RECORD_CLASS},
            option=orjson.OPT_APPEND_NEWLINE,
        )
        lines.append(line)
        size += len(line)
        if size >= 1 << 18:
            if len(line) > MAX_RECORD_BYTES:  # It could not be read back.
                raise LogppError(f"record {record_id:09} is over {MAX_RECORD_BYTES >> 20} MiB")
            yield b"".join(lines)
            lines, size = [], 0
    if lines:
        yield b"".join(lines)


def coalesced(batches: Iterable[list[Record]]) -> Iterator[Record]:
    """Yield sorted records one by one, joining those that share an id, such as 7 and "007"."""
    held = None
    for batch in batches:
        for record in batch:
            if held is None:
                held = record
            elif held[0] != record[0]:
                yield held
                held = record
            else:
                spans = held[2]
                for item, (first, last) in record[2].items():
                    other_first, other_last = spans.get(item, (first, last))
                    spans[item] = min(first, other_first), max(last, other_last)
                held = held[0], max(held[1], record[1]), spans
    if held is not None:
        yield held
