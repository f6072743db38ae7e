"""Planning what the months must add and take off, to hold the lines that should count.

It does not matter which log a month got a line from. Say a short log gave a line that a longer log
should now give: the removal and the addition cancel out. So the short log's file is not needed.

`balance` plans the work on some days. `plan_months` chooses the months that start afresh.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import cache
from itertools import product
from typing import NamedTuple

from logpp_filters.store import layout
from logpp_filters.store.events.pieces import lines_by_mark
from logpp_filters.store.events.reading import EDITIONS, method_of
from logpp_filters.store.identity.keys import days_of_lines
from logpp_filters.store.identity.matching import Choice, on_days, paired
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.linesets import Lines, loaded, size_of
from logpp_filters.store.records import (
    Days,
    Log,
    Piece,
    every_line,
    in_month,
    lines_of,
    listed,
    months_of,
    total_days,
    wanted,
)
from logpp_filters.store.settings import Orders
from logpp_filters.store.state import State
from logpp_filters.streams.errors import LogppError, plural

# The logs must hold this share of the events of LogPPJ's month. LogPPJ counted differently.
_ENOUGH = 0.9
IsInProcessed = Callable[[Piece], bool]


class Means(NamedTuple):
    """What this run can read events from, and how much memory it may use."""

    readable: Collection[int]  # The numbers of the logs that are in a file now.
    is_in_processed: IsInProcessed
    parser: Callable[[int], str]  # Names an edition's parsing rules, as Piece.parser does.
    budget: int  # Bytes of memory, for matching lines.


class StandIn(NamedTuple):
    """Lines to read in place of removed lines of the same text, and how those were counted."""

    choice: Choice
    mark: int
    edition: int


class Plan(NamedTuple):
    afresh: Collection[str]  # The months that are emptied before the additions.
    additions: Sequence[Choice]
    removals: Sequence[Choice]  # Lines that leave their pieces.
    # To take off a line whose event is not in processed/, the same text is read in another log.
    stand_ins: Sequence[StandIn]
    missing: Sequence[Choice]  # Lines that should be added, and cannot.
    stuck: Sequence[Choice]  # Lines that should be taken off, and cannot.


class Planned(NamedTuple):
    book: Book  # Its head has what the plan leaves undone.
    plan: Plan
    rebuilt: Collection[str]  # The months of --rebuild that are not refused.
    spilled: Collection[str]  # LogPPJ's months that held only spill-over, and are redone.
    stuck: Sequence[str]  # Why some events cannot be taken off, for each such month.
    notes: Sequence[str]
    problems: Sequence[str]


def plan_months(
    state: State, book: Book, days: Collection[str], readable: Collection[int], orders: Orders
) -> Planned:
    """Plan the work on these days. `readable` has the numbers of the logs that can be read."""
    settings = state.settings
    parser = cache(lambda edition: method_of(settings, edition).parser())
    means = Means(readable, state.is_in_processed, parser, settings.budget())
    days = {*days, *book.every_day({*state.released, *state.behind})}

    def planned(afresh: set[str]) -> Plan:
        return balance(book, days | book.every_day(afresh), afresh, state.closed - afresh, means)

    # These adopted months were rebuilt after the ledger's backup.
    months = state.ledger.months
    reclaimed = {name for name in state.behind if name in months and months[name].adopted}
    spilled = _only_spill_over(state, months_of([*days, *book.head.left_out])) - {*orders.rebuild}
    plan = planned({*orders.rebuild, *spilled, *reclaimed})
    refusals = _refusals(plan, book, state, orders)
    uncovered = {month for month in spilled if not _is_covered(month, plan, state)}
    if refusals or uncovered:
        plan = planned(set(plan.afresh) - refusals.keys() - uncovered)
    _refuse_foreign_files(plan, state)

    # A month that cannot take some events off starts afresh, if the logs are there for that.
    stuck, problems = [], list(filter(None, refusals.values()))
    for month in _risen(book.head.excess, by_day(plan.stuck), days):
        trial = planned({*plan.afresh, month})
        lacking = _updated(book.head.left_out, by_day(plan.missing), days)
        if in_month(by_day(trial.missing), month) <= in_month(lacking, month):
            plan = trial
            continue
        stuck.append(
            f"{layout.processed(month)} and {listed(_gone(trial, month))} are deleted; to take "
            "events off, logpp needs that month's file or all its logs, so put back either"
        )
        problems.append(
            f"{month}: some events that should not count are still counted, as {stuck[-1]}"
        )

    days |= book.every_day(plan.afresh)
    rebuilt, missing, notes = set(orders.rebuild) - refusals.keys(), by_day(plan.missing), []
    for month, lines in _risen(book.head.left_out, missing, days).items():
        start = f"{month}: left out {plural(lines, 'line')}"
        if month in rebuilt:
            continue
        if month not in state.closed:
            problems.append(
                f"{start}, as {listed(_gone(plan, month))} cannot be read; put back those files"
            )
        elif month in uncovered and in_month(missing, month) > missing.get(f"{month}-01", 0):
            problems.append(
                f"{start}, as LogPPJ counted this month's first hours, and no log has those; put "
                f"back the logs of the month before, or do without them: --rebuild {month}"
            )
        else:
            notes.append(
                f"{start}, as LogPPJ wrote this month; --rebuild {month} redoes it from the logs"
            )
    book = book.with_head(
        left_out=_updated(book.head.left_out, missing, days),
        excess=_updated(book.head.excess, by_day(plan.stuck), days),
    )
    return Planned(book, plan, rebuilt, spilled - uncovered, stuck, notes, problems)


def _only_spill_over(state: State, months: set[str]) -> set[str]:
    """Return LogPPJ's months among these that have only the hours that the month before spilled."""
    return {month for month in months & state.closed if list(state.days(month)) == [f"{month}-01"]}


