"""Monthly resolution reports for each DOI prefix, from one tally of DOI and status."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby, islice
from operator import itemgetter

from logpp_filters.counts.counting import count
from logpp_filters.counts.headed import open_events
from logpp_filters.counts.rows import ANY_PERIOD, whole_keys
from logpp_filters.counts.spilling import (
    DEFAULT_MEMORY,
    Feed,
    Layout,
    SpillingCounts,
    add_block,
    keep_within,
    resorted,
)
from logpp_filters.parsing.outcomes import is_success
from logpp_filters.streams.errors import LogppError, UsageError, excerpt
from logpp_filters.streams.sources import Source, source_name
from logpp_filters.streams.spreadsheet import text_cell

_NO_PREFIX = b"(none)"
_PREFIX = rb"[0-9]++(?:\.[0-9]++)*+"
# Sorted rows come in runs: of one prefix, of a web server's paths, or of neither.
_RUN = rb"(%s)/.*\n(?:\1/.*\n)*+|(?:/.*\n)++|(?:(?!/|%s/).*\n)++" % (_PREFIX, _PREFIX)
_LARGEST = (1 << 64) - 1
_BATCH = 2000


def prefixes(
    *sources: Source, only: Collection[str] = (), max_memory: int = DEFAULT_MEMORY
) -> Iterator[bytes]:
    """Yield CSV with a row for each month and prefix, or for those prefixes in `only`."""
    totals, budget = SpillingCounts(keyed=True), max_memory // 8
    for rows in _labelled_rows(sources, only, max_memory - budget):
        add_block(rows, Layout.of_counts(keys=4), [Feed(totals, key_columns=(4, 0, 1, 3))])
        # Without its status, a DOI has one row a month. Those rows are counted as events.
        for dois in resorted([rows], budget, columns=(0, 2)):
            layout = Layout.of_events(date_column=2, width=4)
            add_block(dois, layout, [Feed(totals, key_columns=(2, 0))])
        keep_within(budget, [totals])
    yield from _in_blocks(
        b"month,prefix,attempted,succeeded,failed,failure_rate,unique_dois\n",
        _summary_lines(totals.drain()),
    )


def prefix_dois(
    *sources: Source,
    top: int | None = None,
    failed: bool = False,
    only: Collection[str] = (),
    max_memory: int = DEFAULT_MEMORY,
) -> Iterator[bytes]:
    """Yield CSV with a row for each month and DOI, by prefix and then by name.

    With `top`, only each prefix's DOIs with the most successes, most first. With `failed`,
    only those that failed, by their failures; `top` then limits these.
    """
    if top is not None and top < 1:
        raise UsageError("the top must hold at least one DOI")
    budget = max_memory // 3
    rows = _labelled_rows(sources, only, max_memory - budget)
    ranked = resorted(_in_blocks(b"", _ranked_rows(rows, bool(top), failed)), budget)
    lines = (
        b"%s,%s,%s,%s\n" % (month[:7], prefix, text_cell(doi), figures)
        for _, group in groupby(_cells(ranked), itemgetter(0, 1))
        for month, prefix, _, doi, figures, _, _ in islice(group, top)
    )
    yield from _in_blocks(b"month,prefix,doi,attempted,succeeded,failed\n", lines)


class _Checked:
    """A source that is opened when its turn comes, and says what to do if it lacks a field."""

    def __init__(self, source: Source) -> None:
        self.name, self._source = source_name(source), source

    def __iter__(self) -> Iterator[bytes]:
        if events := open_events(self._source, ("date", "doi", "status")):
            yield b"\n" * (events.header_number - 1) + "\t".join(events.columns).encode() + b"\n"
            yield from events.blocks


def _labelled_rows(
    sources: Sequence[Source], only: Collection[str], max_memory: int
) -> Iterator[bytes]:
    """Yield rows of prefix, "/" if a path, DOI, status, month and count. No DOI spans blocks."""
    wanted = set(map(_chosen_prefix, only))
    rows = count(
        *map(_Checked, sources), by="doi,status", per="month", header=True, max_memory=max_memory
    )
    for block in whole_keys(rows, lambda row: row.partition(b"\t")[0]):
        parts = []
        for run in re.finditer(_RUN, block):
            prefix, text = run[1] or _NO_PREFIX, run[0]
            if not wanted or prefix in wanted:
                label = prefix + (b"\t/\t" if text.startswith(b"/") else b"\t\t")
                parts += [label, text[:-1].replace(b"\n", b"\n" + label), b"\n"]
        if parts:
            yield b"".join(parts)


def _chosen_prefix(text: str) -> bytes:
    prefix = text.strip().removesuffix("/").encode(errors="replace")
    if prefix != _NO_PREFIX and not re.fullmatch(_PREFIX, prefix):
        raise UsageError(f"{excerpt(prefix)} is not a prefix such as 10.5555, or '(none)'")
    return prefix


def _summary_lines(totals: Iterable[bytes]) -> Iterator[bytes]:
    for (month, prefix), rows in groupby(_cells(totals), itemgetter(0, 1)):
        outcomes: Counter[bool] = Counter()
        unique = 0
        for row in rows:
            if len(row) == 4:
                unique = int(row[-1])
            else:
                outcomes[_succeeded(row[2], row[3])] += int(row[-1])
        rate = outcomes[False] / outcomes.total()
        yield b"%s,%s,%s,%.4f,%d\n" % (month[:7], prefix, _figures(outcomes), rate, unique)


def _ranked_rows(rows: Iterable[bytes], by_successes: bool, failed: bool) -> Iterator[bytes]:
    """Yield a row for each DOI and month, which sorts to its place in the report."""
    for (prefix, doi), group in groupby(_cells(rows), itemgetter(0, 2)):
        months: dict[bytes, dict[bool, int]] = {}
        for _, _, _, status, month, times in group:
            months.setdefault(month, {True: 0, False: 0})[_succeeded(doi, status)] += int(times)
        for month, outcomes in months.items():
            score = outcomes[not failed] if failed or by_successes else None
            if score != 0:
                rank = b"%016x" % (_LARGEST - score) if score else b""
                yield (
                    b"\t".join((month, prefix, rank, doi, _figures(outcomes))) + ANY_PERIOD + b"\n"
                )


def _succeeded(item: bytes, status: bytes) -> bool:
    if not status.isdigit():
        raise LogppError(f"the status column holds {excerpt(status)}, which is not a number")
    return is_success(item, status)


def _figures(outcomes: dict[bool, int]) -> bytes:
    return b"%d,%d,%d" % (outcomes[True] + outcomes[False], outcomes[True], outcomes[False])


def _cells(blocks: Iterable[bytes]) -> Iterator[list[bytes]]:
    return (row.split(b"\t") for block in blocks for row in block[:-1].split(b"\n"))


def _in_blocks(header: bytes, lines: Iterator[bytes]) -> Iterator[bytes]:
    """The header waits for the first lines, so that refused input leaves no output."""
    while block := header + b"".join(islice(lines, _BATCH)):
        yield block
        header = b""
