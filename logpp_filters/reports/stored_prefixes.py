"""The reports of prefixes.py, made from a base's stored counts instead of from events."""

from collections.abc import Callable, Collection, Iterable, Iterator, Sequence
from heapq import nsmallest
from typing import NamedTuple

from logpp_filters.counts.blocks import Row
from logpp_filters.counts.engine import decode, groups
from logpp_filters.counts.rows import NO_PREFIX, prefix_of
from logpp_filters.counts.spilling import DEFAULT_MEMORY
from logpp_filters.reports import prefix_csv, unknowns
from logpp_filters.reports.completeness import tell_of_incomplete
from logpp_filters.reports.keys import chosen_prefix, warn_of_unseen
from logpp_filters.store.counts.snapshot import StoredMonth, item_start, snapshot
from logpp_filters.store.counts.tables import after
from logpp_filters.store.schema import PREFIXES, UNIQUE
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.months import check_months

Score = Callable[[Row], int]


class Totals(NamedTuple):
    attempts: int
    failures: int
    unique: int


def successes(row: Row) -> int:
    return row[1] - row[2]


def failures(row: Row) -> int:
    return row[2]


def base_prefixes(
    base: Path, only: Collection[str] = (), *, first: str | None = None, last: str | None = None
) -> Iterator[bytes]:
    """Yield what `prefixes` gives from the base's events. An unknown figure is an empty cell."""
    wanted = set(map(chosen_prefix, only))
    check_months(first, last)
    with snapshot(base, first, last) as months:
        known = unknowns.with_prefixes(months)
        warn_of_unseen(_unseen(wanted, known), first, last)
        unknowns.tell_of_outcomes(known)
        tell_of_incomplete(base, first, last)
        yield from prefix_csv.summary(
            (month.period, prefix, tried, failed if month.has_outcomes else None, unique)
            for month in known
            for prefix, (tried, failed, unique) in totals(month, wanted).items()
        )


def base_prefix_dois(
    base: Path,
    top: int | None = None,
    failed: bool = False,
    only: Collection[str] = (),
    max_memory: int = DEFAULT_MEMORY,
    *,
    first: str | None = None,
    last: str | None = None,
) -> Iterator[bytes]:
    """Yield what `prefix_dois` gives from the base's events. An unknown figure is an empty cell.

    In a month whose failures are unknown, the top is by attempts.
    """
    wanted = set(map(chosen_prefix, only))
    check_months(first, last)
    with snapshot(base, first, last) as months:
        warn_of_unseen(_unseen(wanted, months), first, last)
        if failed:
            months = unknowns.with_outcomes(months)
        unknowns.tell_of_outcomes(months)
        unknowns.tell_of_rare_items(months)
        tell_of_incomplete(base, first, last)
        score = failures if failed else successes
        dois = (
            (month.period, prefix, key[1:], tried, own if month.has_outcomes else None)
            for month in months
            for prefix in totals(month, wanted)
            for key, tried, own in (
                leading(prefix_blocks(month, prefix), prefix, top, score)
                if top
                else _rows(prefix_blocks(month, prefix), prefix, lambda: 1)
            )
        )
        yield from prefix_csv.dois(dois, top, failed, max_memory)


def _unseen(prefixes: Iterable[bytes], months: Sequence[StoredMonth]) -> list[bytes]:
    return [prefix for prefix in prefixes if not any(totals(m, [prefix]) for m in months)]


def totals(month: StoredMonth, wanted: Collection[bytes] = ()) -> dict[bytes, Totals]:
    """Return the totals of the wanted prefixes, or by default of all, sorted by prefix."""
    found = {}
    for only in list[bytes | None](wanted) or [None]:
        unique = month.derived(UNIQUE, only)
        for prefix, figures in month.derived(PREFIXES, only).items():
            found[prefix] = Totals(*figures, unique[prefix][0])
    return dict(sorted(found.items()))


def leading(blocks: Iterable[bytes], prefix: bytes, count: int, score: Score) -> list[Row]:
    """Return a prefix's rows with the highest scores. Ties go to the name that sorts first."""
    best: list[Row] = []
    least = 1  # A score is at most the attempts, so rows with fewer attempts are skipped.
    for row in _rows(blocks, prefix, lambda: least):  # noqa: B023
        if score(row) >= least:
            best.append(row)
            if len(best) >= 2 * count:
                best = nsmallest(count, best, key=lambda row: -score(row))
                least = score(best[-1]) + 1
    return nsmallest(count, best, key=lambda row: -score(row))


def prefix_blocks(month: StoredMonth, prefix: bytes) -> Iterator[bytes]:
    return month.blocks(item_start(prefix), after(item_start(prefix)))


def _rows(blocks: Iterable[bytes], prefix: bytes, least: Callable[[], int]) -> Iterator[Row]:
    start = item_start(prefix)
    for block in blocks:
        if prefix != NO_PREFIX:
            yield from decode(block, start, after(start), least())
        elif any(prefix_of(name[1:]) == NO_PREFIX for name, *_ in groups(block)):
            rows = decode(block, start, after(start), least())
            yield from (row for row in rows if prefix_of(row[0][1:]) == NO_PREFIX)
