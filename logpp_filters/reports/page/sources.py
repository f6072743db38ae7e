"""Where requests came from, as the pages need it: by referring domain."""

import heapq
from collections import Counter
from collections.abc import Iterator, Sequence
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from logpp_filters.counts.blocks import Count
from logpp_filters.parsing.gate import Gate
from logpp_filters.parsing.referrers import NO_REFERRER
from logpp_filters.reports.prefix_csv import cells
from logpp_filters.store.counts.snapshot import StoredMonth
from logpp_filters.store.schema import ITEM_SOURCES, ITEMS

OTHER = "other"


class Sites(NamedTuple):
    """The domains that sent most, and the requests with no referrer."""

    top: list[tuple[str, int]]
    unreferred: int


def top_sites(counts: Counter[bytes], gate: Gate, most: int) -> Sites:
    """A domain on the filter lists is shown as "other"."""
    shown = Counter[str]()
    for domain, count in counts.items():
        if count and domain not in (NO_REFERRER, b""):
            name = gate.referrer(domain)
            shown[name.decode(errors="backslashreplace") if name else OTHER] += count
    top = heapq.nsmallest(most, shown.items(), key=lambda site: (-site[1], site[0]))
    return Sites(top, counts[NO_REFERRER])


def failures_by_domain(
    months: Sequence[StoredMonth], low: bytes, high: bytes
) -> Iterator[tuple[bytes, Counter[bytes]]]:
    """Yield each failed DOI from `low` up to `high`. The domain b"" stands for an unknown one."""

    def rows(month: StoredMonth) -> Iterator[tuple[bytes, bytes, int]]:
        letter = ITEM_SOURCES if month.has_sources else ITEMS
        blocks = month.counts(letter + low, Count.FAILURES, letter + high)
        for doi, *sources, _, failures in cells(filter(None, blocks)):
            yield doi, sources[-1] if sources else b"", int(failures)

    for doi, own in groupby(heapq.merge(*map(rows, months), key=itemgetter(0)), itemgetter(0)):
        by_domain = Counter[bytes]()
        for _, domain, failures in own:
            by_domain[domain] += failures
        yield doi, by_domain
