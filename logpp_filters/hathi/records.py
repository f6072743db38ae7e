"""A history's entries, to and from the JSON Lines of HathiTrust's Ruby tool.

In memory, a history is tables of three columns, with a row per entry: record id, item id, Span.
A record without entries has one row, whose item id is empty.
"""

import re
from collections.abc import Iterable, Iterator
from functools import lru_cache
from itertools import groupby
from operator import itemgetter
from typing import Any, TypeAlias

import orjson

from logpp_filters.hathi.months import as_month
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.errors import LogppError, excerpt
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.sorting import Table
from logpp_filters.streams.sources import Source, source_name

# The months an item was first and last on a record, and the month the record was last seen.
Span: TypeAlias = tuple[int, int, int]

MAX_ID_DIGITS = 18
MAX_RECORD_ITEMS = 200_000
MAX_RECORD_BYTES = 64 << 20
_RECORD_CLASS = "HathifileHistory::Record"
_ENTRY_CLASS = "HathifileHistory::HTIDHistoryEntry"
_RECORD_END = f'}},"json_class":"{_RECORD_CLASS}"}}'
_UNESCAPED = bytes(byte for byte in range(32, 256) if byte not in b'"\\')

# One entry as logpp and the Ruby tool write it, with its record's start or end if next to it.
_USUAL = re.compile(
    r'(?:\n\{"recid":"?([0-9]{1,18}+)"?,"mrs":([0-9]{6}),"entries":\{|,)'
    r'"([ !#-\[\]-~]++)":\{"htid":"\3","app":([0-9]{6},"lsh":[0-9]{6}),'
    rf'"json_class":"{_ENTRY_CLASS}"\}}(?:{re.escape(_RECORD_END)}(?=\n)|(?=,))'
)


def too_many_items(record: int) -> str:
    return f"record {record:09} has over {MAX_RECORD_ITEMS:,} items, which is the limit"


def read_entries(source: Source) -> Iterator[tuple[list[int], Table]]:
    """Yield each block's record ids, one per line, and its entries. A bad line is an error."""
    lines = 0
    for block in ahead(read_blocks(source, max_line=MAX_RECORD_BYTES)):
        try:
            ids, table = _usual_lines(block)
            lines += len(ids)
        except ValueError:
            ids, table = _any_lines(block, source_name(source), lines)
            lines += block.count(b"\n")
        if ids:
            yield ids, table


def _usual_lines(block: bytes) -> tuple[list[int], Table]:
    """Read a block in half the time of a JSON parser, or raise ValueError."""
    parts = _USUAL.split("\n" + block.decode("ascii"))
    if parts.pop() != "\n" or any(parts[0::5]):
        raise ValueError
    ids, records, spans = [], [], []
    for id_text, seen_text, months in zip(parts[1::5], parts[2::5], parts[4::5], strict=True):
        if id_text:
            record, seen = int(id_text), seen_text
            ids.append(record)
        records.append(record)
        spans.append(_usual_span(months, seen))
    return ids, [records, parts[3::5], spans]


@lru_cache(maxsize=1 << 16)
def _usual_span(months: str, seen: str) -> Span:
    return _span(months[:6], months[-6:], seen)


@lru_cache(maxsize=1 << 16)
def _span(first: object, last: object, seen: object) -> Span:
    span = as_month(first), as_month(last), as_month(seen)
    if span[1] > span[2]:
        raise ValueError(f"an item's lsh {last} is after its record's mrs {seen}")
    return span


def _any_lines(block: bytes, name: str, lines_before: int) -> tuple[list[int], Table]:
    ids: list[int] = []
    records: list[int] = []
    items: list[str] = []
    spans: list[Span] = []
    for number, line in enumerate(block[:-1].split(b"\n"), lines_before + 1):
        if not line.strip():
            continue
        try:
            fields = orjson.loads(line)
            record, seen, entries = _record_id(fields["recid"]), fields["mrs"], fields["entries"]
            spans += [_span(entry["app"], entry["lsh"], seen) for entry in entries.values()]
            if "" in entries or (b"\\" in line and re.search("[\t\n]", "".join(entries))):
                raise ValueError("an item id is empty, or has a tab or a newline in it")
            if not entries:
                entries = [""]
                spans.append((0, 0, as_month(seen)))
        except (ValueError, KeyError, TypeError, AttributeError) as error:
            raise LogppError(f"{name}:{number}: {_cause(error)}: {excerpt(line)}") from error
        ids.append(record)
        records += [record] * len(entries)
        items += entries
    return ids, [records, items, spans]


def _record_id(value: Any) -> int:
    text = str(value)
    if not (text.isascii() and text.isdigit() and len(text) <= MAX_ID_DIGITS):
        raise ValueError(f"recid is not a number of up to {MAX_ID_DIGITS} digits")
    return int(text)


def _cause(error: Exception) -> str:
    if isinstance(error, orjson.JSONDecodeError):
        return f"truncated, or not a history's JSON ({error.msg})"
    if isinstance(error, KeyError):
        return f"not a history record, as {error} is missing"
    return str(error) if isinstance(error, ValueError) else "not a history record"


def json_lines(tables: Iterable[Table]) -> Iterator[bytes]:
    """Yield a block of lines for each table, which is sorted and holds whole records."""
    for table in tables:
        items = table[1]
        text = "".join(items).encode()
        is_within_limits = len(items) <= MAX_RECORD_ITEMS and len(text) < MAX_RECORD_BYTES // 4
        if is_within_limits and all(items) and not text.translate(None, _UNESCAPED):
            yield _usual_json(table)
        else:
            yield b"".join(_any_json(table))


def _usual_json(table: Table) -> bytes:
    """Write item ids that need no escapes, in a third of the time of a JSON encoder."""
    pieces, current = [], -1
    for record, item, span in zip(*table, strict=True):
        start, end = _span_json(span)
        if record == current:
            pieces.append(f',"{item}":{{"htid":"{item}{end}')
        else:
            current = record
            pieces.append(f'{_RECORD_END}\n{{"recid":{record}{start}{item}":{{"htid":"{item}{end}')
    pieces[0] = pieces[0].partition("\n")[2]
    pieces.append(f"{_RECORD_END}\n")
    return "".join(pieces).encode()


@lru_cache(maxsize=1 << 16)
def _span_json(span: Span) -> tuple[str, str]:
    first, last, seen = span
    return (
        f',"mrs":{seen},"entries":{{"',
        f'","app":{first},"lsh":{last},"json_class":"{_ENTRY_CLASS}"}}',
    )


def _any_json(table: Table) -> Iterator[bytes]:
    for record, rows in groupby(zip(*table, strict=True), itemgetter(0)):
        entries = {}
        for _, item, span in rows:
            first, last, seen = span
            entries[item] = {"htid": item, "app": first, "lsh": last, "json_class": _ENTRY_CLASS}
        entries.pop("", None)
        line = orjson.dumps(
            {"recid": record, "mrs": seen, "entries": entries, "json_class": _RECORD_CLASS},
            option=orjson.OPT_APPEND_NEWLINE,
        )
        # What is written must be within the limits of what can be read.
        if len(entries) > MAX_RECORD_ITEMS:
            raise LogppError(too_many_items(record))
        if len(line) > MAX_RECORD_BYTES:
            raise LogppError(f"record {record:09} is over {MAX_RECORD_BYTES >> 20} MiB")
        yield line
