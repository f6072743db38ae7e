"""A revision: one change of the book and the months, from the files that were read to its commit.

`process` and `forget` each make one. A log may be refused on the way, or have to be read. The work
then starts again from the stored book, and no file is read twice.
"""

from collections.abc import Callable, Iterable
from functools import partial

from logpp_filters.job import rebuilding
from logpp_filters.job.admission import Admission, Again, admit, tell_of, tell_of_emptied
from logpp_filters.job.planning import Obstacle, Planner, risen, updated
from logpp_filters.job.supply import Supply
from logpp_filters.job.workers import Task, Workers
from logpp_filters.store import layout
from logpp_filters.store.events.balance import Plan, by_day
from logpp_filters.store.events.changes import Changes
from logpp_filters.store.events.shares import Events, select
from logpp_filters.store.files import Move, link_or_copy
from logpp_filters.store.identity.judging import judge
from logpp_filters.store.identity.matching import Choice
from logpp_filters.store.ledger import journal
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.ledger.commits import Ledger
from logpp_filters.store.ledger.lag import Lag, evidence
from logpp_filters.store.linesets import loaded
from logpp_filters.store.records import (
    Days,
    Log,
    days_of,
    is_forgotten,
    listed,
    name_of,
    total_days,
    wanted,
)
from logpp_filters.store.settings import Settings
from logpp_filters.streams.errors import LogppError, plural
from logpp_filters.streams.output import close_to_others, draft_path

Forgetting = Callable[[Book], list[Log]]  # It sets what is forgotten, and returns those logs.


