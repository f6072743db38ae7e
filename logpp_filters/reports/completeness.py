"""Whether a month is complete, and why not. `Completeness.shortfalls` alone decides that."""

import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import chdir, suppress
from datetime import date
from functools import cache
from itertools import groupby, pairwise
from typing import NamedTuple

from logpp_filters.reports.commit import Committed, read_commit
from logpp_filters.reports.survey import Survey, survey_of
from logpp_filters.store import layout
from logpp_filters.store.coverage import Pace, lost_and_thin_days, who
from logpp_filters.store.ledger.book import Failure
from logpp_filters.store.records import Days, Month, first_of, in_month
from logpp_filters.store.settings import FILE, Settings, read_settings
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import LogppError, describe, plural, warn
from logpp_filters.streams.months import last_day_of, month_after


class Shortfall(NamedTuple):
    """One reason why a month is not complete."""

    message: str
    is_accepted: bool = False  # The operator knows of it, and wants no alarm.


class Backlog(NamedTuple):
    """What a run has yet to count. It may belong to any month."""

    failed: Mapping[str, Failure]
    is_behind: bool  # The ledger is from a backup.
    pending: Sequence[str] = ()  # The files in logs/ that are new or have changed.
    counted: Sequence[str] = ()  # The other files, which have not failed.
    passed_over: Mapping[str, str] = {}


def backlog_now(commit: Committed, settings: Settings) -> Backlog:
    """Look into logs/ and at the months' files, which shows what came after the last run."""
    from logpp_filters.store.arrivals import arrivals
    from logpp_filters.store.ledger.lag import find_lag

    book = commit.book
    with chdir(commit.base or "."):
        files, passed_over = arrivals(settings, book)
        is_behind = os.path.exists(layout.LEDGER) and bool(find_lag(commit.ledger))
    failed = {
        name: failure
        for name, failure in book.head.failed.items()
        if name in files and files[name].stamp == failure["stamp"]
    }
    counted = {name for name, file in files.items() if book.knows(name, file.stamp)}
    pending = [name for name in files if name not in counted and name not in failed]
    return Backlog(failed, is_behind, pending, sorted(counted), passed_over)


class Completeness:
    """Judges the months of one commit. With no `backlog`, it goes by what the last run left."""

    def __init__(
        self, commit: Committed, settings: Settings, backlog: Backlog | None = None
    ) -> None:
        self._commit, self._settings = commit, settings
        self._backlog = backlog or Backlog(commit.book.head.failed, commit.journal_is_ahead)
        self.survey: Survey = survey_of(commit, settings)
        self.days_of = cache(self._days_of)

    def shortfalls(self, month: str) -> list[Shortfall]:
        """Return every reason why a month's figures may be wrong. A complete month has none."""
        return [*self.losses(month), *self._unfinished(month), *self.faults_of_the_base(month)]

    def losses(self, month: str) -> Iterator[Shortfall]:
        """Yield the shortfalls that a month does not have merely because it is still under way."""
        for gaps, extent in ((self.survey.gaps, "on"), (self.survey.partial_gaps, "for part of")):
            for source, days in gaps.items():
                cause = f"{month}: gap: {who(source)} has no events {extent}"
                yield from self._on_days(cause, [day for day in days if day.startswith(month)])
        head = self._commit.book.head
        if left_out := in_month(head.left_out, month):
            yield Shortfall(
                f"{month}: {plural(left_out, 'line')} of the logs left out; "
                f"--rebuild {month} redoes it from the logs",
                self.accepted_left_out(month) == left_out,
            )
        for log in self.survey.read_in_part:
            if days := [day for day in log["days"] if day.startswith(month)]:
                cause = f"has {plural(log['rejected'], 'rejected line')}"
                yield Shortfall(
                    f"{month}: {log['log']} {'was salvaged' if log['salvaged'] else cause}, so "
                    f"events may be missing; mend that log, or add {month} to accepted in {FILE}",
                    all(map(self._settings.accepts, days)),
                )
        if excess := in_month(head.excess, month):
            yield Shortfall(
                f"{month}: it has {plural(excess, 'event')} that should not count; "
                "put the month's logs back, and the next run corrects it"
            )

    def faults_of_the_base(self, month: str | None = None) -> Iterator[Shortfall]:
        """With `month`, leave out the failed logs that are known to have no lines of that month."""
        if self._backlog.is_behind:
            from logpp_filters.store.ledger.lag import OLDER

            yield Shortfall(f"{OLDER}; see logpp check")
        for source in self.survey.sources_with_no_log:
            yield Shortfall(f"no log fits the source {source}")
        for failure in self._backlog.failed.values():
            if month is None or _may_have_lines(failure, month):
                yield Shortfall(f"failed: {failure['error']}")

    def accepted_left_out(self, month: str) -> int:
        left_out = self._commit.book.head.left_out
        return sum(
            lines
            for day, lines in left_out.items()
            if day.startswith(month) and self._settings.accepts(day)
        )

    def _unfinished(self, month: str) -> Iterator[Shortfall]:
        if self.days_of(month):
            lost, thin = lost_and_thin_days(month, self.days_of)
            yield from self._on_days(f"{month}: no events on", lost)
            yield from self._on_days(f"{month}: very few events on", thin)
        else:
            yield Shortfall(f"{month}: the base has no events in this month")
        if self._waits_for_aggregate(month):
            yield Shortfall(f"{month}: its latest events are not aggregated yet; use logpp run")
        if new := [name for name in self._backlog.pending if not self._is_past(name, month)]:
            yield Shortfall(f"pending: {first_of(new)} may have lines of {month}; use logpp run")
        for source, day in self.survey.ending_early.items():
            if day == last_day_of(month):
                message = f"{month}: the logs of {who(source)} end before noon on {day}"
                yield Shortfall(message, self._settings.accepts(day))

    def _is_past(self, name: str, month: str) -> bool:
        """A live log is nearly always pending. It adds nothing to a month that it has left."""
        log = self._commit.book.log_in(name)
        return log is not None and max(log.days, default="")[:7] > month

    def _on_days(self, cause: str, days: Sequence[str]) -> Iterator[Shortfall]:
        for is_accepted in (False, True):
            if alike := [day for day in days if self._settings.accepts(day) == is_accepted]:
                noun = "days" if len(alike) > 1 else "day"
                yield Shortfall(f"{cause} {noun} {day_spans(alike)}", is_accepted)

    def _waits_for_aggregate(self, name: str) -> bool:
        if self._commit.old and self._commit.old.is_aggregated(name) is not None:
            return not self._commit.old.is_aggregated(name)
        month = self._commit.ledger.months.get(name)
        return bool(month and (month.runs or month.afresh))

    def _days_of(self, name: str) -> Days:
        """A month that is kept as it was found has its events in its own file."""
        month = self._commit.ledger.months.get(name)
        if not month or month.adopted:
            with suppress(FileNotFoundError):
                path = os.path.join(self._commit.base, layout.aggregated(name, "day-all"))
                return layout.day_totals(path)
        return month.days if month else {}


