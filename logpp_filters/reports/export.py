"""A base's tables as Parquet, with a file for each table and month."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress

import pyarrow as pa
from pyarrow import compute, csv, parquet

from logpp_filters import __version__
from logpp_filters.counts.blocks import Count
from logpp_filters.counts.rows import NO_PREFIX
from logpp_filters.reports.completeness import lacking_in
from logpp_filters.reports.resolutions import measure_of
from logpp_filters.store import layout, schema
from logpp_filters.store.counts.snapshot import StoredMonth, snapshot
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.drafts import Path, draft_path, drafting, remove
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.locks import in_turn

_ROW_GROUP = 32 << 20  # Bytes of text.
_FILE = "data.parquet"
_SOURCE = b"logpp counts"  # A file's metadata names the stored counts that it was made from.
_NO_PLACES = {layout.LOGS: "read as logs", "distribute": "published, with every private name,"}
_REPEATING = ["prefix", "client", "code", "domain", "day"]


def export(base: Path, directory: str) -> None:
    """Write the months that have changed, and remove those that the base no longer has."""
    for folder, cause in _NO_PLACES.items():
        inside = os.path.realpath(os.path.join(base, folder)) + "/"
        if f"{os.path.realpath(directory)}/".startswith(inside):
            raise UsageError(f"{directory}: the export would be {cause} there; put it elsewhere")
    tables = {_name_of(table): table for table in schema.TABLES}
    with snapshot(base) as months:
        os.makedirs(directory, exist_ok=True)
        with in_turn(directory):
            for month in months:
                folders = {name: f"{directory}/{name}/month={month.name}" for name in tables}
                with drafting() as drafts:
                    for name, table in tables.items():
                        _draft(month, table, folders[name], drafts)
            _write_months(base, months, f"{directory}/months")
            for name in tables:
                kept = {f"month={month.name}" for month in months}
                for folder in set(layout.entries(f"{directory}/{name}")) - kept:
                    _remove_month(f"{directory}/{name}/{folder}")


def _name_of(table: schema.Table) -> str:
    is_main = table.letter == schema.ITEM_SOURCES
    return "dois" if is_main else f"{'_'.join(table.columns)}_by_{table.per}"


def _draft(month: StoredMonth, table: schema.Table, folder: str, drafts: dict[str, str]) -> None:
    """An older month may lack a table. It then still has its DOIs, with no client or domain."""
    stored = table
    if table.letter == schema.ITEM_SOURCES and not month.has_sources:
        (stored,) = schema.tables_of(schema.ITEMS.decode())
    source, path = f"{__version__} {month.checksums}".encode(), f"{folder}/{_FILE}"
    if not month.has(stored.letter) or _source_of(path) == source:
        return
    os.makedirs(folder, exist_ok=True)
    layout.discard_drafts(folder)
    drafts[draft := draft_path(path)] = path
    shape = _shape_of(table).with_metadata({_SOURCE: source})
    repeating = [name for name in _REPEATING if name in shape.names]
    with parquet.ParquetWriter(draft, shape, compression="zstd", use_dictionary=repeating) as file:
        texts = _joined(month.counts(stored.letter, Count.BOTH))
        for rows in ahead((_rows(text, stored, month, shape) for text in texts), 1):
            file.write_table(rows, row_group_size=len(rows))


def _source_of(path: str) -> bytes | None:
    with suppress(OSError, pa.ArrowInvalid):
        source: bytes | None = (parquet.read_schema(path).metadata or {}).get(_SOURCE)
        return source
    return None


def _shape_of(table: schema.Table) -> pa.Schema:
    texts = list(table.columns)
    if texts[0] == "doi":
        texts.insert(1, "prefix")
    days = [("day", pa.date32())] if table.per == "day" else []
    counts = [(name, pa.int64()) for name in ("attempts", "failures")]
    return pa.schema([*((name, pa.string()) for name in texts), *days, *counts])


def _joined(blocks: Iterable[bytes]) -> Iterator[bytes]:
    held, size = [], 0
    for block in blocks:
        held.append(block)
        if (size := size + len(block)) >= _ROW_GROUP:
            yield b"".join(held)
            held, size = [], 0
    if size:
        yield b"".join(held)


def _rows(text: bytes, table: schema.Table, month: StoredMonth, shape: pa.Schema) -> pa.Table:
    """What the month does not know becomes NULL."""
    names = [*table.columns, "day", "attempts", "failures"]
    unknown = {"failures": not month.has_outcomes, "client": not month.has_clients}
    known = [name for name in shape.names if name in names and not unknown.get(name)]
    # Without the empty line, the first name could be taken to start with a byte order mark.
    read = csv.read_csv(
        pa.py_buffer(b"\n" + text),
        csv.ReadOptions(column_names=names, block_size=4 << 20),
        csv.ParseOptions(delimiter="\t", quote_char=False),
        csv.ConvertOptions(column_types=shape, include_columns=known),
    )
    columns = {name: read[name] for name in known}
    if "doi" in columns:
        columns["prefix"] = _prefixes(columns["doi"])
    nulls = {field.name: pa.nulls(len(read), field.type) for field in shape}
    return pa.table(nulls | columns, schema=shape)


def _prefixes(dois: pa.ChunkedArray) -> pa.ChunkedArray:
    """`prefix_of` in counts/rows.py, for a whole column."""
    found = compute.extract_regex(dois, r"^(?P<prefix>[0-9]+(?:\.[0-9]+)*)/")
    return compute.fill_null(compute.struct_field(found, [0]), NO_PREFIX.decode())


def _remove_month(folder: str) -> None:
    if _source_of(f"{folder}/{_FILE}"):
        remove(f"{folder}/{_FILE}")
        with suppress(OSError):
            os.rmdir(folder)


def _write_months(base: Path, months: Sequence[StoredMonth], folder: str) -> None:
    incomplete = lacking_in(base).months
    columns = {
        "month": pa.array([month.name for month in months], pa.string()),
        "attempts": pa.array([sum(month.days.values()) for month in months], pa.int64()),
    }
    for name, answers in {
        "complete": [month.name not in incomplete for month in months],
        "has_failures": [month.has_outcomes for month in months],
        "has_clients": [measure_of(month) == "resolutions" for month in months],
        "has_domains": [month.has_sources for month in months],
        "has_every_doi": [month.has_every_item for month in months],
    }.items():
        columns[name] = pa.array(answers, pa.bool_())
    table, path = pa.table(columns), f"{folder}/{_FILE}"
    with suppress(OSError, pa.ArrowInvalid):
        if parquet.ParquetFile(path).read().equals(table):
            return
    os.makedirs(folder, exist_ok=True)
    with drafting() as drafts:
        drafts[draft := draft_path(path)] = path
        parquet.write_table(table, draft)
