"""Applying the rule for copies to every log whose verdict a change can alter."""

from collections import Counter
from collections.abc import Collection, Mapping, Sequence
from functools import partial
from itertools import compress
from typing import NamedTuple

from logpp_filters.store.identity.ends import find_keys, find_overlaps
from logpp_filters.store.identity.keys import PAGE, Excerpt, url_of
from logpp_filters.store.identity.matching import are_comparable, find_origins, label_of
from logpp_filters.store.identity.rule import MOST_MONITORED, Place, Reason, find_copies
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.linesets import Lines, Masks, loaded, of_mask, of_ranges, spread, stored
from logpp_filters.store.records import Log, days_of, taking_part

_DOUBTFUL = 0.01  # The part of a log that may be repeated in others, and count, with no warning.


class Verdict(NamedTuple):
    log: Log
    gained: int  # The lines that were not copies before.
    reason: Reason | None  # For the first of its copies.
    doubtful: int  # Its lines that other logs have too and that still count, if they are many.


def judge(book: Book, changed: Sequence[Log], budget: int) -> list[Verdict]:
    """Set the copies of the changed logs, and of the shorter logs of their days.

    Return a verdict for each log whose copies have changed, or that is doubtful.
    """
    judged = _affected(book, changed)
    days = days_of(judged.values())
    near = {log["number"]: log for log in book.logs_on(days)}
    excerpts = (Excerpt(log, taking_part(log)) for log in near.values())
    ranked = sorted(filter(len, excerpts), key=lambda e: (-len(e), e.log["text"], e.log["number"]))
    ranks = {e.log["number"]: rank for rank, e in enumerate(ranked) if e.log["number"] in judged}
    origins, overlaps = find_origins(ranked, days, budget), find_overlaps(ranked, {*ranks.values()})
    verdicts = []
    for number, log in sorted(judged.items()):  # An original comes before its rewritten version.
        before, copies, reason, doubtful = loaded(log["copies"]), 0, None, 0
        if (rank := ranks.get(number)) is not None:
            excerpt, among = ranked[rank], taking_part(log)
            labels = origins[rank].as_bytes(len(excerpt))
            found = find_copies(excerpt, labels, overlaps[rank], partial(_locate, ranked, rank))
            own = of_ranges(copy[:2] for copy in found)
            copies, reason = spread(own, among), found[0].reason if found else None
            if "settled" in log:
                copies |= loaded(log["settled"]) & spread(of_mask(labels), among)
            if original := near.get(log.get("original", 0)):
                copies |= loaded(original["copies"]) & among
            if not log.get("doubted"):
                doubtful = _doubtful(excerpt, labels, label_of(rank), own)
        log["copies"] = stored(copies)
        if copies != before or doubtful:
            verdicts.append(Verdict(log, (copies & ~before).bit_count(), reason, doubtful))
    return verdicts


def _locate(ranked: Sequence[Excerpt], rank: int, keys: Collection[int]) -> dict[int, list[Place]]:
    longer = (e for e in ranked[:rank] if are_comparable(e.log, ranked[rank].log))
    return find_keys(keys, [excerpt for excerpt in longer if not excerpt.log["separate"]])


def _affected(book: Book, changed: Sequence[Log]) -> Mapping[int, Log]:
    """A log is held only against longer ones, so a change leaves the longer logs as they are."""
    longest: dict[str, int] = {}
    for log in changed:
        for day in log["keys"]["pages"]:
            longest[day] = max(longest.get(day, 0), log["lines"])
    logs = {log["number"]: log for log in changed}
    for log in book.logs_on(longest):
        if taking_part(log).bit_count() <= max(longest.get(day, 0) for day in log["keys"]["pages"]):
            logs[log["number"]] = log
    near = book.logs_on(days_of(logs.values()))
    return logs | {log["number"]: log for log in near if log.get("original") in logs}


def _doubtful(excerpt: Excerpt, origins: bytes, own_label: int, copies: Lines) -> int:
    """Count the lines that other logs have too, but for the URLs that a monitor may be asking."""
    bar = _DOUBTFUL * len(excerpt)
    if (
        origins == bytes(len(origins))
        or len(origins) - origins.count(0) - copies.bit_count() <= bar
    ):
        return 0
    masks, urls = (
        Masks(of_mask(origins.replace(bytes([own_label]), b"\0")) & ~copies),
        Counter[int](),
    )
    for start in range(0, len(excerpt), PAGE):
        if 1 in (mask := masks.mask(start, PAGE)):
            urls.update(map(url_of, compress(excerpt.keys(start, start + PAGE), mask)))
    unmonitored = urls.total() - sum(count for _, count in urls.most_common(MOST_MONITORED))
    return urls.total() if unmonitored > bar else 0