def _is_covered(month: str, plan: Plan, state: State) -> bool:
    """Say whether the logs have the month from its first hour, and no fewer events on that day."""
    day = f"{month}-01"
    has_start = any(day in log.days and log.first_time < f"{day}T01" for log, _ in plan.additions)
    is_enough = by_day(plan.additions).get(day, 0) >= state.events(month)
    return has_start and is_enough and not _gone(plan, month)


def _refusals(plan: Plan, book: Book, state: State, orders: Orders) -> dict[str, str | None]:
    """Return the months that this plan must not rebuild, with what to tell of each.

    A range passes over the months that never had events.
    """
    if not orders.rebuild:
        return {}
    coming, refusals = by_day(plan.additions), dict[str, str | None]()
    for month in orders.rebuild:
        gone, events = _gone(plan, month), state.events(month)
        is_forgotten = any(log.forgotten for log in book.logs_on(book.every_day([month])))
        if is_forgotten and not events and not gone:
            continue  # Its logs are read anew, so that `forget --undo` can count them.
        if cause := _why_not(
            in_month(coming, month), gone, events, month in state.closed, orders.force
        ):
            is_passed_over = month in orders.in_ranges and not events and not gone
            refusals[month] = None if is_passed_over else f"{month}: not rebuilt: {cause}"
    if len(refusals) == len(orders.rebuild) and not any(refusals.values()):
        first, last = min(refusals), max(refusals)
        refusals[first] = f"{first}..{last}: not rebuilt: no log has lines for these months"
    return refusals


def _why_not(
    coming: int, gone: list[Log], events: int, is_adopted: bool, force: bool
) -> str | None:
    if not coming and not gone and (is_adopted or not events):
        return "no log has lines for this month"
    if force:
        return None
    advice = "put its logs back, or add --force"
    if gone:
        figures = f"the other logs give {coming:,} of its {plural(events, 'event')}"
        return f"it needs {listed(gone)}, as {figures}; {advice}"
    if is_adopted and coming < _ENOUGH * events:
        return f"the logs hold only {coming:,} of its {plural(events, 'event')}; {advice}"
    return None


def _refuse_foreign_files(plan: Plan, state: State) -> None:
    for month in sorted(state.foreign.difference(plan.afresh)):
        if in_month(by_day([*plan.additions, *plan.removals, *plan.stuck]), month):
            raise LogppError(
                f"nothing is changed, as {layout.processed(month)} is not the file that logpp "
                f"wrote; move it away, or use --rebuild {month}"
            )


def _gone(plan: Plan, month: str) -> list[Log]:
    """Return the logs whose lines the month would lack."""
    return [choice.log for choice in plan.missing if in_month(by_day([choice]), month)]


def _updated(before: Days, now: Days, days: Collection[str]) -> Days:
    """Return the figures of all days, given new ones for some days."""
    others = {day: count for day, count in before.items() if day not in days}
    return dict(sorted({**others, **now}.items()))


def _risen(before: Days, now: Days, days: Collection[str]) -> dict[str, int]:
    """Return by how much the figures of each month rise, given new ones for some days."""
    after = _updated(before, now, days)
    rises = {month: in_month(after, month) - in_month(before, month) for month in months_of(now)}
    return {month: rise for month, rise in sorted(rises.items()) if rise > 0}


def balance(
    book: Book,
    days: Collection[str],
    afresh: Collection[str],
    closed: Collection[str],
    means: Means,
) -> Plan:
    """Plan the work on these days. The `closed` months take no lines."""
    logs = book.logs_on(days)
    open_days = {day for day in days if day[:7] not in closed}
    closed_days = set(days) - open_days
    held = {log.number: lines_of(p for p in log.pieces if p.month not in afresh) for log in logs}
    lacking, surplus, shut_out = [], [], []
    for log in logs:
        should, has = wanted(log), held[log.number]
        lacking.append(Choice(log, on_days(Choice(log, should & ~has), open_days)))
        surplus.append(Choice(log, on_days(Choice(log, has & ~should), days)))
        if closed_days:
            shut_out.append(Choice(log, on_days(Choice(log, should & ~has), closed_days)))

    lacking, surplus = _cancelled(_not_empty(lacking), _not_empty(surplus), means)
    readable = [log for log in logs if log.number in means.readable]
    additions, unreadable = _additions(lacking, readable, held, means)
    surplus = by_log(surplus)
    removals, stand_ins = _removals(surplus, readable, means)
    removed = {log.number: lines for log, lines in removals}
    stuck = _minus(surplus, [removed.get(choice.log.number, 0) for choice in surplus])
    return Plan(afresh, additions, removals, stand_ins, [*_not_empty(shut_out), *unreadable], stuck)


