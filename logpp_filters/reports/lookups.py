"""The history of any DOI, prefix, domain or host, from a base's stored counts."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import NamedTuple, TypeAlias

from logpp_filters.counts.rows import NO_PREFIX, prefix_of
from logpp_filters.reports import unknowns
from logpp_filters.reports.breakdowns import By, Part, broken_down, of_item, of_prefix, under_prefix
from logpp_filters.reports.keys import Key, Kind, bare, meanings
from logpp_filters.store.counts.snapshot import StoredMonth, item_start, snapshot
from logpp_filters.store.counts.tables import after
from logpp_filters.store.layout import MONTH
from logpp_filters.store.schema import DOMAINS, HOSTS, ITEM_SOURCES, ITEMS, PREFIXES, Per
from logpp_filters.streams.errors import LogppError, UsageError, excerpt, plural, warn
from logpp_filters.streams.output import Path

_Figure: TypeAlias = tuple[bytes, bytes, int, int]  # Name, period, attempts, failures.
_BATCH = 4000


class Question(NamedTuple):
    """`lookup` says what each of these means."""

    keys: Sequence[str]
    failed: bool
    first: str | None
    last: str | None
    per: Per
    by: By | None
    under: bool
    all_dois: bool
    exact: bool
    header: bool


def lookup(
    base: Path,
    *keys: str,
    failed: bool = False,
    first: str | None = None,
    last: str | None = None,
    per: Per = "month",
    by: By | None = None,
    under: bool = False,
    all_dois: bool = False,
    exact: bool = False,
    header: bool = False,
    unseen: list[str] | None = None,
) -> Iterator[bytes]:
    """Yield the keys' counts by month, from `first` to `last` (YYYY-MM), as a counts stream.

    With `by`, the counts of a DOI or a prefix have a second key: the referring "domain", or the
    "client". With `under`, they are those of each DOI of a prefix and each host of a domain.
    `all_dois` takes no keys. With `exact`, a key is first taken as `all_dois` spells it, however
    odd. `unseen` gains the keys that those months have never seen.
    """
    question = Question(keys, failed, first, last, per, by, under, all_dois, exact, header)
    yield from answer(base, question, [] if unseen is None else unseen, set())


def answer(
    base: Path, question: Question, unseen: list[str], left_out: set[str]
) -> Iterator[bytes]:
    """`left_out` gains the months that cannot answer the question for some key."""
    _check(question)
    keys, failed, first, last, per, by, under, all_dois, _, header = question
    with snapshot(base, first, last) as every:
        months, asked = every, _Asked(every, question)
        # In order, most keys find their block at hand.
        seen = {k: asked.add(k.encode(errors="surrogateescape")) for k in sorted(set(keys))}
        unseen += [key for key in dict.fromkeys(keys) if not seen[key]]
        if odd := asked.ambiguous:
            warn(
                f"warning: {plural(len(odd), 'key')}, such as {excerpt(odd[0])}, taken in normal "
                "form, though also requested in that very spelling; --exact counts those requests"
            )
        if failed:
            months = unknowns.with_outcomes(months)
        detailed, parts = months, asked.parts()
        if by == "client":
            detailed = unknowns.with_clients(months)
        elif by or (per == "day" and Kind.PREFIX in asked.kinds):
            detailed = unknowns.with_sources(months, by or per)
        elif not failed:
            if Kind.PREFIX in asked.kinds and not under:
                detailed = unknowns.with_prefixes(months)
            if all_dois or under or Kind.ITEM in asked.kinds:
                unknowns.tell_of_rare_items(months)
        left_out.update(month.name for month in every if month not in detailed)
        if header:
            names = ["doi" if all_dois else "key", *filter(None, [by]), per, "count"]
            yield "\t".join(names).encode() + b"\n"
        streams = [broken_down(parts, detailed, by, per, failed)] if parts or by else []
        streams += [] if by else [_spelled(asked.figures, months, failed)]
        for month in [] if by else months:
            streams += [month.counts(ITEMS, failed)] if all_dois else asked.listings(month, failed)
        if len(streams) > 1:
            from logpp_filters.counts.reading import checked_merge

            streams = [checked_merge([("its counts", filter(None, s)) for s in streams], True)]
        yield from filter(None, streams[0])


def _check(question: Question) -> None:
    keys, _, first, last, per, by, under, every, _, _ = question
    for month in (first, last):
        if month is not None and not re.fullmatch(MONTH, month):
            raise UsageError(f"'{month}' is not a month such as 2024-02")
    if first and last and first > last:
        raise UsageError(f"no month lies from {first} to {last}")
    if per not in ("month", "day"):
        raise UsageError("the period is month or day")
    if by not in (None, "domain", "client"):
        raise UsageError(f"counts are not kept by '{by}'; use --by domain, or --by client")
    if every and (keys or under):
        raise UsageError("--all lists every DOI, so it takes no KEY and no --under")
    if per == "day" and (every or under):
        raise UsageError(
            "--per day: DOIs and hosts are kept by month; for days, ask for a prefix or a domain, "
            f"without {'--all' if every else '--under'}"
        )
    if per == "day" and by == "domain":
        raise UsageError(
            "--per day: the counts by domain are kept by month; use --by domain alone, "
            "or --per day --by client for a prefix"
        )


class _Asked:
    """The figures of the keys that the months have seen, and the prefixes that are to be listed."""

    def __init__(self, months: Sequence[StoredMonth], question: Question) -> None:
        self._months, self._question = months, question
        self._per, self._under, self._exact = question.per, question.under, question.exact
        self.ambiguous: list[bytes] = []
        self._figures: dict[Key, list[_Figure]] = {}
        self._listed: set[bytes] = set()
        self.kinds: set[Kind] = set()

    @property
    def figures(self) -> set[_Figure]:
        keys = (key for key in self._keys() if key.kind is not Kind.PREFIX or self._per == "month")
        return {figure for key in keys for figure in self._figures[key]}

    def parts(self) -> set[Part]:
        """Return the rows that answer with `by`, or that give a prefix's days."""
        by, seen = self._question.by, [key for key in self._keys() if self._figures[key]]
        if not by and self._per == "month":
            return set()
        if self._question.all_dois:
            return {Part(ITEM_SOURCES)}
        return {
            *(of_item(name) for kind, name in seen if kind is Kind.ITEM),
            *(of_prefix(name, by) for kind, name in seen if kind is Kind.PREFIX),
            *(under_prefix(prefix, ITEM_SOURCES) for prefix in self._listed),
        }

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

    def _keys(self) -> Iterator[Key]:
        """Yield the keys, but for the DOIs that are listed under their prefix anyway."""
        for key in self._figures:
            if key.kind is not Kind.ITEM or prefix_of(key.name) not in self._listed:
                yield key

    def _take(self, key: Key, figures: list[_Figure]) -> None:
        if self._per == "day" and key.kind is Kind.ITEM and (figures or b"10." in key.name):
            raise _not_by_day(key.name, "DOI", f"its prefix, {prefix_of(key.name).decode()}")
        if self._question.by and key.kind is Kind.DOMAIN and figures:
            raise UsageError(
                f"--by {self._question.by}: {excerpt(key.name)} is a referrer, and only DOIs and "
                "prefixes are kept that way; --all --by domain lists the DOIs that it sent"
            )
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
            raise _not_by_day(name, "host", "its domain")
        attempts, failures = sum(row[1] for row in rows), sum(row[2] for row in rows)
        return [(name, month.period, attempts, failures)] if rows else []


def _host_rows(month: StoredMonth, host: bytes) -> list[tuple[bytes, int, int]]:
    """Which of its endings is its domain depends on the suffix list that each log was read by."""
    labels = host.split(b".")
    endings = (b".".join(labels[start:]) for start in range(len(labels)))
    return list(filter(None, (month.row(b"%s%s\t%s" % (HOSTS, end, host)) for end in endings)))


def _not_by_day(name: bytes, kind: str, nearest: str) -> LogppError:
    return UsageError(
        f"--per day: {excerpt(name)} is a {kind}, and those are kept by month; ask for {nearest}"
    )


def _listing(month: StoredMonth, prefix: bytes, failed: bool) -> Iterator[bytes]:
    return under_prefix(prefix, ITEMS).counts(month, failed)


def _spelled(
    figures: Iterable[_Figure], months: Sequence[StoredMonth], failed: bool
) -> Iterator[bytes]:
    kept = {month.period[:7] for month in months}
    counts = ((name, period, f if failed else n) for name, period, n, f in sorted(figures))
    lines = (b"%s\t%s\t%d\n" % row for row in counts if row[2] and row[1][:7] in kept)
    return iter(lambda: b"".join(islice(lines, _BATCH)), b"")
