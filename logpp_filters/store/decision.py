"""Deciding what a run changes. Nothing here writes, so a decision can be printed and dropped."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import NamedTuple

from logpp_filters.store.arrivals import Arrival, holders, regrouped
from logpp_filters.store.coverage import tell_of_late_sources
from logpp_filters.store.events.reading import EDITION, EDITIONS, Reading
from logpp_filters.store.files import fault
from logpp_filters.store.identity.admitting import Admitted, admit
from logpp_filters.store.identity.copies import judge, tell_of_copies
from logpp_filters.store.identity.entering import Entered, enter
from logpp_filters.store.identity.forgetting import (
    Forgetting,
    forget,
    forget_again,
    keep_forgotten,
    tell_of_forgetting,
)
from logpp_filters.store.identity.matching import Choice
from logpp_filters.store.ledger.book import Book, Failure
from logpp_filters.store.linesets import loaded
from logpp_filters.store.planning import Plan, Planned, by_day, by_log, plan_months
from logpp_filters.store.records import (
    Log,
    days_of,
    has_many_rejected,
    in_month,
    is_current,
    lines_of,
    listed,
    months_of,
    name_of,
    wanted,
)
from logpp_filters.store.settings import Orders, Settings
from logpp_filters.store.staging import Readings
from logpp_filters.store.state import State
from logpp_filters.streams.errors import LogppError, plural


class Decision(NamedTuple):
    book: Book  # The logs as they will be, but still with the pieces that they have now.
    plan: Plan  # The lines that the months add and take off.
    new: Sequence[Log]
    readings: Mapping[int, Reading]  # The staged events, by the number of their log.
    # The logs whose events the plan needs besides, by the edition that must read them.
    to_read: Mapping[int, Sequence[tuple[Log, Arrival]]]
    held_back: Mapping[str, str]  # What to tell of each file that is not counted.
    notes: Sequence[str]  # These are true only once the commit is made.
    problems: Sequence[str]  # Likewise. These make the run fail.
    # For the journal, which must be able to tell whether a later run has done all this again:
    earlier: Mapping[int, Log]  # The log whose place each later version takes.
    withdrawn: Sequence[Choice]  # The lines that the user's orders or a masking took away.
    forgotten: Sequence[Log]
    rebuilt: Collection[str]
    waived: Collection[str]  # The rebuilt months that may lose events, by --force.
    spilled: Collection[str]  # LogPPJ's months that are redone without --rebuild.

    @property
    def is_sound(self) -> bool:
        return not self.held_back and not self.problems


def decide(state: State, readings: Readings, orders: Orders) -> Decision:
    """Work out the new book and the months' work, in five steps, and then what to tell of them.

    An order that cannot be carried out whole is an error.
    """
    settings, budget = state.settings, state.settings.budget()

    # 1. Which log does each file hold? A text that the book has is a known log.
    book = regrouped(readings.book, settings.grouping())
    if state.lag:  # The ledger is from a backup, and a log forgotten since may have grown.
        book = forget_again(book, state.lag).book
    entered = enter(book, readings, settings, orders)

    # 2. Is a new log a later version of a known one? If it may be a correction, it waits.
    admitted = admit(entered, state, readings, orders)

    # 3. Which lines are forgotten: by an order, or as copies of lines that were forgotten before?
    forgetting = _forgetting(admitted.book, state, readings, orders)
    no_corrections = [log for log in admitted.new if log.number not in admitted.corrections]
    inherited = keep_forgotten(forgetting.book, entered.book, no_corrections, state.lag, budget)

    # 4. Which lines are copies? After this, the book says which lines should count.
    in_files = holders(inherited.book, readings.files)
    book = _without_lost_logs(inherited.book, in_files, orders)
    in_rebuilt_months = book.logs_on(book.every_day(orders.rebuild))
    book, verdicts = judge(book, [*_to_judge_again(book), *in_rebuilt_months], budget)

    # 5. What must each month add and take off, to hold just those lines?
    # A file that was just read can serve its log only if it gave the keys that the book has.
    just_read = {*readings.logs, *readings.failures}
    readable = {n for n, name in in_files.items() if n in entered.readings or name not in just_read}
    days = days_of([*_to_judge_again(book), *entered.known, *(verdict.log for verdict in verdicts)])
    planned = plan_months(state, book, days, readable, orders)
    _refuse_half_an_order(planned, entered, admitted, orders)

    book, plan = planned.book, planned.plan
    needed = {(EDITION, choice.log.number): choice.log for choice in plan.additions}
    needed |= {(edition, log.number): log for (log, _), _, edition in plan.stand_ins}
    choices = by_log([*plan.additions, *(own.choice for own in plan.stand_ins)])
    wanted_of = {log.number: lines for log, lines in choices}
    to_read: dict[int, list[tuple[Log, Arrival]]] = {edition: [] for edition in EDITIONS}
    for (edition, number), log in sorted(needed.items()):
        reading = entered.readings.get(number)
        # A reading that went on from a bookmark has no events from before it.
        if edition != EDITION or not reading or wanted_of[number] & ~lines_of(reading.pieces):
            to_read[edition].append((log, readings.files[in_files[number]]))
    held_back = {
        name: f"{name}: {cause}"
        for name, cause in {**entered.refused, **admitted.held_back}.items()
    }
    notes = [*entered.notes, *admitted.notes, *forgetting.notes, *inherited.notes]
    notes += _tell_of_rejected_lines(book, entered, admitted)
    notes += tell_of_copies(verdicts, admitted.new)
    if orders.forget:
        notes = [*tell_of_forgetting(book, forgetting.logs, _gain(plan, state), budget), *notes]
    else:
        book, more = _with_what_the_run_saw(book, state, readings, held_back, in_files, planned)
        notes += more
    withdrawn = [
        *admitted.withdrawn,
        *(Choice(log, loaded(log.forgotten)) for log in forgetting.logs),
    ]
    return Decision(
        book,
        plan,
        admitted.new,
        entered.readings,
        to_read=to_read,
        held_back=held_back,
        notes=[*notes, *planned.notes],
        problems=planned.problems,
        earlier=admitted.earlier,
        withdrawn=[*withdrawn, *plan.missing] if orders.force else withdrawn,
        forgotten=forgetting.logs,
        rebuilt=planned.rebuilt,
        waived=planned.rebuilt if orders.force else (),
        spilled=planned.spilled,
    )


def describe(decision: Decision) -> Iterator[str]:
    """Yield the decision in words."""
    for log in decision.new:
        earlier = decision.earlier.get(log.number)
        kind = f"a later version of a log of {earlier.lines:,}" if earlier else "a new log"
        yield f"{name_of(log)}: {plural(log.lines, 'event')}, as {kind}"
    added, removed = by_day(decision.plan.additions), by_day(decision.plan.removals)
    months = sorted({*months_of(added), *months_of(removed), *decision.plan.afresh})
    for month in months:
        start = "start afresh with" if month in decision.plan.afresh else "add"
        line = f"{month}: {start} {plural(in_month(added, month), 'event')}"
        yield f"{line}, and take off {n:,}" if (n := in_month(removed, month)) else line
    yield from (*decision.held_back.values(), *decision.notes, *decision.problems)
    if not months:
        yield "no month changes"


def _gain(plan: Plan, state: State) -> int:
    """Return by how many events the months grow."""
    added, removed = (sum(by_day(choices).values()) for choices in (plan.additions, plan.removals))
    return added - removed - sum(map(state.events, plan.afresh))


def _forgetting(book: Book, state: State, readings: Readings, orders: Orders) -> Forgetting:
    if orders.forget:
        return forget(book, readings.files, state.settings, orders)
    # After a restore, this reaches the logs that step 1 has only now entered.
    return forget_again(book, state.lag) if state.lag else Forgetting(book, [], [])


def _without_lost_logs(book: Book, in_files: Collection[int], orders: Orders) -> Book:
    """With --force, a rebuilt month's log leaves the book if it is gone and has damaged keys."""
    if not orders.force:
        return book
    gone = (
        log for log in book.logs_on(book.every_day(orders.rebuild)) if log.number not in in_files
    )
    return book.with_logs(log._replace(retired=True) for log in gone if fault(log.keys["file"]))


