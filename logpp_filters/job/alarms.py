"""What should wake an operator: the lines of `logpp status --strict`, and a source that is late."""

from collections.abc import Iterator, Sequence
from datetime import date
from itertools import groupby
from typing import Any

from logpp_filters.store.gaps import WHOLE_BASE, late_sources, today
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.ledger.lag import OLDER
from logpp_filters.store.settings import FILE, Settings
from logpp_filters.streams.errors import plural


def alarms(report: dict[str, Any]) -> Iterator[str]:
    """Yield a line for each reason why the figures of a status report may not be whole."""
    if report["ledger_is_behind"]:
        yield f"{OLDER}; see logpp check"
    for month in report["months"]:
        name = month["month"]
        for gap in month["gaps"]:
            if days := [day for day in gap["days"] if day not in gap["accepted"]]:
                which = f"day{'s' * (len(days) > 1)} {day_spans(days)}"
                yield f"{name}: gap: the source {gap['source']} has no events on {which}"
        if month["left_out"] > month["left_out_accepted"]:
            yield (
                f"{name}: {plural(month['left_out'], 'line')} of the logs left out; "
                f"--rebuild {name} redoes it from the logs"
            )
        if month["excess"]:
            yield (
                f"{name}: it has {plural(month['excess'], 'event')} that should not count; "
                "put the month's logs back, and the next run corrects it"
            )
    for late in report["late"]:
        yield f"late: {_silence(late['source'] or WHOLE_BASE, late['last_day'])}"
    yield from (f"failed: {failure['error']}" for failure in report["failed"])


def tell_of_late_sources(book: Book, settings: Settings) -> list[str]:
    """Return a warning for each source that has become late. The book notes who has had one."""
    late: Sequence[str] = []
    if settings.late_after is not None:  # Only the latest days are opened, as most runs are idle.
        oldest = date.fromordinal(max(1, today().toordinal() - settings.late_after)).isoformat()
        recent = book.logs_on(day for day in book.every_day() if day >= oldest)
        late = list(late_sources(recent, settings))
    told = book.head.get("told_late", [])
    if late != told:
        book.head["told_late"] = list(late)
    if set(late) <= set(told):
        return []
    return [
        f"warning: {_silence(source, last)}, and late_after in {FILE} "
        f"allows {plural(settings.late_after or 0, 'day')} of silence"
        for source, last in late_sources(book.every_log(), settings).items()
        if source not in told
    ]


def _silence(source: str, last_day: date | str | None) -> str:
    who = "the base" if source == WHOLE_BASE else f"the source {source}"
    return f"{who} has had no events {f'since {last_day}' if last_day else 'yet'}"


def day_spans(days: Sequence[str]) -> str:
    """Spell days of one month as `1-3,9`."""
    spans = []
    for _, run in groupby(enumerate(int(day[8:]) for day in days), lambda item: item[1] - item[0]):
        first, *rest = (number for _, number in run)
        spans.append(f"{first}-{rest[-1]}" if rest else str(first))
    return ",".join(spans) or "-"