def by_day(choices: Iterable[Choice]) -> Days:
    return total_days(days_of_lines(*choice) for choice in choices)


def by_log(choices: Iterable[Choice]) -> list[Choice]:
    """Join the choices of each log into one choice."""
    joined: dict[int, Choice] = {}
    for log, lines in choices:
        before = joined.get(log.number)
        joined[log.number] = Choice(log, lines | (before.lines if before else 0))
    return _not_empty(joined.values())


def _cancelled(
    lacking: list[Choice], surplus: list[Choice], means: Means
) -> tuple[list[Choice], list[Choice]]:
    """Cancel lacking lines against surplus lines of the same text. Return the rest of each.

    A line whose event cannot be read is cancelled before a line of the same text whose event can.
    """
    lacking = sorted(lacking, key=lambda choice: choice.log.number in means.readable)
    stored = [choice.lines & _with_stored_events(choice, means) for choice in surplus]
    hard_to_take_off, easy = _minus(surplus, stored), _with_lines(surplus, stored)
    surplus = [*hard_to_take_off, *easy]
    covered = paired(offers=surplus, takers=lacking, budget=means.budget)
    used = paired(offers=_with_lines(lacking, covered), takers=surplus, budget=means.budget)
    return _minus(lacking, covered), _minus(surplus, used)


def _additions(
    lacking: list[Choice], readable: list[Log], held: Mapping[int, Lines], means: Means
) -> tuple[list[Choice], list[Choice]]:
    """Return the lines to add, and the lines that no file has.

    If a log's file is gone, the same text is taken from a readable log.
    """
    additions = [choice for choice in lacking if choice.log.number in means.readable]
    if not (gone := [choice for choice in lacking if choice.log.number not in means.readable]):
        return additions, []
    unused = (every_line(log) & ~held[log.number] & ~wanted(log) for log in readable)
    spares = _not_empty(map(Choice, readable, unused))
    found = _with_lines(spares, paired(gone, spares, means.budget))
    return by_log([*additions, *found]), _minus(gone, paired(found, gone, means.budget))


def _removals(
    surplus: list[Choice], readable: list[Log], means: Means
) -> tuple[list[Choice], list[StandIn]]:
    """Return the lines to take off, and the stand-ins for those whose events are not stored."""
    stored = [choice.lines & _with_stored_events(choice, means) for choice in surplus]
    removals, stand_ins = _with_lines(surplus, stored), list[StandIn]()
    if not readable:
        return removals, stand_ins
    by_mark: defaultdict[tuple[int, int], list[Choice]] = defaultdict(list)
    for log, lines in _minus(surplus, stored):
        for piece, edition in product(log.pieces, EDITIONS):
            if lines & loaded(piece.lines) and piece.parser == means.parser(edition):
                for mark, marked in lines_by_mark(piece).items():
                    by_mark[mark, edition].append(Choice(log, lines & marked))
    for (mark, edition), choices in sorted(by_mark.items()):
        waiting, texts = by_log(choices), [Choice(log, every_line(log)) for log in readable]
        # In each pass, a readable line stands in for one removed line. Repeats take more passes.
        while found := _with_lines(texts, paired(waiting, texts, means.budget)):
            done = paired(found, waiting, means.budget)
            stand_ins += [StandIn(choice, mark, edition) for choice in found]
            removals += _with_lines(waiting, done)
            waiting = _minus(waiting, done)
    return by_log(removals), stand_ins


def _with_stored_events(choice: Choice, means: Means) -> Lines:
    """Return the lines of the log whose events are stored.

    An open line's event is in the ledger, and all other events are in processed/.
    """

    def can_be_cut(piece: Piece) -> bool:
        """A migrated piece may not know which event is of which line. It can only go whole."""
        is_line_for_line = size_of(piece.lines) == sum(piece.days.values())
        return is_line_for_line or not loaded(piece.lines) & ~choice.lines

    pieces = choice.log.pieces
    return lines_of(p for p in pieces if p.event or (means.is_in_processed(p) and can_be_cut(p)))


def _not_empty(choices: Iterable[Choice]) -> list[Choice]:
    return [choice for choice in choices if choice.lines]


def _with_lines(choices: Sequence[Choice], lines: Iterable[Lines]) -> list[Choice]:
    """Return the same logs, each with its set of `lines` instead."""
    return _not_empty(Choice(choice.log, own) for choice, own in zip(choices, lines, strict=True))


def _minus(choices: Sequence[Choice], lines: Iterable[Lines]) -> list[Choice]:
    return _with_lines(
        choices, [choice.lines & ~own for choice, own in zip(choices, lines, strict=True)]
    )
