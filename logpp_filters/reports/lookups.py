"""The history of any DOI, prefix, domain or host, from a base's stored counts."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Literal, TypeAlias

from logpp_filters.reports import unknowns
from logpp_filters.reports.keys import Key, Kind, bare, meanings
from logpp_filters.store.counts.snapshot import StoredMonth, item_start, snapshot
from logpp_filters.store.counts.tables import after
from logpp_filters.store.layout import MONTH
from logpp_filters.store.names import NO_PREFIX, PREFIX, prefix_of
from logpp_filters.store.schema import DOMAINS, HOSTS, ITEMS, PREFIXES
from logpp_filters.streams.errors import LogppError, UsageError, excerpt, plural, warn
from logpp_filters.streams.output import Path

Per: TypeAlias = Literal["month", "day"]
_Figure: TypeAlias = tuple[bytes, bytes, int, int]  # Name, period, attempts, failures.
_BATCH = 4000


def lookup(
    base: Path,
    *keys: str,
    failed: bool = False,
    first: str | None = None,
    last: str | None = None,
    per: Per = "month",
    under: bool = False,
    all_dois: bool = False,
    exact: bool = False,
    header: bool = False,
    unseen: list[str] | None = None,
) -> Iterator[bytes]:
    """Yield the keys' counts by month, from `first` to `last` (YYYY-MM), as a counts stream.

    With `under`, they are those of each DOI of a prefix and each host of a domain. `all_dois`
    takes no keys. With `exact`, a key is first taken as `all_dois` spells it, however odd.
    `unseen` gains the keys that those months have never seen.
    """
    _check(keys, first, last, per, under, all_dois)
    with snapshot(base, first, last) as months:
        asked = _Asked(months, per, under, exact)
        # In order, most keys find their block at hand.
        seen = {k: asked.add(k.encode(errors="surrogateescape")) for k in sorted(set(keys))}
        if unseen is not None:
            unseen += [key for key in dict.fromkeys(keys) if not seen[key]]
        if odd := asked.ambiguous:
            warn(
                f"warning: {plural(len(odd), 'key')}, such as {excerpt(odd[0])}, taken in normal "
                "form, though also requested in that very spelling; --exact counts those requests"
            )
        if failed:
            months = unknowns.with_outcomes(months)
        elif Kind.PREFIX in asked.kinds and not under:
            unknowns.with_prefixes(months)
        if not failed and (all_dois or under or Kind.ITEM in asked.kinds):
            unknowns.tell_of_rare_items(months)
        if header:
            yield b"%s\t%s\tcount\n" % (b"doi" if all_dois else b"key", per.encode())
        streams = [_spelled(asked.figures, months, failed)]
        for month in months:
            streams += [month.counts(ITEMS, failed)] if all_dois else asked.listings(month, failed)
        if len(streams) > 1:
            from logpp_filters.counts.reading import checked_merge

            streams = [checked_merge([("its counts", filter(None, s)) for s in streams], True)]
        yield from filter(None, streams[0])


def _check(
    keys: Sequence[str], first: str | None, last: str | None, per: Per, under: bool, every: bool
) -> None:
    for month in (first, last):
        if month is not None and not re.fullmatch(MONTH, month):
            raise UsageError(f"'{month}' is not a month such as 2024-02")
    if first and last and first > last:
        raise UsageError(f"no month lies from {first} to {last}")
    if per not in ("month", "day"):
        raise UsageError("the period is month or day")
    if every and (keys or under):
        raise UsageError("--all lists every DOI, so it takes no KEY and no --under")
    if per == "day" and (every or under):
        raise UsageError("--per day: DOIs and hosts are kept by month, and only domains by day")


class _Asked:
    """The figures of the keys that the months have seen, and the prefixes that are to be listed."""

    def __init__(self, months: Sequence[StoredMonth], per: Per, under: bool, exact: bool) -> None:
        self._months, self._per, self._under, self._exact = months, per, under, exact
        self.ambiguous: list[bytes] = []
        self._figures: dict[Key, list[_Figure]] = {}
        self._listed: set[bytes] = set()
        self.kinds: set[Kind] = set()

    @property
    def figures(self) -> set[_Figure]:
        keys = (k for k in self._figures if k.kind is not Kind.ITEM or not self._is_listed(k.name))
        return {figure for key in keys for figure in self._figures[key]}

    def add(self, typed: bytes) -> bool:
        """Take a key, and say whether it has been seen."""
        keys, literal = meanings(typed), Key(Kind.ITEM, typed)
        keys = [literal, *keys] if self._exact else keys
        for key in keys:
            if self._under and key.kind is Kind.PREFIX:
                if any(any(_listing(month, key.name, False)) for month in self._months):
                    self._listed.add(key.name)
                    return True
            elif figures := [f for month in self._months for f in self._in_month(month, key)]:
                self._take(key, figures)
                is_other = key.kind is Kind.ITEM and key != literal and not self._exact
                if is_other and any(month.row(ITEMS + typed) for month in self._months):
                    self.ambiguous.append(typed)
                return True
        if keys:
            self._take(keys[0], [])
        return not bare(typed)

    def listings(self, month: StoredMonth, failed: bool) -> list[Iterator[bytes]]:
        ranges = sorted(self._listed - {NO_PREFIX}, key=item_start)
        groups = filter(None, [ranges, self._listed & {NO_PREFIX}])
        return [chain(*(_listing(month, prefix, failed) for prefix in group)) for group in groups]

    def _is_listed(self, item: bytes) -> bool:
        return prefix_of(item) in self._listed

    def _take(self, key: Key, figures: list[_Figure]) -> None:
        if self._per == "day" and key.kind is not Kind.DOMAIN and (figures or b"10." in key.name):
            raise _not_by_day(key.name, key.kind.value)
        self.kinds.add(key.kind)
        self._figures[key] = figures

    def _in_month(self, month: StoredMonth, key: Key) -> list[_Figure]:
        name = key.name
        if key.kind is Kind.PREFIX:
            totals = month.derived(PREFIXES, name) if month.has_prefixes else {}
            return [(name, month.period, *figures) for figures in totals.values()]
        if key.kind is Kind.ITEM:
            row = month.row(ITEMS + name)
            return [(name, month.period, row[1], row[2])] if row else []
        start = (HOSTS if self._under else DOMAINS) + name + b"\t"
        rows = [(own[len(start) :], n, f) for own, n, f in month.rows(start, after(start))]
        if rows and self._under:
            return [(host, month.period, n, f) for host, n, f in rows]
        if rows and self._per == "day":
            return [(name, day, n, f) for day, n, f in rows]
        rows = rows or _host_rows(month, name)
        if rows and self._per == "day":
            raise _not_by_day(name, "host")
        attempts, failures = sum(row[1] for row in rows), sum(row[2] for row in rows)
        return [(name, month.period, attempts, failures)] if rows else []


def _host_rows(month: StoredMonth, host: bytes) -> list[tuple[bytes, int, int]]:
    """Which of its endings is its domain depends on the suffix list that each log was read by."""
    labels = host.split(b".")
    endings = (b".".join(labels[start:]) for start in range(len(labels)))
    return list(filter(None, (month.row(b"%s%s\t%s" % (HOSTS, end, host)) for end in endings)))


def _not_by_day(name: bytes, kind: str) -> LogppError:
    return UsageError(f"--per day: {excerpt(name)} is a {kind}, and only domains are kept by day")


def _listing(month: StoredMonth, prefix: bytes, failed: bool) -> Iterator[bytes]:
    rows = month.counts(item_start(prefix), failed)
    if prefix == NO_PREFIX:
        return (re.sub(rb"(?m)^(?:%s/.*\n)++" % PREFIX, b"", block) for block in rows)
    return rows


def _spelled(
    figures: Iterable[_Figure], months: Sequence[StoredMonth], failed: bool
) -> Iterator[bytes]:
    kept = {month.period[:7] for month in months}
    counts = ((name, period, f if failed else n) for name, period, n, f in sorted(figures))
    lines = (b"%s\t%s\t%d\n" % row for row in counts if row[2] and row[1][:7] in kept)
    return iter(lambda: b"".join(islice(lines, _BATCH)), b"")
