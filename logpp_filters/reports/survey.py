"""What all the logs of a base show together: the servers' gaps, and the logs read in part.

Finding that opens every volume of the book, which is too slow for a lookup. So `analyze` keeps the
result in a file, and readers use the file for as long as the book and the sources are the same.
"""

import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from datetime import date
from typing import NamedTuple, TypedDict

from logpp_filters import __version__
from logpp_filters.reports.commit import Committed, read_commit
from logpp_filters.reports.suggested_sources import suggested_sources
from logpp_filters.store import coverage
from logpp_filters.store.files import read_record, write_record
from logpp_filters.store.linesets import size_of
from logpp_filters.store.records import (
    Days,
    Log,
    has_many_rejected,
    is_current,
    name_of,
    pieces_by_month,
)
from logpp_filters.store.settings import Settings
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.months import last_day_of

_RECORD = "ledger/survey.json"
# A server that logpp.toml does not name cannot be listed as retired. It is taken to be so once the
# others have gone on for more than two months, by when two monthly routines have shown its gap.
_DAYS_UNTIL_RETIRED = 62


class ReadInPart(TypedDict):
    """A log that was salvaged, or has many rejected lines."""

    log: str
    rejected: int
    salvaged: bool
    days: list[str]


class Survey(NamedTuple):
    gaps: dict[str, list[str]]  # The days on which each source has no events, in order.
    partial_gaps: dict[str, list[str]]  # The days of which it has lost some hours.
    ending_early: dict[str, str]  # The last day of each source whose last event is before noon.
    read_in_part: list[ReadInPart]
    sources_with_no_log: list[str]
    suggested_sources: dict[str, str]  # These are the sources, if logpp.toml names none.
    rules: dict[
        str, list[str]
    ]  # The versions of the rules and lists that told each month's clients.

    def every_gap(self) -> dict[str, list[str]]:
        return {
            source: sorted(self.gaps.get(source, []) + self.partial_gaps.get(source, []))
            for source in self.gaps | self.partial_gaps
        }


def survey_of(commit: Committed, settings: Settings) -> Survey:
    return _kept(commit, settings) or _surveyed(commit.book.every_log(), settings)


def keep_survey(settings: Settings) -> None:
    """Bring the file up to date. The base must be locked, and be the working directory."""

    def keep(commit: Committed) -> None:
        if commit.ledger.book and not _kept(commit, settings):
            survey = _surveyed(commit.book.every_log(), settings)
            write_record(_RECORD, {"inputs": _inputs(commit, settings), "survey": survey._asdict()})

    read_commit("", keep)


def _kept(commit: Committed, settings: Settings) -> Survey | None:
    with suppress(LogppError, OSError):  # Without the file, the work is only done again.
        record = read_record(os.path.join(commit.base, _RECORD))
        if record.get("inputs") == _inputs(commit, settings):
            return Survey(**record["survey"])
    return None


def _inputs(commit: Committed, settings: Settings) -> str:
    book = commit.ledger.book and commit.ledger.book["checksum"]
    return ascii((__version__, book, settings.sources, settings.retired))


def _surveyed(every_log: Sequence[Log], settings: Settings) -> Survey:
    logs = list(filter(is_current, every_log))
    suggested = {} if settings.sources else suggested_sources(logs)
    sources = settings.sources or {name: [pattern] for name, pattern in suggested.items()}
    logs_of = coverage.by_source(logs, settings._replace(sources=sources))
    events_of = {source: coverage.events_by_day(logs_of[source]) for source in logs_of}
    judged = coverage.judged_days([log for source in logs_of for log in logs_of[source]])
    gaps, partial_gaps, ending_early = {}, {}, {}
    for source in filter(logs_of.__contains__, sources or [coverage.WHOLE_BASE]):
        events, end = events_of[source], str(settings.retired.get(source, date.max))
        last = max(events)
        missed = coverage.missed_days(events, judged)
        if suggested:
            end = _end_of_unnamed(source, events_of, judged)
            # Servers may deliver at different times, so the month under way is not judged yet.
            over = {day[:7] for day in judged if day == last_day_of(day[:7])}
            missed = [day for day in missed if day < last or day[:7] in over]
        if days := [day for day in missed if day < end]:
            gaps[source] = days
        in_part = coverage.days_missed_in_part(logs_of[source], events)
        if days := sorted(day for day in in_part if day < end):
            partial_gaps[source] = days
        if last < end and coverage.ends_before_noon(logs_of[source], last):
            ending_early[source] = last
    read_in_part = [
        ReadInPart(
            log=name_of(log),
            rejected=log.rejected,
            salvaged=log.salvaged,
            days=list(log.days),
        )
        for log in logs
        if (log.salvaged or has_many_rejected(log)) and gives_lines(log)
    ]
    grouping = settings.grouping()
    unseen = settings.sources.keys() - settings.retired.keys() - logs_of.keys()
    if unseen:  # Their logs may be forgotten, or have no events.
        unseen -= {grouping.source_of_log(log.names) for log in logs}
    rules = {
        month: sorted({piece.client_lists for piece in pieces if piece.client_lists})
        for month, pieces in pieces_by_month(every_log).items()
    }
    return Survey(gaps, partial_gaps, ending_early, read_in_part, sorted(unseen), suggested, rules)


def _end_of_unnamed(server: str, events_of: Mapping[str, Days], judged: Sequence[str]) -> str:
    """Return the day from which a server that logpp.toml does not name may be silent."""
    last_day = max(events_of[server])
    starts = (date.fromisoformat(min(events_of[other])) for other in events_of if other != server)
    # If another server starts just then, this one was replaced, or its files were renamed.
    is_replaced = any(abs((start - date.fromisoformat(last_day)).days) <= 1 for start in starts)
    is_long_gone = sum(day > last_day for day in judged) > _DAYS_UNTIL_RETIRED
    return last_day if is_replaced or is_long_gone else str(date.max)


def gives_lines(log: Log) -> bool:
    passed = (size_of(log.copies), size_of(log.forgotten), size_of(log.replaced))
    return sum(passed) < log.lines
