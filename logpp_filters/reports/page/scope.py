"""What all the members' pages of one run have in common: their months, and the base's gaps."""

from collections.abc import Iterator
from contextlib import contextmanager
from datetime import date
from typing import NamedTuple

from logpp_filters.parsing.gate import Gate, gate_of
from logpp_filters.reports import unknowns
from logpp_filters.reports.completeness import Lacking, lacking_in
from logpp_filters.reports.page.figures import days_of, start_of
from logpp_filters.reports.page.months import Month, by_month
from logpp_filters.reports.page.timeline import stray_days
from logpp_filters.store.counts.snapshot import StoredMonth, snapshot
from logpp_filters.store.counts.tables import after
from logpp_filters.store.schema import CODES
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.months import month_after, month_named


class Scope(NamedTuple):
    stored: list[StoredMonth]  # The months that have the totals of prefixes.
    months: list[Month]  # The same months, each with the whole base's days.
    left_out: list[date]  # The other months.
    strays: set[date]  # The months that only a wrong clock has given events.
    lacking: Lacking
    gate: Gate
    is_one_month: bool  # The pages are about the last of the months. The others are its history.
    base_failure_rate: float | None  # In that one month.


@contextmanager
def scope_of(base: Path, month: str | None) -> Iterator[Scope]:
    """With `month`, give that month and the eleven before it. Otherwise give every month."""
    month = month if month is None else month_named(month)
    with snapshot(base, month and month_after(month, -11), month) as every:
        if month and month not in [own.name for own in every]:
            raise LogppError(f"{month}: the base has no events in this month; see logpp status")
        if month:
            unknowns.with_prefixes(every[-1:])
        stored = unknowns.with_prefixes(every)
        days = {day: count for own in stored for day, count in days_of(own).items()}
        lacking = lacking_in(base, going_out=month)
        months = by_month(days, lacking.months)
        if month and not months[-1].is_whole:
            warn(f"{month}: warning: this month is incomplete; logpp status says what it lacks")
        yield Scope(
            stored,
            months,
            left_out=[start_of(own) for own in every if own not in stored],
            strays={day.replace(day=1) for day in stray_days(days)} if days else set(),
            lacking=lacking,
            gate=gate_of(base),
            is_one_month=bool(month),
            base_failure_rate=failure_rate(stored[-1]) if month else None,
        )


def failure_rate(month: StoredMonth) -> float | None:
    failures = sum(failures for _, _, failures in month.rows(CODES, after(CODES)))
    return failures / sum(month.days.values()) if month.has_outcomes else None
