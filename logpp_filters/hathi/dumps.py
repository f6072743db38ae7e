"""Reading a monthly dump: which item is on which record."""

import codecs
from collections.abc import Iterator
from dataclasses import dataclass
from io import BytesIO
from itertools import chain, groupby
from operator import itemgetter

from logpp_filters.hathi.records import MAX_ID_DIGITS
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.compression import decompressed, peek
from logpp_filters.streams.errors import DamagedInput, LogppError, excerpt, plural
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.sorting import Repeats, Sieve, Sorter, Table
from logpp_filters.streams.sources import PIECE, Source, raw_pieces, source_name

MAX_ITEM_BYTES = 255
_EXAMPLES = 10
MOST_UNPLACED = 100_000  # These are held in memory.
_USUAL_BYTES = b"\t!" + bytes(range(ord("#"), 127))


@dataclass(frozen=True)
class DumpReport:
    """What one dump held. An item counts once for each record that it is on."""

    name: str
    month: int
    items: int
    rejected: int  # Lines that gave no item.
    conflicts: int  # Items on more than one record.
    may_be_cut: bool  # It has no last newline, and no checksum to show that it is whole.
    warnings: tuple[str, ...]  # Messages about the above, with examples.
    unplaced: frozenset[str] = frozenset()  # The first cells of the rejected lines.


def read_dump(source: Source, month: int, by_record: Sorter) -> DumpReport:
    """Put a whole dump's record ids and item ids into an empty sorter, and report on it."""
    repeats, reader, lines = Repeats(), _Reader(source), 0
    for records, item_ids in reader.tables():
        by_record.add([records, item_ids])
        repeats.add(item_ids)
        lines += len(records)
    by_record.flush()
    name, warnings = reader.name, []
    items, conflicts, examples = _count_items(by_record, repeats, lines)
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
    may_be_cut = not (reader.ends_with_newline or reader.is_compressed)
    counts = (items, reader.rejected, conflicts)
    return DumpReport(name, month, *counts, may_be_cut, tuple(warnings), frozenset(reader.unplaced))


class _Reader:
    """One pass over a dump, which keeps count of the lines it rejects."""

    def __init__(self, source: Source) -> None:
        self.name = source_name(source)
        self.rejected = 0
        self.first_reject = ""
        self.unplaced = set[str]()
        self.ends_with_newline = True
        self.is_compressed = False
        self._source = source

    def __iter__(self) -> Iterator[bytes]:
        """Yield the content, and note if it ends with a newline, as read_blocks adds one."""
        end = b""
        head, pieces = peek(raw_pieces(self._source), 10)
        for piece in decompressed(pieces, self.name, PIECE):
            if not end:
                self.is_compressed = piece[:10] != head[:10]
            end = (end + piece[-4:])[-4:]
            yield piece
        self.ends_with_newline = end.rstrip(b"\0").endswith((b"\n", b"\r"))

    def tables(self) -> Iterator[Table]:
        lines, before, block = 0, b"", b""
        for following in ahead(read_blocks(self)):
            before, block = block, following
            try:
                table = _usual_lines(block)
                lines += len(table[0])
            except (ValueError, IndexError):
                table = self._any_lines(block, lines)
                lines += block.count(b"\n")
            yield table
        if not self.ends_with_newline and _is_cut_short(before + block):
            raise DamagedInput(f"{self.name}:{lines}: truncated in mid-line; fetch the file again")

    def _any_lines(self, block: bytes, lines_before: int) -> Table:
        records, items = [], []
        for number, line in enumerate(BytesIO(block), lines_before + 1):
            try:
                if pair := _record_and_item(line):
                    records.append(pair[0])
                    items.append(pair[1])
            except ValueError as error:
                self.rejected += 1
                if len(self.unplaced) <= MOST_UNPLACED:
                    cell = line.partition(b"\t")[0].strip().strip(b'"')[:MAX_ITEM_BYTES]
                    self.unplaced.add(cell.decode(errors="replace"))
                if not self.first_reject:
                    self.first_reject = f"{self.name}:{number}: {error}: {excerpt(line[:-1])}"
        return [records, items]


def _usual_lines(block: bytes) -> Table:
    """Parse a block quickly. Raise ValueError or IndexError if a line needs _record_and_item."""
    rows = [line.split(b"\t", 4) for line in BytesIO(block)]
    records, items = [row[3] for row in rows], [row[0] for row in rows]
    text = b"\t".join(items)
    if not (
        b"".join(records).isdigit()
        and max(map(len, records)) <= MAX_ID_DIGITS
        and all(items)
        and max(map(len, items)) <= MAX_ITEM_BYTES
        and not text.translate(None, _USUAL_BYTES)
    ):
        raise ValueError
    return [list(map(int, records)), text.decode().split("\t")]


def _record_and_item(line: bytes) -> tuple[int, str] | None:
    """Return a line's record and item, or None for a header or a blank, or raise ValueError."""
    if not line.strip():
        return None
    columns = line.removeprefix(codecs.BOM_UTF8).split(b"\t", 4)
    if len(columns) < 4:
        raise ValueError("fewer than 4 tab-separated columns")
    item, record = columns[0].strip(), columns[3].strip()
    # A quote at the end is the rest of a cell that had a line break in it.
    if item.startswith(b'"') or item.endswith(b'"'):
        raise ValueError("column 1 is in quotes, which hathifiles do not use")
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
    try:
        return int(record), item.decode()
    except UnicodeDecodeError:
        raise ValueError("the item id is not UTF-8") from None


def _is_cut_short(end: bytes) -> bool:
    """Say whether the last line has fewer columns, or a shorter record id, than the line before."""
    rest, _, last_line = end[:-1].rpartition(b"\n")
    last, before = last_line.split(b"\t"), rest.rstrip(b"\n").rpartition(b"\n")[2].split(b"\t")
    if not last_line.strip():
        return False
    if len(last) == len(before) == 4:
        return len(last[3]) < len(before[3])
    return len(last) < max(4, len(before))


def _count_items(by_record: Sorter, repeats: Repeats, lines: int) -> tuple[int, int, list[str]]:
    """Return the number of items, the number that are on several records, and a few examples."""
    repeated = iter(repeats)
    if (first := next(repeated, None)) is None:
        return lines, 0, []
    sieve, by_item = Sieve(lines), Sorter()
    sieve.add(chain([first], repeated))
    for records, items in by_record.tables():
        places = sieve.places(items)
        by_item.add([[items[n] for n in places], [records[n] for n in places]])
    total, conflicts = lines, 0
    examples: list[str] = []
    for table in by_item.tables():
        pairs = dict.fromkeys(zip(*table, strict=True))
        total -= len(table[0]) - len(pairs)
        for item, group in groupby(pairs, itemgetter(0)):
            if len(its_records := [record for _, record in group]) > 1:
                conflicts += 1
                if len(examples) < _EXAMPLES:
                    examples.append(_conflict(item, its_records))
    return total, conflicts, examples


def _conflict(item: str, records: list[int]) -> str:
    listed = ", ".join(f"{record:09}" for record in records[:_EXAMPLES])
    more = ", ..." if len(records) > _EXAMPLES else ""
    return f"item {item} is on {len(records):,} records: {listed}{more}"
