"""Planning what the months must add and take off, to hold the lines that should count.

It does not matter which log a month got a line from. Say a short log gave a line that a longer log
should now give: the removal and the addition cancel out. So the short log's file is not
needed. This module writes nothing.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from logpp_filters.store.events.marks import lines_by_mark
from logpp_filters.store.identity.keys import days_of_lines
from logpp_filters.store.identity.matching import Choice, on_days, paired
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.linesets import Lines, loaded, size_of, span
from logpp_filters.store.records import Days, Log, Piece, total_days, wanted

IsInProcessed = Callable[[Piece], bool]


class Means(NamedTuple):
    """What this run can read events from, and how much memory it may use."""

    readable: Collection[int]  # The numbers of the logs that are in a file now.
    is_in_processed: IsInProcessed
    parser: Callable[[], str]  # Names today's parsing rules, to compare with Piece.parser.
    budget: int  # Bytes of memory, for matching lines.


@dataclass
class Plan:
    afresh: Collection[str]  # The months that are emptied before the additions.
    additions: list[Choice] = field(default_factory=list)
    removals: list[Choice] = field(default_factory=list)  # Lines that leave their pieces.
    # To take off a line whose event is not in processed/, the same text is read in another log.
    # These are the lines to read, each with the mark that the removed line was counted with.
    stand_ins: list[tuple[Choice, int]] = field(default_factory=list)
    missing: list[Choice] = field(default_factory=list)  # Lines that should be added, and cannot.
    stuck: list[Choice] = field(default_factory=list)  # Lines that should be taken off, and cannot.


def balance(
    book: Book,
    days: Collection[str],
    afresh: Collection[str],
    closed: Collection[str],
    means: Means,
) -> Plan:
    """Plan the work on these days. The `closed` months take no lines."""
    plan, logs = Plan(afresh), book.logs_on(days)
    open_days = {day for day in days if day[:7] not in closed}
    closed_days = set(days) - open_days
    held = {
        log["number"]: _lines(p for p in log["pieces"] if p["month"] not in afresh) for log in logs
    }
    lacking, surplus = [], []
    for log in logs:
        should, has = wanted(log), held[log["number"]]
        lacking.append(Choice(log, on_days(Choice(log, should & ~has), open_days)))
        surplus.append(Choice(log, on_days(Choice(log, has & ~should), days)))
        if closed_days:
            plan.missing.append(Choice(log, on_days(Choice(log, should & ~has), closed_days)))

    lacking, surplus = _cancelled(_not_empty(lacking), _not_empty(surplus), means)
    readable = [log for log in logs if log["number"] in means.readable]
    _plan_additions(plan, lacking, readable, held, means)
    _plan_removals(plan, surplus, readable, means)
    plan.missing = _not_empty(plan.missing)
    return plan


def by_day(choices: Iterable[Choice]) -> Days:
    return total_days(days_of_lines(*choice) for choice in choices)


def by_log(choices: Iterable[Choice]) -> list[Choice]:
    """Join the choices of each log into one choice."""
    joined: dict[int, Choice] = {}
    for log, lines in choices:
        before = joined.get(log["number"])
        joined[log["number"]] = Choice(log, lines | (before.lines if before else 0))
    return _not_empty(joined.values())


def _cancelled(
    lacking: list[Choice], surplus: list[Choice], means: Means
) -> tuple[list[Choice], list[Choice]]:
    """Cancel lacking lines against surplus lines of the same text. Return the rest of each.

    A line whose event cannot be read is cancelled before a line of the same text whose event can.
    """
    lacking = sorted(lacking, key=lambda choice: choice.log["number"] in means.readable)
    stored = [choice.lines & _with_stored_events(choice, means) for choice in surplus]
    hard_to_take_off, easy = _minus(surplus, stored), _with_lines(surplus, stored)
    surplus = [*hard_to_take_off, *easy]
    covered = paired(offers=surplus, takers=lacking, budget=means.budget)
    used = paired(offers=_with_lines(lacking, covered), takers=surplus, budget=means.budget)
    return _minus(lacking, covered), _minus(surplus, used)


def _plan_additions(
    plan: Plan, lacking: list[Choice], readable: list[Log], held: Mapping[int, Lines], means: Means
) -> None:
    """Plan the additions. If a log's file is gone, take the same text from a readable log."""
    plan.additions = [choice for choice in lacking if choice.log["number"] in means.readable]
    if gone := [choice for choice in lacking if choice.log["number"] not in means.readable]:
        unused = (span(0, log["lines"]) & ~held[log["number"]] & ~wanted(log) for log in readable)
        spares = _with_lines([Choice(log, 0) for log in readable], unused)
        found = _with_lines(spares, paired(gone, spares, means.budget))
        plan.additions = by_log([*plan.additions, *found])
        plan.missing += _minus(gone, paired(found, gone, means.budget))


