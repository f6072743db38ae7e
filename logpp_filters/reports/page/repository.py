"""The lists of a repository's page: what readers asked for, and which sites sent them."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping
from datetime import date
from functools import partial
from itertools import groupby
from typing import NamedTuple

from logpp_filters.parsing.gate import Gate
from logpp_filters.parsing.patterns import TooManyWays
from logpp_filters.parsing.referrers import LOCAL, NO_REFERRER
from logpp_filters.reports.page.analyzed import TOP, Ranking
from logpp_filters.reports.page.tops import Entry, Tops, tops
from logpp_filters.store.counts.snapshot import StoredMonth
from logpp_filters.store.counts.tables import after
from logpp_filters.store.item_pattern import ItemPattern
from logpp_filters.store.schema import HOSTS, ITEM_SOURCES
from logpp_filters.store.settings import FILE
from logpp_filters.streams.errors import plural, warn

_TOP_ITEMS = 20
_NO_SITE = (NO_REFERRER, LOCAL)
_READERS = (b"browser", b"unknown")  # A log without agents must still have a top list.
# Style sheets, scripts, fonts and icons. Dataverse and OJS serve theirs under other endings too.
_ASSET = re.compile(
    rb"\.(?:css|m?js|(?:css|js)\.map|ico|woff2?|[ot]tf|eot|webmanifest)\Z|/robots\.txt\Z"
    rb"|/(?:favicon|apple-touch-icon)|\.faces\.resource/|/page/page/css\Z"
)
# A picture may be a deposit. It is the site's own if its folder or its name says so.
_PICTURE_ENDINGS = (b".png", b".gif", b".jpg", b".jpeg", b".svg", b".webp", b".avif", b".json")
_OF_THE_SITE = re.compile(
    rb"/(?:static|assets|themes?|templates|images?|img|icons?)/|[-_/](?:logo|icon|sprite)s?[-_.]"
)


class Lists(NamedTuple):
    items: Tops  # Successful requests from browsers, and beside them those from other clients.
    hosts: Tops
    by_pattern: bool  # Whether the setting `items` named the items.
    with_items: set[date]  # The months that have the counts for `items`.
    with_hosts: set[date]
    listed: Counter[bytes]  # The requests from hosts on the filter lists, by their domain.


NO_LISTS = Lists(tops((), 0), tops((), 0), False, set(), set(), Counter())


def read_lists(
    months: Mapping[date, StoredMonth],
    gate: Gate,
    pattern: str | None,
    is_web: bool,
) -> Lists:
    known = {start: m for start, m in months.items() if m.has_clients and m.has_sources}
    paths, listed = _paths(known.values()), Counter[bytes]()
    items = tops(
        _items(paths, pattern) if pattern else (own for own in paths if not _is_furniture(own[0])),
        _TOP_ITEMS,
        partial(gate.passes, is_of_a_path=bool(pattern) and is_web),
    )
    if pattern and known and not items.overall.names:
        warn(f"{FILE}: warning: items matches no successful request; a path has no host or query")
    hosts = tops(_hosts(months.values(), gate, listed), TOP)
    return Lists(items, hosts, bool(pattern), set(known), set(months), listed)


def without_assets(rankings: Mapping[date, Ranking]) -> dict[date, Ranking]:
    return {
        month: [(path, count) for path, count in ranking if not _is_furniture(path.encode())]
        for month, ranking in rankings.items()
    }


def _is_asset(path: bytes) -> bool:
    return path.startswith(b"/") and bool(_ASSET.search(path.lower()))


def _is_furniture(path: bytes) -> bool:
    """Say whether the path is an asset, or one of the site's own pictures."""
    lowered = path.lower()
    is_picture = path.startswith(b"/") and lowered.endswith(_PICTURE_ENDINGS)
    return _is_asset(path) or (is_picture and bool(_OF_THE_SITE.search(lowered)))


def _paths(months: Iterable[StoredMonth]) -> Iterator[Entry]:
    """Yield each month's paths or datasets that were served at least once."""
    for month in months:
        rows = month.rows(ITEM_SOURCES, after(ITEM_SOURCES))
        cells = ((key[1:].split(b"\t"), n - failures) for key, n, failures in rows if n > failures)
        for path, group in groupby(cells, lambda cell: cell[0][0]):
            counts = [0, 0]
            for (_, client, _), successes in group:
                counts[client not in _READERS] += successes
            yield path, month.period, counts[0], counts[1]


def _items(paths: Iterable[Entry], text: str) -> Iterator[Entry]:
    """Name each path's item. A picture that the pattern matches counts, but an asset does not."""
    pattern, given_up = ItemPattern(text), 0
    for path, month, readers, others in paths:
        try:
            if (item := pattern.item_of(path)) and not _is_asset(path):
                # The group may end inside a letter of several bytes.
                yield item.decode(errors="backslashreplace").encode(), month, readers, others
        except TooManyWays:
            given_up += readers + others
    if given_up:
        requests = plural(given_up, "request")
        warn(f"{FILE}: warning: items leaves out {requests} whose paths take too long to match")


def _hosts(months: Iterable[StoredMonth], gate: Gate, listed: Counter[bytes]) -> Iterator[Entry]:
    """Yield the referring hosts. Count those on the filter lists in `listed` instead."""
    for month in months:
        for key, attempts, _ in month.rows(HOSTS, after(HOSTS)):
            domain, host = key[1:].split(b"\t")
            shown = gate.referrer(domain) and gate.referrer(host)
            if not shown and host not in _NO_SITE:
                listed[domain] += attempts
            elif shown and shown not in _NO_SITE:
                yield shown, month.period, attempts, 0
