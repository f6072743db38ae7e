"""Bringing every month in line with a changed book, and committing both as one."""

import os
from collections.abc import Callable, Collection, Mapping
from functools import partial

from logpp_filters.counts.spilling import table_budget
from logpp_filters.job.arrivals import Arrival
from logpp_filters.job.rereading import has_lost_events
from logpp_filters.job.settings import Settings
from logpp_filters.job.staging import Staging
from logpp_filters.job.workers import Task, Workers
from logpp_filters.store import layout
from logpp_filters.store.changes import Change, ChangedRules
from logpp_filters.store.ledger import Ledger, Move, link_or_copy
from logpp_filters.store.logs import counted_ids, listed, month_events, spans_by_month
from logpp_filters.store.migration import rejects_path
from logpp_filters.store.plans import Plan, Planner, foreign_file
from logpp_filters.store.reading import Reading
from logpp_filters.store.records import Book
from logpp_filters.store.shares import sift
from logpp_filters.streams.errors import LogppError, plural, warn
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.output import draft_path

_ENOUGH_TO_REBUILD = 0.9


class Obstacle(Exception):
    def __init__(self, plan: Plan, cause: str, bars_additions: bool) -> None:
        self.plan, self.cause, self.bars_additions = plan, cause, bars_additions


class Revision:
    """It may be prepared several times, with fewer logs each time. No log is read twice."""

    def __init__(
        self,
        ledger: Ledger,
        present: Mapping[str, Arrival],
        settings: Settings,
        workers: Workers,
        staging: Staging,
    ) -> None:
        self._ledger, self._present, self._settings = ledger, present, settings
        self._workers, self._staging = workers, staging
        self.readings: dict[str, Reading] = {}  # By the checksum of their prints.
        self.lessened: set[str] = set()  # Months that the book now needs to be rebuilt.
        self._unreadable: set[str] = set()
        self._changed_rules: set[str] = set()
        self.changes: list[Change] = []
        self.problems: list[str] = []
        on_disk = layout.months_on_disk()
        # LogPPJ's months are ours to fill once all their files are gone.
        self._released = [n for n, m in ledger.months.items() if m["adopted"] and n not in on_disk]
        ours = {name for name, month in ledger.months.items() if not month["adopted"]}
        self.adopted = on_disk - ours

    def prepare(self, book: Book, is_asked_for: Callable[[Plan], bool]) -> None:
        """Do all the work but the commit. A month that cannot change raises Obstacle, if the
        change is asked for. Otherwise that month is left as it is."""
        while True:
            self.problems = []
            files = self._files(book)
            plans = self._plans(book, files, is_asked_for)
            keys = {key for plan in plans for key in plan.logs}
            readings = {key: self.readings.get(_checksum(book, key)) for key in keys}
            if unread := [key for key in keys if readings[key] is None]:
                self._read_again(book, {files[key].name: key for key in sorted(unread)})
                continue
            known = {key: reading for key, reading in readings.items() if reading}
            self.changes = [Change(plan, known) for plan in plans]
            try:
                self._sift()
            except ChangedRules as changed:
                self._changed_rules.add(changed.args[0])
            else:
                return

    def apply(self, book: Book) -> None:
        """Give the ledger its new months, in memory. Only `commit` may follow."""
        for name in self._released:
            del self._ledger.months[name]
        for change in self.changes:
            change.apply(self._ledger, book)

    def commit(self, book: Book) -> None:
        ledger, before = self._ledger, self._ledger.book
        if not self.changes and not self._released and book == before:
            return
        moves: list[Move] = [move for change in self.changes for move in change.draft(ledger)]
        for key, log in book["logs"].items():
            reading = self.readings.get(key)
            if key not in before["logs"] and reading and reading["rejects"]:
                path = log["rejects_path"] = rejects_path(key, log["names"][-1])
                os.makedirs("rejected", exist_ok=True)
                link_or_copy(reading["rejects"]["path"], draft_path(path))
                moves.append((draft_path(path), path))
            log["prints"] = log["prints"] and ledger.keep(log["prints"], "prints")
        gone = (before["logs"][key] for key in before["logs"].keys() - book["logs"].keys())
        moves += [(None, log["rejects_path"]) for log in gone if log["rejects_path"]]
        ledger.commit(moves, book)

    def _files(self, book: Book) -> dict[str, Arrival]:
        """Return a file for each log that can be read now."""
        files = {}
        for name, arrival in self._present.items():
            entry = book["names"].get(name)
            is_current = entry and entry["stamp"] == arrival.stamp and not entry["empty"]
            key = entry["log"] if entry and is_current and name not in self._unreadable else None
            if key and book["logs"][key]["prints"]:
                files[key] = arrival
        return files

    def _read_again(self, book: Book, keys: Mapping[str, str]) -> None:
        for name, reading in self._staging.read(self._present[name] for name in keys).items():
            if isinstance(reading, LogppError):
                raise reading
            if reading["key"] != _checksum(book, keys[name]):
                self._unreadable.add(name)
            elif has_lost_events(book, book["logs"][keys[name]], reading):
                warn(f"{name}: warning: log_format no longer reads it; list its format there too")
                self._unreadable.add(name)
            else:
                self.readings[reading["key"]] = reading

    def _plans(
        self, book: Book, files: Collection[str], is_asked_for: Callable[[Plan], bool]
    ) -> list[Plan]:
        needed, rebuild = spans_by_month(book["logs"]), self._settings.rebuild
        wanted = counted_ids(book["logs"].values())
        planner = Planner(book, needed, wanted, files, self._changed_rules)
        plans = []
        for name in sorted({*needed, *book["pieces"], *rebuild}):
            if name in rebuild:
                plan = planner.plan(name, afresh=True)
                if not (problem := self._why_not_rebuild(book, plan, bool(needed.get(name)))):
                    plans.append(plan)
                    continue
                if name in self.lessened:
                    raise LogppError(f"nothing is changed, as {name} cannot be rebuilt: {problem}")
                self.problems.append(f"{name}: not rebuilt: {problem}")
            if name in self.adopted:
                continue
            plan = planner.plan(name, afresh=False)
            if not plan.additions and not plan.leaving:
                continue
            foreign = foreign_file(name, book["pieces"].get(name, []))
            if not foreign and not plan.lacking:
                plans.append(plan)
            elif plan.leaving or is_asked_for(plan):
                cause = foreign or (
                    f"{layout.processed(name)} was deleted and only "
                    f"{listed(book, plan.lacking)} could redo it; put back what is missing"
                )
                raise Obstacle(plan, cause, bars_additions=bool(foreign))
        return plans

    def _why_not_rebuild(self, book: Book, plan: Plan, has_logs: bool) -> str | None:
        force, name = self._settings.force, plan.month
        if not (plan.additions or plan.lacking or (force and has_logs) or name in self.lessened):
            return "no log has lines for this month"
        if force:
            return None
        if plan.lacking:
            return f"it needs {listed(book, plan.lacking)}; put its logs back, or add --force"
        events = sum(month_events(book["logs"][key], name) for key, _ in plan.additions)
        if name in self.adopted and events < _ENOUGH_TO_REBUILD * (theirs := _adopted_events(name)):
            return (
                f"the logs hold only {events:,} of its {plural(theirs, 'event')}; "
                "put its logs back, or add --force"
            )
        return None

    def _sift(self) -> None:
        budget = table_budget(self._settings.max_memory)
        tasks = [
            Task(
                partial(sift, task, budget), 1 if isinstance(task.source, str) else task.source.size
            )
            for change in self.changes
            for task in change.siftings
        ]
        shares = iter(self._workers.results("process", tasks))
        for change in self.changes:
            change.sifted = [next(shares) for _ in change.siftings]
            change.verify()


def _checksum(book: Book, key: str) -> str:
    prints = book["logs"][key]["prints"]
    return prints["checksum"] if prints else key


def _adopted_events(name: str) -> int:
    if os.path.exists(totals := layout.aggregated(name, "day-all")):
        return sum(layout.day_totals(totals).values())
    path = layout.processed(name)
    return sum(block.count(b"\n") for block in read_blocks(path)) if os.path.exists(path) else 0
