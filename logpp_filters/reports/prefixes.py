"""Monthly resolution reports for each DOI prefix, from one tally of DOI and status."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import groupby
from operator import itemgetter

from logpp_filters.counts.counting import count
from logpp_filters.counts.headed import open_events
from logpp_filters.counts.rows import NO_PREFIX, PREFIX, whole_keys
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
from logpp_filters.reports import prefix_csv
from logpp_filters.reports.keys import chosen_prefix
from logpp_filters.streams.errors import LogppError, excerpt
from logpp_filters.streams.sources import Source, source_name

# Sorted rows come in runs: of one prefix, of a web server's paths, or of neither.
_RUN = rb"(%s)/.*\n(?:\1/.*\n)*+|(?:/.*\n)++|(?:(?!/|%s/).*\n)++" % (PREFIX, PREFIX)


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
    yield from prefix_csv.summary(_prefix_rows(totals.drain()))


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
    budget = max_memory // 3
    rows = _labelled_rows(sources, only, max_memory - budget)
    yield from prefix_csv.dois(_doi_rows(rows), top, failed, budget)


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
    wanted = set(map(chosen_prefix, only))
    rows = count(
        *map(_Checked, sources), by="doi,status", per="month", header=True, max_memory=max_memory
    )
    for block in whole_keys(rows, lambda row: row.partition(b"\t")[0]):
        parts = []
        for run in re.finditer(_RUN, block):
            prefix, text = run[1] or NO_PREFIX, run[0]
            if not wanted or prefix in wanted:
                label = prefix + (b"\t/\t" if text.startswith(b"/") else b"\t\t")
                parts += [label, text[:-1].replace(b"\n", b"\n" + label), b"\n"]
        if parts:
            yield b"".join(parts)


def _prefix_rows(totals: Iterable[bytes]) -> Iterator[prefix_csv.PrefixRow]:
    for (month, prefix), rows in groupby(prefix_csv.cells(totals), itemgetter(0, 1)):
        outcomes: Counter[bool] = Counter()
        unique = 0
        for row in rows:
            if len(row) == 4:
                unique = int(row[-1])
            else:
                outcomes[_succeeded(row[2], row[3])] += int(row[-1])
        yield month, prefix, outcomes.total(), outcomes[False], unique


def _doi_rows(rows: Iterable[bytes]) -> Iterator[prefix_csv.DoiRow]:
    for (prefix, doi), group in groupby(prefix_csv.cells(rows), itemgetter(0, 2)):
        months: dict[bytes, dict[bool, int]] = {}
        for _, _, _, status, month, times in group:
            months.setdefault(month, {True: 0, False: 0})[_succeeded(doi, status)] += int(times)
        for month, outcomes in months.items():
            yield month, prefix, doi, outcomes[True] + outcomes[False], outcomes[False]


def _succeeded(item: bytes, status: bytes) -> bool:
    if not status.isdigit():
        raise LogppError(f"the status column holds {excerpt(status)}, which is not a number")
    return is_success(item, status)