class Revision:
    book: Book
    plan: Plan
    _admission: Admission
    _forgotten: list[Log]

    def __init__(
        self, ledger: Ledger, supply: Supply, settings: Settings, workers: Workers, lag: Lag | None
    ) -> None:
        self._ledger, self._supply, self._settings, self._workers = (
            ledger,
            supply,
            settings,
            workers,
        )
        self._lag, self._planner = lag, Planner(ledger, settings, lag)
        self._changes = Changes(self._planner.is_in_processed)
        self._refused_rebuilds: list[str] = []
        self._new_totals: Days = {}
        self.notes: list[str] = []  # These are true only once the commit is made.
        self.problems: list[str] = []
        self.left_out: dict[str, int] = {}  # The lines that each month newly lacks.

    def prepare(self, forgetting: Forgetting, is_forget: bool = False) -> None:
        """Decide all that is to be done. With `is_forget`, no new log is taken in."""
        while True:
            try:
                return self._attempt(forgetting, is_forget)
            except Again:
                continue

    def apply(self, also: Iterable[str] = ()) -> int:
        """Give the ledger its new months, in memory, and return how many bytes the commit may copy.

        The months in `also` get their processed file written even if they gain nothing.
        """
        ledger, changes, readings = self._ledger, self._changes, self._admission.readings
        changes.prepare(self.plan, readings, also)
        sizes = (
            own.source.size if isinstance(own.source, Events) else 1 for own in changes.selections
        )
        calls = (partial(select, own, self._settings.budget()) for own in changes.selections)
        selected = self._workers.results("process", list(map(Task, calls, sizes)))
        before = {name: self._planner.events(name) for name in changes.months}
        days_before = self._days_of_changed_months()
        for name in self._planner.released:
            del ledger.months[name]
        changes.apply(selected, self.plan, ledger, self.book)
        days = dict.fromkeys(days_before, 0) | self._days_of_changed_months()
        self._new_totals = {day: n for day, n in days.items() if n != days_before.get(day)}
        after = {name: ledger.months[name] for name in changes.months if name in ledger.months}
        for name, events in sorted(before.items()):
            if (now := sum(after[name]["days"].values()) if name in after else 0) < events:
                self.notes.append(f"{name}: its events fall from {events:,} to {now:,}")
        if self.plan.additions:
            version = readings[self.plan.additions[0].log["number"]]["suffix_list"]
            is_all_afresh = all(name in self.plan.afresh for name in changes.months)
            self.notes += rebuilding.note_suffix_list(self.book, version, is_all_afresh)
        return sum(month["processed"]["size"] for month in after.values())

    def commit(self) -> None:
        ledger, entry = self._ledger, self._journal_entry()
        rejects = list(self._name_rejects())
        removals = self.book.save(ledger)
        if removals is None and not (entry or self._planner.released):
            return
        moves: list[Move] = [*(removals or ()), *self._changes.draft(ledger)]
        for staged, path in rejects:
            layout.make_private(layout.REJECTED)
            link_or_copy(staged, draft_path(path))
            close_to_others(draft_path(path))
            moves.append((draft_path(path), path))
        ledger.commit(moves, entry)

    def _days_of_changed_months(self) -> Days:
        months = self._ledger.months
        return total_days(months[name]["days"] for name in self._changes.months if name in months)

    def _attempt(self, forgetting: Forgetting, is_forget: bool) -> None:
        supply, settings = self._supply, self._settings
        book, changed = supply.open_book()
        self.notes = [] if is_forget else rebuilding.note_settings(book, settings)
        changed += forgetting(book) if self._lag else []  # A file may have grown since.
        admission = admit(book, supply, settings, self._planner.is_in_processed, is_forget)
        self.book, self._admission, self._forgotten = book, admission, forgetting(book)
        held = supply.holders(book)
        changed += [*admission.new.values(), *admission.changed, *self._forgotten]
        changed += rebuilding.logs_to_judge(book, settings, held)
        verdicts = judge(book, changed, settings.budget())
        days = days_of([*changed, *admission.seen, *(verdict.log for verdict in verdicts)])
        readable = {n: name for n, name in held.items() if self._is_usable(n, name)}
        self.plan, obstacles = self._planner.plan(book, days, readable, settings.rebuild)
        self._read_what_is_needed(readable)
        self._refuse_rebuilds()
        self.problems = [
            *self._refused_rebuilds,
            *(self._handle(o, is_forget) for o in obstacles),
        ]
        self.notes += [*admission.notes, *tell_of(admission, verdicts)]
        self.notes += tell_of_emptied(book, admission, held)
        self._note_what_is_undone(days)

    def _is_usable(self, number: int, name: str) -> bool:
        """A file that was read in this run must have given the keys that its log has."""
        was_read = name in self._supply.readings or name in self._supply.failed
        return number in self._admission.readings or not was_read

    def _read_what_is_needed(self, readable: dict[int, str]) -> None:
        choices = (*self.plan.additions, *(choice for choice, _ in self.plan.stand_ins))
        needed = {choice.log["number"] for choice in choices}
        if names := [
            readable[number] for number in sorted(needed - self._admission.readings.keys())
        ]:
            self._supply.read(self.book, [self._supply.files[name] for name in names])
            raise Again

    def _refuse_rebuilds(self) -> None:
        planner, settings = self._planner, self._settings
        events = {month: planner.events(month) for month in settings.rebuild}
        if refusals := rebuilding.refusals(self.plan, events, planner.adopted, settings):
            self._refused_rebuilds += filter(None, refusals.values())
            self._settings = settings._replace(rebuild=[m for m in events if m not in refusals])
            raise Again

    def _handle(self, obstacle: Obstacle, is_forget: bool) -> str:
        """Refuse the new logs that run into the obstacle. If there are none, return a message."""
        month, cause, admission = obstacle.month, obstacle.cause, self._admission
        if is_forget:
            raise LogppError(f"nothing is changed, as {cause}")
        refused = False
        for name, log in admission.new.items():
            is_repair = log in admission.repairs
            logs = [log, admission.earlier[log["number"]]] if is_repair else [log]
            if (obstacle.bars_additions or is_repair) and month in {d[:7] for d in days_of(logs)}:
                self._supply.refuse(
                    name, "its earlier version stays counted, as " * is_repair + cause
                )
                refused = True
        if refused:
            raise Again
        if obstacle.bars_additions:
            raise LogppError(f"{month}: {cause}")
        return f"{month}: some events that should not count are still counted, as {cause}"

    def _note_what_is_undone(self, days: set[str]) -> None:
        head, missing = self.book.head, by_day(self.plan.missing)
        self.left_out = risen(head["left_out"], missing, days)
        head["left_out"] = updated(head["left_out"], missing, days)
        head["excess"] = updated(head["excess"], by_day(self.plan.stuck), days)
        for month, lines in self.left_out.items():
            start = f"{month}: left out {plural(lines, 'line')}"
            if month in self._settings.rebuild:
                continue
            if month in self._planner.adopted:
                advice = f"--rebuild {month} redoes it from the logs"
                self.notes.append(f"{start}, as LogPPJ wrote this month; {advice}")
            else:
                gone = listed([choice.log for choice in self.plan.missing])
                self.problems.append(f"{start}, as {gone} cannot be read; put back those files")

    def _name_rejects(self) -> Iterable[tuple[str, str]]:
        """Yield each new log's staged file of rejected lines, with its place in rejected/."""
        for log in self._admission.new.values():
            if rejects := self._admission.readings[log["number"]]["rejects"]:
                path = log["rejects_path"] = layout.rejected(log["text"], name_of(log))
                yield rejects["path"], path

    def _journal_entry(self) -> journal.Entry | None:
        admission, plan = self._admission, self.plan
        if not (self._changes.months or self._forgotten or admission.earlier or self._lag):
            return None
        later = (log for log in admission.new.values() if log["number"] in admission.earlier)
        counted = [*plan.additions, *(Choice(log, wanted(log)) for log in later)]
        withdrawn = [*admission.withdrawn, *(plan.missing if self._settings.force else ())]
        withdrawn += [Choice(log, loaded(log["forgotten"])) for log in self._forgotten]
        return journal.Entry(
            counted=evidence(self.book, [choice for choice in counted if choice.lines]),
            withdrawn=evidence(self.book, [choice for choice in withdrawn if choice.lines]),
            superseded=[log["text"] for log in admission.earlier.values()],
            forgotten={log["text"]: is_forgotten(log) for log in self._forgotten},
            months=sorted(self._changes.months),
            days=self._new_totals,
            rebuilt=sorted(self._settings.rebuild),
        )