def _may_have_lines(failure: Failure, month: str) -> bool:
    if "months" not in failure:
        return True
    if failure.get("is_cut_short"):  # What could not be read may go on into any later month.
        return month >= min(failure["months"])
    return month in failure["months"]


class Lacking(NamedTuple):
    """What the pages mark."""

    months: frozenset[str] = frozenset()  # The incomplete months.
    # Each server's gaps. A name that logpp.toml does not give is from a file's, and may be private,
    # so all such servers stand under "".
    gaps: Mapping[str, Sequence[date]] = {}
    days: frozenset[date] = frozenset()  # The days of all those gaps.
    rules: Mapping[str, Sequence[str]] = {}  # See Survey.


def lacking_in(base: Path, going_out: Sequence[str] = ()) -> Lacking:
    """Go by what the last run left. For the months `going_out`, look into logs/ as well."""
    settings = read_settings(base)

    def ask(commit: Committed) -> Lacking:
        judge = Completeness(commit, settings)
        months = {month for month in commit.ledger.months if judge.shortfalls(month)}
        if going_out:
            months.difference_update(going_out)
            try:
                now = Completeness(commit, settings, backlog_now(commit, settings))
                months.update(filter(now.shortfalls, going_out))
            except (LogppError, OSError) as error:
                warn(f"warning: new logs cannot be ruled out: {describe(error)}")
                months.update(going_out)
        gaps: dict[str, set[date]] = {}
        for source, days in judge.survey.every_gap().items():
            shown = source if source in settings.sources else ""
            gaps.setdefault(shown, set()).update(map(date.fromisoformat, days))
        in_order = {source: sorted(days) for source, days in gaps.items()}
        every_day = frozenset[date]().union(*gaps.values())
        return Lacking(frozenset(months), in_order, every_day, judge.survey.rules)

    return read_commit(base, ask)


def tell_of_incomplete(base: Path, first: str | None, last: str | None) -> None:
    """Warn of the incomplete months in this range, apart from the base's first and last."""

    def ask(commit: Committed) -> list[str]:
        inner = _inner_months(commit.ledger.months)
        months = [month for month in inner if (first or month) <= month <= (last or month)]
        if not months:
            return []
        judge = Completeness(commit, read_settings(base))
        return [month for month in months if judge.shortfalls(month)]

    try:
        months = read_commit(base, ask)
    except (LogppError, OSError) as error:  # The counts can still be given.
        warn(f"warning: the months are not checked for gaps: {describe(error)}")
        return
    if months:
        warn(
            f"{', '.join(months)}: warning: incomplete, so counts may be too low; "
            "logpp status says why"
        )


def _inner_months(months: Mapping[str, Month]) -> Iterator[str]:
    """Yield the months between the first and the last, and those that a busy base lacks wholly.

    A month that lies over a year from all others is a wrong clock's, and is not the first or last.
    """
    is_inside = False
    for month, following in pairwise(sorted(months)):
        if following > month_after(month, 12):
            is_inside = False
            continue
        if is_inside:
            yield month
        is_inside, absent = True, month_after(month, 1)
        before, after = months[month].days, months[following].days
        while absent < following:
            if (
                not before
                or not after
                or Pace({**before, **after}).misses(f"{absent}-01", max(after))
            ):
                yield absent
            absent = month_after(absent, 1)


def day_spans(days: Sequence[str]) -> str:
    """Spell days of one month as `1-3,9`."""
    spans = []
    for _, run in groupby(enumerate(int(day[8:]) for day in days), lambda item: item[1] - item[0]):
        first, *rest = (number for _, number in run)
        spans.append(f"{first}-{rest[-1]}" if rest else str(first))
    return ",".join(spans) or "-"
