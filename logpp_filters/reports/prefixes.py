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
from logpp_filters.parsing.outcomes import Fate, fate_of
from logpp_filters.reports import prefix_csv
from logpp_filters.reports.keys import chosen_prefix, warn_of_unseen
from logpp_filters.streams.errors import LogppError, excerpt
from logpp_filters.streams.months import check_months
from logpp_filters.streams.sources import Source, source_name

# Matches neighbouring rows of one kind: one prefix's DOIs, a web server's paths, or other names.
_RUN = rb"(%s)/.*\n(?>\1/.*\n)*+|(?>/.*\n)++|(?>(?!/|%s/).*\n)++" % (PREFIX, PREFIX)
_RESOLVER_STATUSES = {*range(1, 101), 102}  # 100 is for an unknown handle, 102 for an invalid one.


def prefixes(
    *sources: Source,
    only: Collection[str] = (),
    max_memory: int = DEFAULT_MEMORY,
    first: str | None = None,
    last: str | None = None,
) -> Iterator[bytes]:
    """Yield CSV with a row for each month and prefix, or only for the prefixes in `only`.

    `first` and `last` limit the months, and are like "2024-02".
    """
    totals, budget = SpillingCounts(keyed=True), max_memory // 8
    for rows in _labelled_rows(sources, only, first, last, max_memory - budget):
        add_block(rows, Layout.of_counts(keys=4), [Feed(totals, key_columns=(4, 0, 1, 3))])
        # Adding up the statuses leaves one row a month for each DOI. Counting those rows as if
        # they were events gives the number of unique DOIs.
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
    first: str | None = None,
    last: str | None = None,
) -> Iterator[bytes]:
    """Yield CSV with a row for each month and DOI, by prefix and then by name.

    With `top`, list only that many DOIs of each prefix, those with the most successes first.
    With `failed`, list only the DOIs that failed, those with the most failures first.
    """
    budget = max_memory // 3
    rows = _labelled_rows(sources, only, first, last, max_memory - budget)
    yield from prefix_csv.dois(_doi_rows(rows), top, failed, budget)


class _Checked:
    """Wraps a source, to check when it is opened that it has the three fields."""

    def __init__(self, source: Source) -> None:
        self.name, self._source = source_name(source), source

    def __iter__(self) -> Iterator[bytes]:
        if events := open_events(self._source, ("date", "doi", "status")):
            yield b"\n" * (events.header_number - 1) + "\t".join(events.columns).encode() + b"\n"
            yield from events.blocks


def _labelled_rows(
    sources: Sequence[Source],
    only: Collection[str],
    first: str | None,
    last: str | None,
    max_memory: int,
) -> Iterator[bytes]:
    """Yield rows with the columns: prefix, "/" or nothing, DOI, status, month and count.

    The "/" marks a web server's path. All the rows of a DOI are in one block.
    """
    wanted, seen = set(map(chosen_prefix, only)), set[bytes]()
    check_months(first, last)
    rows = count(
        *map(_Checked, sources), by="doi,status", per="month", header=True, max_memory=max_memory
    )
    for block in whole_keys(rows, lambda row: row.partition(b"\t")[0]):
        parts = []
        for run in re.finditer(_RUN, _in_months(block, first, last) if first or last else block):
            prefix, text = run[1] or NO_PREFIX, run[0]
            if not wanted or prefix in wanted:
                seen.add(prefix)
                label = prefix + (b"\t/\t" if text.startswith(b"/") else b"\t\t")
                parts += [label, text[:-1].replace(b"\n", b"\n" + label), b"\n"]
        if parts:
            yield b"".join(parts)
    warn_of_unseen(wanted - seen, first, last)


def _in_months(rows: bytes, first: str | None, last: str | None) -> bytes:
    """Drop the rows of the months before `first` and after `last`."""
    months = {month.decode() for month in set(re.findall(rb"\t(.{7})-01\t\d+\n", rows))}
    others = "|".join(m for m in sorted(months) if not (first or m) <= m <= (last or m))
    return re.sub(rb"(?m)^.*\t(?:%s)-01\t\d+\n" % others.encode(), b"", rows) if others else rows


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
    if not status.isdigit() or len(status) > 18:
        raise LogppError(f"the status column holds {excerpt(status)}, which is not a number")
    # A resolver is asked for /favicon.ico too, but its statuses for that are no web server's.
    is_web = item.startswith(b"/") and int(status) not in _RESOLVER_STATUSES
    return fate_of(is_web, status) is Fate.SUCCESS
