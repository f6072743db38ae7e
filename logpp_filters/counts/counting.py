"""Counting events, or adding up counts. One pass over the input can feed several tallies."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Literal, NamedTuple, get_args

from logpp_filters.counts.chunks import ChunkSpeller
from logpp_filters.counts.columns import Target, column_names, feed_counts, feed_events, is_number
from logpp_filters.counts.engine import merge_rows
from logpp_filters.counts.reading import Input, open_inputs
from logpp_filters.counts.rows import Body, Period
from logpp_filters.counts.spilling import (
    DEFAULT_MEMORY,
    Feed,
    Layout,
    SpillingCounts,
    add_block,
    keep_within,
    resorted,
    table_budget,
)
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.formats import Form
from logpp_filters.streams.output import whole_file, write_stdout
from logpp_filters.streams.overwriting import STDOUT, refuse_overwriting
from logpp_filters.streams.sources import Source

Keys = Sequence[str | int] | str
Rename = Callable[[bytes], bytes]
Per = Literal["day", "week", "month", "year"]
PERIODS: tuple[Per, ...] = get_args(Per)


class Tally(NamedTuple):
    """One result of `count_into`. By default `by` is the domain, or with `sums` all the keys."""

    path: Path = "-"
    by: Keys | None = None
    per: Per = "day"
    minimum: int = 0
    shape: Literal["counts", "chunks", "groups"] = "counts"


def count(
    *sources: Source,
    by: Keys | None = None,
    per: Per = "day",
    minimum: int = 0,
    sums: bool = False,
    header: bool = False,
    max_memory: int = DEFAULT_MEMORY,
    redirects: Source | None = None,
    write_header: bool = False,
    form: Form | None = None,
) -> Iterator[bytes]:
    """Yield the sorted counts of these events, or with `sums` the totals of these counts.

    `header` says that each source of events starts with a line of column names.
    With `write_header`, the result starts with such a line.
    """
    rename = _renaming(redirects)
    budget = table_budget(max_memory) // (2 if rename else 1)
    (table,) = _fill(sources, [Tally("-", by, per, minimum)], sums, header, budget, form)
    rows = _renamed(table, table.target.tally.drain(), rename, budget)
    if write_header:
        yield table.header
    yield from merge_rows((rows,), minimum, table.keyed) if minimum > 1 else rows


def count_into(
    *sources: Source,
    tallies: Sequence[Tally],
    sums: bool = False,
    header: bool = False,
    max_memory: int = DEFAULT_MEMORY,
    redirects: Source | None = None,
    write_header: bool = False,
    form: Form | None = None,
) -> None:
    """Write several tallies from one pass over the sources."""
    paths = [os.path.realpath(tally.path) for tally in tallies]
    if len(set(paths)) < len(paths) or not 0 < len(paths) <= 32:
        raise UsageError("give 1 to 32 tallies, each with a file of its own")
    if write_header and all(tally.shape != "counts" for tally in tallies):
        raise UsageError("chunks and groups have no line of column names; leave out --write-header")
    outputs = [STDOUT if tally.path == "-" else tally.path for tally in tallies]
    refuse_overwriting(outputs, [*sources, redirects])
    rename = _renaming(redirects)
    budget = table_budget(max_memory) // (2 if rename else 1)
    tables = _fill(sources, tallies, sums, header, budget, form)
    if len(tables) > 1:
        budget //= 2  # Half for the table being written, and half for those made from it.
        keep_within(budget, [table.target.tally for table in tables])
    for index, table in enumerate(tables):
        rows = _rolled_up(table, ahead(table.target.tally.drain()), tables[index + 1 :], budget)
        with ExitStack() as files:
            _write(table, _renamed(table, rows, rename, budget), files, write_header)


class _Table:
    """The counts for one choice of keys and period."""

    def __init__(self, by: tuple[str, ...] | None, per: Per, inputs: Sequence[Input]) -> None:
        self.by, self.per = by, per
        self.keyed = all(item.keys for item in inputs) if by is None else bool(by)
        self.target = Target(SpillingCounts(self.keyed), by, Period[per.upper()])
        self.header = _header(by, per, inputs)
        self.tallies: list[Tally] = []  # The outputs that are written from this table.
        self.feeds: list[_Table] = []  # The coarser tables that are added up from this one.
        self.is_root = True  # It is counted from the input, not from another table.

    def covers(self, other: "_Table") -> bool:
        """Say whether the other table can be added up from this one."""
        if self.by is None or other.by is None:
            return False
        fits = self.per in ("day", other.per) or (self.per, other.per) == ("month", "year")
        return fits and set(other.by) <= set(self.by)


def _header(by: Sequence[str] | None, per: Per, inputs: Sequence[Input]) -> bytes:
    """Return a line of column names. Keys whose names are not known are key, key2 and so on."""
    known = inputs[0].key_names if inputs else []
    if by is None:
        by = [str(place + 1) for place in range(inputs[0].keys if inputs else 1)]
    if known:
        by = [
            known[int(key) - 1] if is_number(key) and known[int(key) - 1 :] else key for key in by
        ]
    names = [f"key{n if n > 1 else ''}" if is_number(key) else key for n, key in enumerate(by, 1)]
    # Adding up by day leaves longer periods as they are.
    period = (inputs[0].period if per == "day" and inputs else None) or per
    return "\t".join([*names, period, "count\n"]).encode(errors="surrogateescape")


def _fill(
    sources: Sequence[Source],
    tallies: Sequence[Tally],
    sums: bool,
    header: bool,
    budget: int,
    form: Form | None,
) -> list[_Table]:
    """Read the sources. Return the tables, each before the tables that it feeds."""
    keys = []
    for tally in tallies:
        if tally.per not in PERIODS or tally.shape not in ("counts", "chunks", "groups"):
            raise UsageError("count per day, week, month or year, as counts, chunks or groups")
        by = "domain" if tally.by is None and not sums else tally.by
        keys.append(None if by is None else column_names(by))
        if tally.shape == "groups" and len(keys[-1] or ()) != 2:
            raise UsageError("groups need two keys, as in --by domain,fulldomain")
    if form and not sums:
        raise UsageError("--from goes with --sum")
    inputs = open_inputs(sources, form=form) if sums else []
    distinct: dict[object, _Table] = {}
    for names, tally in zip(keys, tallies, strict=True):
        table = _Table(names, tally.per, inputs)
        distinct.setdefault((names, tally.per), table).tallies.append(tally)

    # Only the finest tables see the lines: adding up their counts later is far less work.
    tables = sorted(distinct.values(), key=lambda t: (-len(t.by or ()), PERIODS.index(t.per)))
    for index, table in enumerate(tables):
        if finer := [other for other in tables[:index] if other.covers(table)]:
            smallest = min(finer, key=lambda t: (-PERIODS.index(t.per), len(t.by or ())))
            smallest.feeds.append(table)
            table.is_root = False
    roots = [table.target for table in tables if table.is_root]
    if sums:
        feed_counts(inputs, roots, budget)
    for source in () if sums else sources:
        feed_events(source, roots, header, budget)
    return tables


def _rolled_up(
    table: _Table, rows: Iterator[bytes], later: Sequence[_Table], budget: int
) -> Iterator[bytes]:
    """Pass the rows on, adding them to the coarser tables."""
    by = table.by or ()
    targets = [other.target for other in table.feeds]
    how = [Feed(t.tally, [*map(by.index, t.by or ())], t.period) for t in targets]
    for block in rows:
        if how:
            add_block(block, Layout.of_counts(keys=len(by), or_more=True), how)
            keep_within(budget, [other.target.tally for other in later])
        yield block


def _write(table: _Table, rows: Iterator[bytes], files: ExitStack, header: bool) -> None:
    outputs = []
    for tally in table.tallies:
        write = _to_stdout if tally.path == "-" else files.enter_context(whole_file(tally.path))
        body = Body.MEMBERS if tally.shape == "groups" else Body.COUNTS
        speller = None if tally.shape == "counts" else ChunkSpeller(body, table.keyed)
        if header and not speller:
            write(table.header)
        outputs.append((tally.minimum, speller, write))
    for block in rows:
        for minimum, speller, write in outputs:
            kept = b"".join(merge_rows(([block],), minimum, table.keyed)) if minimum > 1 else block
            write(speller.spell(kept) if speller else kept)
    for _, speller, write in outputs:
        if speller:
            write(speller.finish())


def _to_stdout(block: bytes) -> None:
    write_stdout([block])


def _renaming(redirects: Source | None) -> Rename | None:
    if redirects is None:
        return None
    from logpp_filters.counts.redirects import Redirects

    return Redirects(redirects).apply


def _renamed(
    table: _Table, rows: Iterator[bytes], rename: Rename | None, budget: int
) -> Iterator[bytes]:
    if rename is None or not table.keyed:
        return rows
    return resorted(map(rename, rows), budget)
