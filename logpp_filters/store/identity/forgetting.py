"""Forgotten lines: the user's `forget` and `--undo`, and those lines in later logs."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

from logpp_filters.store.arrivals import Arrival, logs_named
from logpp_filters.store.identity.copies import find_copies
from logpp_filters.store.identity.keys import Excerpt
from logpp_filters.store.identity.matching import Choice, are_comparable, find_overlaps, paired
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.ledger.lag import Lag
from logpp_filters.store.linesets import NO_LINES, Masks, loaded, of_ranges, picked, spread, stored
from logpp_filters.store.records import (
    Log,
    days_of,
    every_line,
    first_of,
    is_current,
    is_forgotten,
    labels,
    name_of,
    owners,
    taking_part,
    unreplaced,
    wanted,
)
from logpp_filters.store.settings import Orders, Settings
from logpp_filters.streams.errors import LogppError, plural


class Forgetting(NamedTuple):
    book: Book
    logs: Sequence[Log]  # Those that are now forgotten, or with --undo no longer.
    notes: Sequence[str]


def forget(
    book: Book, files: Mapping[str, Arrival], settings: Settings, orders: Orders
) -> Forgetting:
    """Forget the logs that the orders name, or with `undo` count them again."""
    logs = [log for log in book.every_log() if is_current(log)]
    by_label = {f"{name}@{log.text[:8]}": log for log in logs for name in log.names}
    named: dict[str, Log] = {}
    for typed in orders.forget:
        if not (found := logs_named(typed, owners(logs) | by_label, book, settings, orders.caller)):
            raise LogppError(
                f"{typed}: no log of this name has been counted; logpp status --list shows the logs"
            )
        named |= found
    chosen, notes = {}, []
    for name, log in named.items():
        if orders.undo and not log.forgotten:
            notes.append(f"{name}: it is not forgotten")
        elif not orders.undo and is_forgotten(log):
            notes.append(f"{name}: it is already forgotten")
        else:
            chosen[log.number] = log
            if not orders.undo and name not in by_label:
                _refuse_if_a_file_has_it_too(name, log, named, book, files)
    texts = {(log.text, log.source) for log in chosen.values()}
    numbers, changed = set(chosen), []
    for log in reversed(book.every_log()):  # A masked log comes after its original.
        if log.number in numbers or (is_current(log) and (log.text, log.source) in texts):
            changed.append(_set_forgotten(log, not orders.undo))
            numbers.add(log.original)
    return Forgetting(book.with_logs(changed), changed, notes)


def forget_again(book: Book, lag: Lag) -> Forgetting:
    """Repeat each `forget` that the journal has and the ledger has not."""
    changed = []
    for log in filter(is_current, book.every_log()):
        is_so = lag.is_forgotten(log)
        if is_so is not None and is_so != is_forgotten(log):
            changed.append(_set_forgotten(log, is_so))
    return Forgetting(book.with_logs(changed), changed, [])


def keep_forgotten(
    book: Book, before: Book, new: Sequence[Log], lag: Lag | None, budget: int
) -> Forgetting:
    """Forget the lines of new logs that are copies of forgotten lines, by the rule for copies.

    `before` is the book without the new logs. A line is spared if it has the line unforgotten. So
    a live log goes on counting after the user has forgotten a second copy of it.
    """
    changed, notes = [], []
    forgotten = [log for log in book.logs_on(days_of(new)) if log.forgotten and not log.retired]
    for log in map(book.now, new):
        days = days_of([log])
        sources = [
            other
            for other in forgotten
            if other.number != log.number and not days.isdisjoint(other.keys["pages"])
            if are_comparable(other, log) and not (lag and lag.was_counted_first(log, other))
        ]
        if sources and not log.separate and (lines := _copies_of(log, sources, budget)):
            unforgotten = [
                Choice(other, unreplaced(other) & ~loaded(book.now(other).forgotten))
                for other in before.logs_on(days)
                if are_comparable(other, log)
            ]
            lines &= ~paired(unforgotten, [Choice(log, lines)], budget, only_once=False)[0]
            changed.append(log := log._replace(forgotten=stored(loaded(log.forgotten) | lines)))
        if log.forgotten and not lag:
            notes.append(
                f"{name_of(log)}: {plural(loaded(log.forgotten).bit_count(), 'line')} of it stay "
                f"forgotten; logpp forget --undo BASE {name_of(log)} counts them"
            )
    return Forgetting(book.with_logs(changed), [], notes)


def tell_of_forgetting(book: Book, forgotten: Sequence[Log], gain: int, budget: int) -> list[str]:
    """`gain` is by how many events the months grow."""
    near, label = book.logs_on(days_of(forgotten)), labels([*filter(is_current, book.every_log())])
    if not (current := [log for log in forgotten if is_current(log)]):
        return []
    which = first_of([label[log.number] for log in current])
    if not current[0].forgotten:
        return [f"{which}: counted again: {plural(gain, 'event')} added"]
    notes = [f"{which}: forgotten: {plural(abs(gain), 'event')} withdrawn"]
    offers = [Choice(log, every_line(log)) for log in forgotten]
    shared = paired(offers, [Choice(log, wanted(log)) for log in near], budget)
    holders = [label[log.number] for log, lines in zip(near, shared, strict=True) if lines]
    if holders and -gain < sum(log.lines for log in current):
        notes[0] += f"; the lines that are also in {first_of(holders)} stay counted"
    names = {name for log in forgotten for name in log.names}
    if namesakes := [label[log.number] for log in near if wanted(log) and names & {*log.names}]:
        notes.append(
            f"{first_of(namesakes)}: this other log stays counted; it had the same name, "
            "and has the same days"
        )
    return notes


def _set_forgotten(log: Log, is_so: bool) -> Log:
    return log._replace(forgotten=stored(every_line(log)) if is_so else NO_LINES)


def _refuse_if_a_file_has_it_too(
    name: str, log: Log, named: Mapping[str, Log], book: Book, files: Mapping[str, Arrival]
) -> None:
    for other in log.names:
        is_there = other in files and book.knows(other, files[other].stamp)
        if is_there and other not in named and book.log_in(other) == log:
            raise LogppError(
                f"{name}: nothing is withdrawn, as {other} has the same text, which counts once; "
                "to withdraw that text, name both files"
            )


def _copies_of(log: Log, sources: Sequence[Log], budget: int) -> int:
    """Return the log's lines that would be copies if only the forgotten lines were before them."""
    offers, among = [Choice(o, loaded(o.forgotten)) for o in sources], taking_part(log)
    repeated = paired(offers, [Choice(log, among)], budget, only_once=False)[0]
    if not repeated:
        return 0
    excerpts = [*(Excerpt(*offer) for offer in offers), excerpt := Excerpt(log, among)]
    overlaps = find_overlaps(excerpts, [len(offers)])[len(offers)]
    mask = Masks(picked(repeated, among)).mask(0, len(excerpt))
    return spread(of_ranges(copy[:2] for copy in find_copies(excerpt, mask, overlaps)), among)
