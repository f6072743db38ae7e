"""The two CSVs that go with a member's page: every DOI of the period, and those that failed."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from logpp_filters.counts.blocks import Item
from logpp_filters.counts.rows import ANY_PERIOD
from logpp_filters.counts.spilling import resorted
from logpp_filters.parsing import personal
from logpp_filters.parsing.gate import Gate
from logpp_filters.reports.holdings import Holding
from logpp_filters.reports.near_misses import near_misses, resolved_among
from logpp_filters.reports.page.scope import Scope
from logpp_filters.reports.page.sources import failures_by_domain, top_sites
from logpp_filters.reports.prefix_csv import cells, descending
from logpp_filters.streams.spreadsheet import csv_line

_BATCH = 10_000  # Failed DOIs whose near misses are looked up together.
_MEMORY = 64 << 20  # A longer list is sorted in TMPDIR.
# A name that matches may need a mask, quotes or an apostrophe.
_NEEDS_CARE = re.compile(rb'^\D|[,";]|%s' % b"|".join(map(re.escape, personal.SIGNS)))


class _Failed(NamedTuple):
    doi: bytes
    failures: int
    domain: bytes  # Empty if no failure had a referrer.
    from_domain: int


def dois_csv(batches: Iterable[list[Item]]) -> Iterator[bytes]:
    def careful(row: Item) -> bytes:
        return csv_line((Gate.item(row[0], row[1]), *row[1:]))

    yield b"doi,attempts,failures,resolutions\n"
    needs_care = _NEEDS_CARE.search
    for rows in batches:
        lines = [careful(row) if needs_care(row[0]) else b"%s,%d,%d,%d\n" % row for row in rows]
        yield b"".join(lines)


def failed_csv(holding: Holding, scope: Scope) -> Iterator[bytes]:
    """The DOIs that never resolved in the period come first, each kind by its failures."""
    yield b"doi,failures,top_domain,failures_from_it,probably_meant,resolved\n"
    for block in resorted(_ranked(_failed(holding, scope), holding, scope), _MEMORY):
        yield b"".join(line + b"\n" for _, _, line, _, _ in cells([block]))


def _failed(holding: Holding, scope: Scope) -> Iterator[_Failed]:
    for bounds in holding.by_prefix():
        for doi, by_domain in failures_by_domain(scope.stored, bounds[0], bounds[-1]):
            if holding.has(doi):
                top = top_sites(by_domain, scope.gate, 1).top
                name, count = top[0] if top else ("", 0)
                yield _Failed(doi, by_domain.total(), name.encode(), count)


def _ranked(failed: Iterator[_Failed], holding: Holding, scope: Scope) -> Iterator[bytes]:
    """Yield rows of counts that sort to their places in the CSV, and that hold its lines."""
    while batch := list(islice(failed, _BATCH)):
        resolved = resolved_among([own.doi for own in batch], scope.stored)
        broken = [own.doi for own in batch if own.doi not in resolved]
        meant = near_misses(broken, holding, scope.recent)
        rows = []
        for doi, failures, domain, count in batch:
            hint = Gate.item(meant[doi]) if doi in meant else b""
            answer = b"yes" if doi in resolved else b"no"
            line = csv_line(
                (Gate.item(doi, failures), failures, domain, count or b"", hint, answer)
            )
            rank = answer + descending(failures)
            rows.append(b"%s\t%s\t%s%s\n" % (rank, doi, line.removesuffix(b"\n"), ANY_PERIOD))
        yield b"".join(rows)
