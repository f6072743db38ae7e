"""The counts of DOIs and prefixes by referring domain, by client or by day, from stored tables."""

import re
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple, TypeAlias

from logpp_filters.counts.blocks import Count
from logpp_filters.counts.rows import NO_PREFIX, PREFIX, Period
from logpp_filters.store import schema
from logpp_filters.store.counts.snapshot import StoredMonth, item_start
from logpp_filters.store.files import Damaged
from logpp_filters.store.schema import ITEM_SOURCES, PREFIX_DAYS, PREFIX_DOMAINS, Per

By: TypeAlias = Literal["domain", "client"]
_MEMORY = 256 << 20  # A longer answer is sorted in TMPDIR.


class Part(NamedTuple):
    """The rows of a stored table whose keys begin with `start`."""

    start: bytes
    has_no_prefix: bool = False  # Only the items with no prefix are meant.

    def counts(self, month: StoredMonth, count: Count) -> Iterator[bytes]:
        """Resolutions leave out the rows of robots, where the table has clients."""
        rows = month.counts(self.start, count)
        if self.has_no_prefix:
            rows = (re.sub(rb"(?m)^(?>%s/.*\n)++" % PREFIX, b"", block) for block in rows)
        if count is Count.SUCCESSES and self.start[:1] in (ITEM_SOURCES, PREFIX_DAYS):
            of_robots = rb"(?m)^[^\t]*+\t(?:%s)\t.*\n" % b"|".join(schema.NO_READERS)
            rows = (re.sub(of_robots, b"", block) for block in rows)
        return rows


def of_item(item: bytes) -> Part:
    return Part(ITEM_SOURCES + item + b"\t")


def of_prefix(prefix: bytes, by: By | None) -> Part:
    return Part((PREFIX_DOMAINS if by == "domain" else PREFIX_DAYS) + prefix + b"\t")


def under_prefix(prefix: bytes, letter: bytes) -> Part:
    """Return the rows of a prefix's DOIs, or of the DOIs or paths that begin with `prefix`."""
    start = letter + prefix if b"/" in prefix else item_start(prefix, letter)
    return Part(start, prefix == NO_PREFIX)


def broken_down(
    parts: Iterable[Part], months: Sequence[StoredMonth], by: By | None, per: Per, count: Count
) -> Iterator[bytes]:
    """Yield counts by DOI or prefix. With `by`, the domain or the client is a second key."""
    from logpp_filters.counts.spilling import Feed, Layout, SpillingCounts, add_block, keep_within

    tally, in_order = SpillingCounts(keyed=True), sorted(parts)
    for month in months:
        for part in in_order:
            (table,) = schema.tables_of(part.start[:1].decode())
            feed = Feed(tally, [0, table.columns.index(by)] if by else [0], Period[per.upper()])
            for rows in part.counts(month, count):
                if not add_block(rows, Layout.of_counts(keys=len(table.columns)), [feed])[1]:
                    raise Damaged(f"the counts of {month.name}")
                keep_within(_MEMORY, [tally])
    yield from tally.drain()
