"""Finding a plan that the months can carry out, with the logs and the files that are there."""

import os
from collections.abc import Collection, Iterable
from functools import cached_property

from logpp_filters.store import layout
from logpp_filters.store.events import processed
from logpp_filters.store.events.balance import Means, Plan, balance, by_day
from logpp_filters.store.events.reading import Method
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.ledger.commits import Ledger
from logpp_filters.store.ledger.lag import Lag
from logpp_filters.store.legacy import logppj
from logpp_filters.store.records import Days, Piece, in_month, listed
from logpp_filters.store.settings import Settings


class Obstacle(Exception):
    """A month cannot change as it should."""

    def __init__(self, month: str, cause: str, bars_additions: bool) -> None:
        self.month, self.cause, self.bars_additions = month, cause, bars_additions


class Planner:
    """Knows the months as they were before the run."""

    def __init__(self, ledger: Ledger, settings: Settings, lag: Lag | None) -> None:
        self._ledger, self._settings = ledger, settings
        on_disk, self._behind = layout.months_on_disk(), lag.months if lag else set[str]()
        adopted = {name for name, month in ledger.months.items() if month["adopted"]}
        self.released = adopted - on_disk  # LogPPJ's months are ours to fill once their files go.
        self.reclaimed = adopted & self._behind  # These were rebuilt since the ledger's backup.
        self.adopted = (on_disk - ledger.months.keys() | adopted & on_disk) - self._behind
        self._events = {name: sum(month["days"].values()) for name, month in ledger.months.items()}
        self._events |= {n: sum(days.values()) for n, days in lag.ahead.items()} if lag else {}

    def events(self, month: str) -> int:
        if month in self.adopted and not self._events.get(month):
            self._events[month] = sum(logppj.days_on_disk(month).values())
        return self._events.get(month, 0)

    def is_in_processed(self, piece: Piece) -> bool:
        return self._processed_numbers.get(piece["month"]) == piece["processed"]

    @cached_property
    def _processed_numbers(self) -> dict[str, int]:
        months = self._ledger.months.items()
        return {
            n: m["processed"]["number"] for n, m in months if os.path.exists(layout.processed(n))
        }

    def plan(
        self, book: Book, days: set[str], readable: Collection[int], rebuild: Collection[str]
    ) -> tuple[Plan, list[Obstacle]]:
        """Return the plan, and what it leaves undone. `days` gains the days that it covers.

        A month that cannot take some events off starts afresh, if the logs are there for that.
        """
        method = Method(*self._settings.reading_rules())
        means = Means(readable, self.is_in_processed, method.parser, self._settings.budget())

        def planned(afresh: set[str]) -> Plan:
            every = days | book.every_day(afresh)
            return balance(book, every, afresh, self.adopted - afresh, means)

        days |= book.every_day({*self.released, *self._behind})
        plan = planned(afresh := {*rebuild, *self.reclaimed})
        obstacles = list(self._foreign_files(plan, {day[:7] for day in days} - afresh))
        for month in [] if obstacles else risen(book.head["excess"], by_day(plan.stuck), days):
            trial = planned(afresh | {month})
            lacking = {**_outside(book.head["left_out"], days), **by_day(plan.missing)}
            if in_month(by_day(trial.missing), month) <= in_month(lacking, month):
                plan, afresh = trial, afresh | {month}
                continue
            gone = [c.log for c in trial.missing if in_month(by_day([c]), month)]
            cause = (
                f"{layout.processed(month)} and {listed(gone)} are deleted; to take events off, "
                "logpp needs that month's file or all its logs, so put back either"
            )
            obstacles.append(Obstacle(month, cause, False))
        days |= book.every_day(afresh)
        return plan, obstacles

    def _foreign_files(self, plan: Plan, months: set[str]) -> Iterable[Obstacle]:
        for month in sorted(months - self.adopted - self._behind):
            is_foreign = processed.is_foreign(month, self._ledger.months.get(month))
            if is_foreign and in_month(
                by_day([*plan.additions, *plan.removals, *plan.stuck]), month
            ):
                cause = f"{layout.processed(month)} is not the file that logpp wrote"
                yield Obstacle(month, f"{cause}; move it away, or use --rebuild {month}", True)


def updated(before: Days, now: Days, days: Collection[str]) -> Days:
    """Return the figures of all days, given new ones for some days."""
    return dict(sorted((_outside(before, days) | now).items()))


def risen(before: Days, now: Days, days: Collection[str]) -> dict[str, int]:
    """Return by how much the figures of each month rise, given new ones for some days."""
    after, months = updated(before, now, days), sorted({day[:7] for day in now})
    return {m: rise for m in months if (rise := in_month(after, m) - in_month(before, m)) > 0}


def _outside(figures: Days, days: Collection[str]) -> Days:
    return {day: count for day, count in figures.items() if day not in days}
