"""Reading a monthly dump: which item is on which record."""

import codecs
import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import groupby, islice
from operator import itemgetter
from typing import TypeAlias

from logpp_filters.hathi.records import MAX_ID_DIGITS
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.compression import decompressed
from logpp_filters.streams.errors import DamagedInput, LogppError, excerpt, plural
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.sorting import Sorter
from logpp_filters.streams.sources import PIECE, Source, raw_pieces, source_name

Placing: TypeAlias = tuple[int, str]  # A record id and an item id.

MAX_ITEM_BYTES = 255
_EXAMPLES = 10
# The usual line, with the newline before it. Any other line goes to _placing.
_USUAL = re.compile(
    rb"\n([!#-~][!-~]{0,%d}+)\t[^\t\n]*+\t[^\t\n]*+\t([0-9]{1,%d}+)(?![^\t\n]).*+"
    % (MAX_ITEM_BYTES - 1, MAX_ID_DIGITS)
)


@dataclass(frozen=True)
class DumpReport:
    """What one dump held. An item counts once for each record that it is on."""

    name: str
    month: int
    items: int
    rejected: int  # Lines that gave no item.
    conflicts: int  # Items on more than one record.
    warnings: tuple[str, ...]  # The same in words, with examples, a line each.


def read_dump(source: Source, month: int) -> tuple[Sorter[Placing], DumpReport]:
    """Read a whole dump. Return its placings by record id, and what there is to say of it."""
    by_record: Sorter[Placing] = Sorter(itemgetter(0))
    by_item: Sorter[Placing] = Sorter(itemgetter(1))
    reader = _Reader(source)
    for placings in reader.batches():
        by_record.extend(placings)
        by_item.extend(placings)
    name, warnings = reader.name, []
    items, conflicts, examples = _census(by_item)
    if not items:
        raise LogppError(
            f"{reader.first_reject}; no line has an item, so this is not a hathifile"
            if reader.rejected
            else f"{name}: the dump is empty"
        )
    if reader.rejected:
        warnings.append(f"{reader.first_reject}; {plural(reader.rejected, 'line')} rejected in all")
    warnings += (f"{name}: {example}" for example in examples)
    if conflicts > len(examples):
        warnings.append(f"{name}: {conflicts:,} items in all are on more than one record")
    if not reader.ends_with_newline:
        warnings.append(f"{name}: the last line has no newline; check that the dump is whole")
    return by_record, DumpReport(name, month, items, reader.rejected, conflicts, tuple(warnings))


class _Reader:
    """One pass over a dump, which keeps count of the lines it rejects."""

    def __init__(self, source: Source) -> None:
        self.name = source_name(source)
        self.rejected = 0
        self.first_reject = ""
        self.ends_with_newline = True
        self._source = source

    def __iter__(self) -> Iterator[bytes]:
        """Yield the content, and see how it ends before read_blocks mends that."""
        end = b""
        for piece in decompressed(raw_pieces(self._source), self.name, PIECE):
            end = (end + piece[-4:])[-4:]
            yield piece
        self.ends_with_newline = end.rstrip(b"\0").endswith((b"\n", b"\r"))

    def batches(self) -> Iterator[list[Placing]]:
        lines, before, block = 0, b"", b""
        for following in ahead(read_blocks(self)):
            before, block = block, following
            count = block.count(b"\n")
            usual = _USUAL.findall(b"\n" + block)
            if len(usual) == count:
                yield [(int(record), item.decode()) for item, record in usual]
            else:
                yield list(self._line_by_line(block, lines))
            lines += count
        if not self.ends_with_newline and _is_cut_short(before + block):
            raise DamagedInput(f"{self.name}:{lines}: truncated in mid-line; fetch the file again")

    def _line_by_line(self, block: bytes, lines_before: int) -> Iterator[Placing]:
        for number, line in enumerate(block[:-1].split(b"\n"), lines_before + 1):
            try:
                if placing := _placing(line):
                    yield placing
            except ValueError as error:
                self.rejected += 1
                if not self.first_reject:
                    self.first_reject = f"{self.name}:{number}: {error}: {excerpt(line)}"


def _placing(line: bytes) -> Placing | None:
    """Return what a line says, or None for a header or a blank, or raise ValueError."""
    if not line.strip():
        return None
    columns = line.removeprefix(codecs.BOM_UTF8).split(b"\t", 4)
    if len(columns) < 4:
        raise ValueError("fewer than 4 tab-separated columns")
    item, record = columns[0].strip(), columns[3].strip()
    if not record.isdigit():
        if item.lower() == b"htid" or record.lower() == b"ht_bib_key":
            return None
        raise ValueError("no numeric record id in column 4")
    if len(record) > MAX_ID_DIGITS:
        raise ValueError(f"the record id has over {MAX_ID_DIGITS} digits")
    if not item:
        raise ValueError("no item id in column 1")
    if len(item) > MAX_ITEM_BYTES:
        raise ValueError(f"the item id has over {MAX_ITEM_BYTES} bytes")
    if item.startswith(b'"'):
        raise ValueError("the item id is in quotes, which hathifiles do not use")
    try:
        return int(record), item.decode()
    except UnicodeDecodeError:
        raise ValueError("the item id is not UTF-8") from None


def _is_cut_short(end: bytes) -> bool:
    """Say whether the last line stops short of the shape of the one before it."""
    rest, _, last_line = end[:-1].rpartition(b"\n")
    last, before = last_line.split(b"\t"), rest.rstrip(b"\n").rpartition(b"\n")[2].split(b"\t")
    if not last_line.strip():
        return False
    if len(last) == len(before) == 4:
        return len(last[3]) < len(before[3])
    return len(last) < max(4, len(before))


def _census(by_item: Sorter[Placing]) -> tuple[int, int, list[str]]:
    """Count the distinct placings and the items on several records, and describe the first few."""
    items = conflicts = 0
    examples: list[str] = []
    for batch in _whole_items(by_item.batches()):
        if len(set(map(itemgetter(1), batch))) == len(batch):
            items += len(batch)
            continue
        for item, placings in groupby(batch, itemgetter(1)):
            records = sorted({record for record, _ in placings})
            items += len(records)
            if len(records) > 1:
                conflicts += 1
                if len(examples) < _EXAMPLES:
                    listed = ", ".join(f"{record:09}" for record in islice(records, _EXAMPLES))
                    examples.append(f"item {item} is on {len(records):,} records: {listed}")
    return items, conflicts, examples


def _whole_items(batches: Iterator[list[Placing]]) -> Iterator[list[Placing]]:
    """Move the batches' ends so that no item is in two of them."""
    held: list[Placing] = []
    for batch in batches:
        if held and held[-1][1] == batch[0][1]:
            last_item = batch[0][1]
            yield [placing for placing in held if placing[1] != last_item]
            held = [*{placing for placing in held if placing[1] == last_item}, *batch]
        else:
            yield held
            held = batch
    yield held
