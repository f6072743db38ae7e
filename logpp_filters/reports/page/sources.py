"""Where requests came from, as the pages need it: by referring domain, and by client."""

from collections import Counter, defaultdict
from collections.abc import Iterable
from datetime import date
from heapq import nsmallest
from typing import NamedTuple

from logpp_filters.parsing.gate import Gate
from logpp_filters.parsing.referrers import NO_REFERRER
from logpp_filters.reports.page.analyzed import Series
from logpp_filters.reports.stored_prefixes import Score, attempts
from logpp_filters.store.counts.snapshot import StoredMonth
from logpp_filters.store.counts.tables import after
from logpp_filters.store.schema import CLIENT_DAYS, ITEM_SOURCES, PREFIX_DAYS, PREFIX_DOMAINS

OTHER = "other"
# In the order of a chart's bands, from the bottom.
CLIENTS = {
    "browser": "From browsers",
    "tool": "From scripts and tools",
    "ai": "From AI agents",
    "robot": "From robots",
    "unknown": "Client not recorded",
}


class Sites(NamedTuple):
    """The domains that sent most, and the requests with no referrer."""

    top: list[tuple[str, int]]
    unreferred: int


def site_name(domain: bytes, gate: Gate) -> str:
    """Return the name that a page shows, which is "other" for a domain on the filter lists."""
    shown = gate.referrer(domain)
    return shown.decode(errors="backslashreplace") if shown else OTHER


def top_sites(counts: Counter[bytes], gate: Gate, most: int) -> Sites:
    shown = Counter[str]()
    for domain, count in counts.items():
        if count and domain != NO_REFERRER:
            shown[site_name(domain, gate)] += count
    top = nsmallest(most, shown.items(), key=lambda site: (-site[1], site[0]))
    return Sites(top, counts[NO_REFERRER])


def item_domains(
    months: Iterable[StoredMonth], item: bytes, score: Score = attempts
) -> Counter[bytes]:
    return _by_domain(months, ITEM_SOURCES + item + b"\t", score)


def prefix_domains(months: Iterable[StoredMonth], prefix: bytes) -> Counter[bytes]:
    return _by_domain(months, PREFIX_DOMAINS + prefix + b"\t", attempts)


def days_by_client(
    month: StoredMonth, prefix: bytes | None, score: Score = attempts
) -> dict[str, Series]:
    """Return a prefix's, or the whole base's. If a month lacks any client, all are unknown."""
    start = PREFIX_DAYS + prefix + b"\t" if prefix else CLIENT_DAYS
    found: defaultdict[str, Series] = defaultdict(Counter)
    for row in month.rows(start, after(start)) if month.has_sources else ():
        client, day = row[0][len(start) :].decode().split("\t")
        found[client if month.has_clients else "unknown"][date.fromisoformat(day)] += score(row)
    return found


def _by_domain(months: Iterable[StoredMonth], start: bytes, score: Score) -> Counter[bytes]:
    """Add up the rows with this start, of a table whose last column is the domain."""
    counts = Counter[bytes]()
    for month in months:
        for row in month.rows(start, after(start)) if month.has_sources else ():
            counts[row[0].rpartition(b"\t")[2]] += score(row)
    return counts
