"""What should wake an operator: the lines of `logpp status --strict`, and a source that is late."""

from collections.abc import Iterator, Sequence
from itertools import groupby
from typing import Any

from logpp_filters.store.coverage import days_in, silence, who
from logpp_filters.store.ledger.lag import OLDER
from logpp_filters.store.records import first_of
from logpp_filters.store.settings import FILE, Settings
from logpp_filters.streams.errors import plural


def alarms(report: dict[str, Any]) -> Iterator[str]:
    """Yield a line for each reason why the figures of a status report may not be whole."""
    for month in report["months"]:
        yield from _of_the_counts(month)
    yield from (f"late: {silence(late['source'], late['last_day'])}" for late in report["late"])
    yield from _of_any_month(report)


def alarms_of_month(report: dict[str, Any], name: str, settings: Settings) -> Iterator[str]:
    """Yield a line for each reason why one month is not ready to go out."""
    month = next((month for month in report["months"] if month["month"] == name), None)
    if not month:
        yield f"{name}: the base has no events in this month"
    else:
        yield from _of_the_counts(month)
        for kind, what in (("empty_days", "no events"), ("thin_days", "very few events")):
            if days := [day for day in month[kind] if not settings.accepts(day)]:
                yield f"{name}: {what} on {_days(days)}"
        if not month["aggregated"]:
            yield f"{name}: its latest events are not aggregated yet; use logpp run"
    # A log that is still being written is nearly always pending, so only new names raise an alarm.
    if new := sorted(set(report["pending"]) - {log["log"] for log in report["logs"]}):
        yield f"pending: {first_of(new)} may have lines of {name}; use logpp run"
    last_day = f"{name}-{days_in(name)}"
    for end in report["ending_early"] if not settings.accepts(last_day) else ():
        if end["day"] == last_day:
            yield f"{name}: the logs of {who(end['source'])} end before noon on {last_day}"
    yield from _of_any_month(report)


def _of_the_counts(month: dict[str, Any]) -> Iterator[str]:
    name = month["month"]
    for gap in month["gaps"]:
        if days := [day for day in gap["days"] if day not in gap["accepted"]]:
            yield f"{name}: gap: the source {gap['source']} has no events on {_days(days)}"
    if month["left_out"] > month["left_out_accepted"]:
        yield (
            f"{name}: {plural(month['left_out'], 'line')} of the logs left out; "
            f"--rebuild {name} redoes it from the logs"
        )
    for log in (log for log in month["read_in_part"] if not log["accepted"]):
        cause = f"has {plural(log['rejected'], 'rejected line')}"
        yield (
            f"{name}: {log['log']} {'was salvaged' if log['salvaged'] else cause}, so events may "
            f"be missing; mend that log, or add {name} to accepted in {FILE}"
        )
    if month["excess"]:
        yield (
            f"{name}: it has {plural(month['excess'], 'event')} that should not count; "
            "put the month's logs back, and the next run corrects it"
        )


def _of_any_month(report: dict[str, Any]) -> Iterator[str]:
    if report["ledger_is_behind"]:
        yield f"{OLDER}; see logpp check"
    yield from (f"no log fits the source {name}" for name in report["sources_with_no_log"])
    yield from (f"failed: {failure['error']}" for failure in report["failed"])


def _days(days: Sequence[str]) -> str:
    return f"day{'s' * (len(days) > 1)} {day_spans(days)}"


def day_spans(days: Sequence[str]) -> str:
    """Spell days of one month as `1-3,9`."""
    spans = []
    for _, run in groupby(enumerate(int(day[8:]) for day in days), lambda item: item[1] - item[0]):
        first, *rest = (number for _, number in run)
        spans.append(f"{first}-{rest[-1]}" if rest else str(first))
    return ",".join(spans) or "-"