def _to_judge_again(book: Book) -> list[Log]:
    """Return the logs that are new, or have changed in a way that bears on which lines count."""

    def traits(log: Log | None) -> object:
        return log and (log.source, log.separate, log.forgotten, log.replaced, is_current(log))

    return [log for log in book.changed.values() if traits(log) != traits(book.as_stored(log))]


def _refuse_half_an_order(
    planned: Planned, entered: Entered, admitted: Admitted, orders: Orders
) -> None:
    if planned.stuck and (orders.forget or admitted.corrections):
        raise LogppError(f"nothing is changed, as {planned.stuck[0]}")
    if orders.undo and planned.problems:
        raise LogppError(
            "nothing is changed, as that log is gone or has changed; put it back, run, then undo"
        )
    # A log that was read anew gives other events, so its month cannot go on as it was.
    anew = [log for log in entered.known if log.retired]  # Their earlier records.
    if (
        months_of(days_of(anew)).intersection(orders.rebuild) - set(planned.rebuilt)
        and planned.problems
    ):
        raise LogppError(planned.problems[0])


def _tell_of_rejected_lines(book: Book, entered: Entered, admitted: Admitted) -> Iterator[str]:
    for log in map(book.now, admitted.new):
        earlier, rejections = (
            admitted.earlier.get(log.number),
            entered.readings[log.number].rejections,
        )
        is_news = (
            not earlier or log.number in admitted.corrections or log.rejected > earlier.rejected
        )
        if rejections and is_news and (wanted(log) or not log.lines):
            yield rejections


