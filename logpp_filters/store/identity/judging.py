"""Applying the rule for copies to the changed logs, and to every log that they can affect."""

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

# The run warns if over this fraction of a log is repeated in other logs and still counts.
_DOUBTFUL = 0.01


class Verdict(NamedTuple):
    log: Log
    gained: int  # How many lines have become copies.
    reason: Reason | None  # Why the log's first copy is a copy.
    doubtful: int  # How many lines count though other logs have them too. 0 if too few to warn of.


def judge(book: Book, changed: Sequence[Log], budget: int) -> list[Verdict]:
    """Decide which lines are copies, in the changed logs and in the shorter logs of their days.

    Return a verdict for each log whose copies have changed, or that is doubtful.
    """
    judged = _affected(book, changed)
    days = days_of(judged.values())
    near = {log["number"]: log for log in book.logs_on(days)}
    excerpts = (Excerpt(log, taking_part(log)) for log in near.values())
    ranked = sorted(filter(len, excerpts), key=lambda e: (-len(e), e.log["text"], e.log["number"]))
    ranks = {e.log["number"]: rank for rank, e in enumerate(ranked) if e.log["number"] in judged}
    origins, overlaps = find_origins(ranked, days, budget), find_overlaps(ranked, {*ranks.values()})
    verdicts, own_changes = [], {log["number"] for log in changed}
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
            # An extract stops being a copy when one of the logs that it came from loses lines.
            if before & ~copies and number not in own_changes:
                freed = before & ~copies & spread(of_mask(labels), among)
                doubtful = max(doubtful, freed.bit_count())
        log["copies"] = stored(copies)
        if copies != before or doubtful:
            verdicts.append(Verdict(log, (copies & ~before).bit_count(), reason, doubtful))
    return verdicts


def _locate(ranked: Sequence[Excerpt], rank: int, keys: Collection[int]) -> dict[int, list[Place]]:
    longer = (e for e in ranked[:rank] if are_comparable(e.log, ranked[rank].log))
    return find_keys(keys, [excerpt for excerpt in longer if not excerpt.log["separate"]])


def _affected(book: Book, changed: Sequence[Log]) -> Mapping[int, Log]:
    """Return the logs to judge again. A log is compared only with longer logs, so a change
    cannot affect a log that is longer than the changed log."""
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
    """Return how many lines count though other logs have them too, or 0 if too few to warn of.

    The most frequent URLs among these lines may be a monitor's, so they cause no warning.
    """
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
