"""Writing a table's files for aggregated/, from its rows as they are merged."""

from collections.abc import Iterable

from logpp_filters.counts.chunks import ChunkSpeller
from logpp_filters.counts.engine import merge_rows, spell
from logpp_filters.counts.rows import Body, Period
from logpp_filters.counts.spilling import Feed, Layout, SpillingCounts, add_block, keep_within
from logpp_filters.store.files import Damaged, File, Sink
from logpp_filters.store.schema import Chunks, Table

_BATCH = 1 << 19  # Bytes of rows that are written out at once.


def can_be_split(table: Table) -> bool:
    """Say whether the table's files can be written in parts, each from any range of its keys."""
    is_joinable = table.per == "month" and not any(file.is_grouped for file in table.files)
    return not table.files or (is_joinable and all(_is_direct(table, f) for f in table.files))


def _is_direct(table: Table, file: Chunks) -> bool:
    """Say whether the file has the table's own columns and period, so no rows need adding up."""
    return (file.by, file.per) == (table.columns, table.per)


class AggregatedWriter:
    def __init__(self, table: Table, month: str, directory: str, budget: int) -> None:
        self._table, self._budget = table, budget
        self._period = b"" if table.per == "day" else b"\t%s-01" % month.encode()
        self._least = min(
            (f.minimum if _is_direct(table, f) else 1 for f in table.files), default=0
        )
        self._files = {file: _ChunkFile(file, f"{directory}/{file.kind}") for file in table.files}
        self._sums = {
            f: SpillingCounts(bool(f.by)) for f in table.files if not _is_direct(table, f)
        }
        self._waiting = bytearray()

    def add(self, block: bytes) -> None:
        if self._files:
            self._waiting += spell(block, self._table.letter, self._least, self._period, False)
        if len(self._waiting) >= _BATCH:
            self._flush()

    def finish(self) -> dict[str, File]:
        self._flush()
        for file, sums in self._sums.items():
            self._files[file].write(sums.drain(), 1)
        return {file.kind: own.finish() for file, own in self._files.items()}

    def _flush(self) -> None:
        rows, columns = bytes(self._waiting), self._table.columns
        self._waiting.clear()
        for file in self._files.keys() - self._sums.keys():
            self._files[file].write([rows], self._least)
        feeds = [
            Feed(sums, [*map(columns.index, file.by)], Period[file.per.upper()])
            for file, sums in self._sums.items()
        ]
        if feeds and not add_block(rows, Layout.of_counts(keys=len(columns)), feeds)[1]:
            raise Damaged("its counts")
        keep_within(self._budget, list(self._sums.values()))


class _ChunkFile:
    def __init__(self, file: Chunks, path: str) -> None:
        self._file, self._sink = file, Sink(path)
        self._speller = ChunkSpeller(
            Body.MEMBERS if file.is_grouped else Body.COUNTS, bool(file.by)
        )

    def write(self, blocks: Iterable[bytes], least: int) -> None:
        """Write these rows. The caller promises that no row has a count below `least`."""
        if least < self._file.minimum:
            blocks = merge_rows((blocks,), self._file.minimum, bool(self._file.by))
        for rows in blocks:
            self._sink.write(self._speller.spell(rows))

    def finish(self) -> File:
        self._sink.write(self._speller.finish())
        return self._sink.file()
