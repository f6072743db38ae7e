"""Events to counts: one tally, or many from one pass."""

import os
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Literal, NamedTuple

from logpp_filters.counts.chunks import ChunkSpeller
from logpp_filters.counts.columns import Target, column_names, feed_counts, feed_events
from logpp_filters.counts.engine import merge_rows
from logpp_filters.counts.reading import checked_merge, open_inputs
from logpp_filters.counts.rows import Body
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
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.output import Path, Write, whole_file, write_stdout
from logpp_filters.streams.overwriting import STDOUT, refuse_overwriting
from logpp_filters.streams.sources import Source

Keys = Sequence[str | int] | str
Rename = Callable[[bytes], bytes]


class Tally(NamedTuple):
    """One result of a pass. `by` is the domain by default, or all the keys when summing."""

    path: Path = "-"
    by: Keys | None = None
    per: Literal["day", "month"] = "day"
    minimum: int = 0
    shape: Literal["counts", "chunks", "groups"] = "counts"


def count(
    *sources: Source,
    by: Keys | None = None,
    per: Literal["day", "month"] = "day",
    minimum: int = 0,
    sums: bool = False,
    header: bool = False,
    max_memory: int = DEFAULT_MEMORY,
    redirects: Source | None = None,
) -> Iterator[bytes]:
    """Yield the sorted counts of these events, or with `sums` the totals of these counts."""
    rename = _renaming(redirects)
    budget = table_budget(max_memory) // (2 if rename else 1)
    (table,) = _fill(sources, [Tally("-", by, per, minimum)], sums, header, budget)
    rows = _renamed(table, table.target.tally.drain(), rename, budget)
    yield from merge_rows((rows,), minimum, table.keyed) if minimum > 1 else rows


def count_into(
    *sources: Source,
    tallies: Sequence[Tally],
    sums: bool = False,
    header: bool = False,
    max_memory: int = DEFAULT_MEMORY,
    redirects: Source | None = None,
    keep: Path | None = None,
    plus: Path | None = None,
) -> None:
    """Write several tallies from one pass over the sources.

    `keep` names a directory for the exact counts behind them, and `plus` one that an earlier
    pass with the same tallies kept, to add to this one.
    """
    paths = [os.path.realpath(tally.path) for tally in tallies]
    if len(set(paths)) < len(paths) or not 0 < len(paths) <= 32:
        raise UsageError("give 1 to 32 tallies, each with a file of its own")
    outputs = [STDOUT if tally.path == "-" else tally.path for tally in tallies]
    refuse_overwriting(outputs, [*sources, redirects])
    rename = _renaming(redirects)
    budget = table_budget(max_memory) // (2 if rename else 1)
    tables = _fill(sources, tallies, sums, header, budget)
    is_kept = keep is not None or plus is not None
    roots = [table.file_name for table in tables if is_kept and table.is_root]
    if plus is not None:
        refuse_overwriting(outputs, [os.path.join(plus, name) for name in roots])
    if keep is not None:  # It may be `plus`, which makes a running total.
        outputs += [os.path.join(keep, name) for name in roots]
        refuse_overwriting(outputs, [*sources, redirects])
    if len(tables) > 1:
        budget //= 2  # Half for the table being written, and half for those made from it.
        keep_within(budget, [table.target.tally for table in tables])
    if keep is not None:
        os.makedirs(keep, exist_ok=True)
    for index, table in enumerate(tables):
        rows = ahead(table.target.tally.drain())
        if plus is not None and table.is_root:
            earlier = os.path.join(plus, table.file_name)
            kept = read_blocks(earlier, verbatim=True)
            rows = checked_merge([(earlier, kept), ("", rows)], table.keyed)
        with ExitStack() as files:
            if keep is not None and table.is_root:
                rows = _tee(
                    rows, files.enter_context(whole_file(os.path.join(keep, table.file_name)))
                )
            rows = _rolled_up(table, rows, tables[index + 1 :], budget)
            _write(table, _renamed(table, rows, rename, budget), files)


class _Table:
    """One set of keys and period, the tallies that show it, and the coarser tables it feeds."""

    def __init__(self, by: tuple[str, ...] | None, monthly: bool, keyed: bool) -> None:
        self.target = Target(SpillingCounts(keyed), by, monthly)
        self.by, self.monthly, self.keyed = by, monthly, keyed
        self.tallies: list[Tally] = []
        self.feeds: list[_Table] = []
        self.is_root = True

    @property
    def file_name(self) -> str:
        from urllib.parse import quote

        keys = "keys" if self.by is None else "+".join(quote(key, safe="") for key in self.by)
        return f"{'month' if self.monthly else 'day'}-{keys or 'all'}.gz"

    def covers(self, other: "_Table") -> bool:
        if self.by is None or other.by is None:
            return False
        return set(other.by) <= set(self.by) and other.monthly >= self.monthly


def _fill(
    sources: Sequence[Source],
    tallies: Sequence[Tally],
    sums: bool,
    header: bool,
    budget: int,
) -> list[_Table]:
    """Read the sources. Return the tables, each before those that will be made from it."""
    if sums and header:
        raise UsageError("counts have no header line, so --header does not go with --sum")
    keys = []
    for tally in tallies:
        if tally.per not in ("day", "month") or tally.shape not in ("counts", "chunks", "groups"):
            raise UsageError("count per day or month, as counts, chunks or groups")
        by = "domain" if tally.by is None and not sums else tally.by
        keys.append(None if by is None else column_names(by, header, sums))
        if tally.shape == "groups" and len(keys[-1] or ()) != 2:
            raise UsageError("groups need two keys, as in --by domain,fulldomain")
    inputs = open_inputs(sources) if sums else []
    distinct: dict[object, _Table] = {}
    for names, tally in zip(keys, tallies, strict=True):
        keyed = all(item.keys for item in inputs) if names is None else bool(names)
        table = _Table(names, tally.per == "month", keyed)
        distinct.setdefault((names, tally.per), table).tallies.append(tally)

    # Only the finest tables see the lines: adding up their counts later is far less work.
    tables = sorted(distinct.values(), key=lambda table: (-len(table.by or ()), table.monthly))
    for index, table in enumerate(tables):
        if finer := [other for other in tables[:index] if other.covers(table)]:
            min(finer, key=lambda other: (not other.monthly, len(other.by or ()))).feeds.append(
                table
            )
            table.is_root = False
    roots = [table.target for table in tables if table.is_root]
    for item in inputs:
        feed_counts(item, roots, budget)
    for source in () if sums else sources:
        feed_events(source, roots, header, budget)
    return tables


def _rolled_up(
    table: _Table, rows: Iterator[bytes], later: Sequence[_Table], budget: int
) -> Iterator[bytes]:
    """Pass the rows on, adding them to the coarser tables."""
    by = table.by or ()
    how = [Feed(t.target.tally, [*map(by.index, t.by or ())], t.monthly) for t in table.feeds]
    for block in rows:
        if how:
            add_block(block, Layout.of_counts(keys=len(by), or_more=True), how)
            keep_within(budget, [other.target.tally for other in later])
        yield block


def _write(table: _Table, rows: Iterator[bytes], files: ExitStack) -> None:
    outputs = []
    for tally in table.tallies:
        write = _to_stdout if tally.path == "-" else files.enter_context(whole_file(tally.path))
        body = Body.MEMBERS if tally.shape == "groups" else Body.COUNTS
        speller = None if tally.shape == "counts" else ChunkSpeller(body, table.keyed)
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


def _tee(rows: Iterator[bytes], write: Write) -> Iterator[bytes]:
    for block in rows:
        write(block)
        yield block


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
