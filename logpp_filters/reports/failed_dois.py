"""The CSV that goes with a member's page: every DOI that failed in a month."""

from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from operator import itemgetter
from typing import NamedTuple

from logpp_filters.counts.rows import ANY_PERIOD
from logpp_filters.counts.spilling import resorted
from logpp_filters.reports.breakdowns import under_prefix
from logpp_filters.reports.near_misses import working_dois
from logpp_filters.reports.page.scope import Scope
from logpp_filters.reports.page.sources import top_sites
from logpp_filters.reports.prefix_csv import cells, descending
from logpp_filters.store.schema import ITEM_SOURCES, ITEMS
from logpp_filters.streams.spreadsheet import csv_line

_HEADER = b"doi,failures,top_domain,failures_from_it,probably_meant\n"
_BATCH = 10_000  # Failed DOIs whose near misses are looked up together.
_MEMORY = 64 << 20  # A longer list is sorted in TMPDIR.


class _Failed(NamedTuple):
    doi: bytes
    failures: int
    domain: bytes  # Empty if no failure had a referrer.
    from_domain: int


def failed_csv(prefixes: Iterable[bytes], scope: Scope) -> Iterator[bytes]:
    """Yield the failed DOIs of the scope's one month. The most failures come first."""
    yield _HEADER
    failed = (own for prefix in prefixes for own in _failed(prefix, scope))
    for block in resorted(_ranked(failed, scope), _MEMORY):
        yield b"".join(line + b"\n" for _, _, line, _, _ in cells([block]))


def _failed(prefix: bytes, scope: Scope) -> Iterator[_Failed]:
    month = scope.stored[-1]
    table = under_prefix(prefix, ITEM_SOURCES if month.has_sources else ITEMS)
    for doi, rows in groupby(cells(filter(None, table.counts(month, failed=True))), itemgetter(0)):
        by_domain = Counter[bytes]()
        for *_, domain, _, failures in rows:
            by_domain[domain] += int(failures)
        top = top_sites(by_domain, scope.gate, 1).top if month.has_sources else []
        name, count = top[0] if top else ("", 0)
        yield _Failed(doi, by_domain.total(), name.encode(), count)


def _ranked(failed: Iterator[_Failed], scope: Scope) -> Iterator[bytes]:
    """Yield rows of counts that sort to their places in the CSV, and that hold its lines."""
    while batch := list(islice(failed, _BATCH)):
        working = working_dois([own.doi for own in batch], scope.stored)
        rows = []
        for doi, failures, domain, count in batch:
            meant = b"" if working.get(doi, doi) == doi else scope.gate.item(working[doi])
            shown = scope.gate.item(doi, failures)
            line = csv_line((shown, failures, domain, count or b"", meant)).removesuffix(b"\n")
            rows.append(b"%s\t%s\t%s%s\n" % (descending(failures), doi, line, ANY_PERIOD))
        yield b"".join(rows)