def _with_what_the_run_saw(
    book: Book,
    state: State,
    readings: Readings,
    held_back: Mapping[str, str],
    in_files: Collection[int],
    planned: Planned,
) -> tuple[Book, list[str]]:
    """Record the failed files, emptied files, settings and late sources. Tell what is news."""
    failed = {}
    for name, error in held_back.items():
        failed[name] = Failure(stamp=readings.files[name].stamp, error=error)
        if (reading := readings.logs.get(name)) and reading.log.days:
            failed[name]["months"] = sorted(months_of(reading.log.days))
            failed[name]["is_cut_short"] = reading.damage is not None
    told_empty, notes = list(book.head.told_empty), []
    for name, reading in readings.logs.items():
        before = None if reading.text_lines or name in held_back else readings.book.log_in(name)
        if (
            before
            and before.number not in in_files
            and wanted(book.now(before))
            and name not in told_empty
        ):
            told_empty.append(name)
            notes.append(
                f"{name}: it is empty now, and what it held stays counted; "
                f"logpp forget BASE {name} withdraws a log"
            )
    book, more = _with_settings(book, state.settings, readings, planned)
    late, warnings = tell_of_late_sources(book, state.settings)
    book = book.with_head(failed=failed, told_empty=told_empty, told_late=late)
    return book, [*notes, *more, *warnings]


def _with_settings(
    book: Book, settings: Settings, readings: Readings, planned: Planned
) -> tuple[Book, list[str]]:
    """Record this run's settings. Warn that a change does not reach the lines that are counted."""
    head, notes = book.head, []
    if list(head.log_format or ()) != list(settings.log_format):
        book = book.with_head(log_format=list(settings.log_format))
        if logs := list(filter(has_many_rejected, readings.book.every_log())):
            notes.append(
                f"warning: log_format has changed, but the rejected lines of {listed(logs)} are "
                "read again only by --rebuild of their months"
            )
    robots = settings.own_lists.checksum()
    if head.robots != robots and head.volumes and not planned.rebuilt:
        notes.append(
            "warning: the list of robots has changed; the lines that are counted already keep "
            "their clients until --rebuild of their months"
        )
    versions = (piece.suffix_list for reading in readings.logs.values() for piece in reading.pieces)
    version = next(versions, head.suffix_list) if planned.plan.additions else head.suffix_list
    if head.suffix_list not in (None, version) and not planned.rebuilt:
        notes.append(
            f"warning: the suffix list is now {version}, and was {head.suffix_list}; the lines "
            "that are counted already keep their domains until --rebuild of their months"
        )
    return book.with_head(robots=robots, suffix_list=version), notes