def _plan_removals(plan: Plan, surplus: list[Choice], readable: list[Log], means: Means) -> None:
    """Plan the removals. If a line's event is not stored, read the same text in a log again."""
    surplus = by_log(surplus)
    plan.removals = _with_lines(
        surplus, [choice.lines & _with_stored_events(choice, means) for choice in surplus]
    )
    rest = _minus(surplus, [_with_stored_events(choice, means) for choice in surplus])
    by_mark: defaultdict[int, list[Choice]] = defaultdict(list)
    for log, lines in rest if readable else ():
        for piece in log["pieces"]:
            if lines & loaded(piece["lines"]) and piece["parser"] == means.parser():
                for mark, own in lines_by_mark(piece).items():
                    by_mark[mark].append(Choice(log, lines & own))
    texts = [Choice(log, span(0, log["lines"])) for log in readable] if by_mark else []
    for mark, choices in sorted(by_mark.items()):
        waiting = by_log(choices)
        # In each pass, a readable line stands in for one removed line. Repeats take more passes.
        while found := _with_lines(texts, paired(waiting, texts, means.budget)):
            done = paired(found, waiting, means.budget)
            plan.stand_ins += [(choice, mark) for choice in found]
            plan.removals += _with_lines(waiting, done)
            waiting = _minus(waiting, done)
    plan.removals = by_log(plan.removals)
    removed = {log["number"]: lines for log, lines in plan.removals}
    plan.stuck = _minus(rest, [removed.get(choice.log["number"], 0) for choice in rest])


def _with_stored_events(choice: Choice, means: Means) -> Lines:
    """Return the lines of the log whose events are stored.

    An open line's event is in the ledger, and all other events are in processed/.
    """

    def can_be_cut(piece: Piece) -> bool:
        """A migrated piece may not know which event is of which line. It can only go whole."""
        is_line_for_line = size_of(piece["lines"]) == sum(piece["days"].values())
        return is_line_for_line or not loaded(piece["lines"]) & ~choice.lines

    pieces = choice.log["pieces"]
    return _lines(p for p in pieces if "event" in p or (means.is_in_processed(p) and can_be_cut(p)))


def _lines(pieces: Iterable[Piece]) -> Lines:
    lines = 0
    for piece in pieces:
        lines |= loaded(piece["lines"])
    return lines


def _not_empty(choices: Iterable[Choice]) -> list[Choice]:
    return [choice for choice in choices if choice.lines]


def _with_lines(choices: Sequence[Choice], lines: Iterable[Lines]) -> list[Choice]:
    """Return the same logs, each with its set of `lines` instead."""
    return _not_empty(Choice(choice.log, own) for choice, own in zip(choices, lines, strict=True))


def _minus(choices: Sequence[Choice], lines: Iterable[Lines]) -> list[Choice]:
    return _with_lines(
        choices, [choice.lines & ~own for choice, own in zip(choices, lines, strict=True)]
    )
