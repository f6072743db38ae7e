"""What a base directory holds, month by month."""

import json
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from logpp_filters.reports.commit import Committed, read_commit
from logpp_filters.reports.completeness import Completeness, Shortfall, backlog_now, day_spans
from logpp_filters.reports.survey import gives_lines
from logpp_filters.store import layout, month_files
from logpp_filters.store.coverage import empty_and_thin_days, late_sources, silence, who
from logpp_filters.store.linesets import size_of
from logpp_filters.store.records import (
    ADOPTED,
    Days,
    Log,
    Month,
    Piece,
    has_every_table,
    in_month,
    is_current,
    is_forgotten,
    labels,
    pieces_by_month,
)
from logpp_filters.store.settings import FILE, Settings
from logpp_filters.streams.errors import plural
from logpp_filters.streams.months import last_day_of

_MOST_NAMED = 10  # Of the logs with no source. --json has them all.


def status(settings: Settings, month: str | None = None) -> dict[str, Any]:
    """Return what `logpp status --json` prints. This takes no lock, and writes nothing.

    With `month`, the alarms are the reasons why that month is not ready to go out.
    """
    return read_commit("", lambda commit: _status(commit, settings, month))


def _status(commit: Committed, settings: Settings, going_out: str | None) -> dict[str, Any]:
    book, every_log = commit.book, commit.book.every_log()
    logs, backlog = list(filter(is_current, every_log)), backlog_now(commit, settings)
    judge = Completeness(commit, settings, backlog)
    rejected, by_month = Counter[str | None](), defaultdict[str, list[Log]](list)
    for log in filter(gives_lines, logs):
        rejected[_main_month(log)] += log.rejected
        for name in {day[:7] for day in log.days}:
            by_month[name].append(log)
    left_out = (day[:7] for day in book.head.left_out)
    names = sorted({*commit.ledger.months, *layout.months_on_disk(), *left_out})
    pieces, late = pieces_by_month(every_log), late_sources(logs, settings)
    in_files = {log.number for log in filter(None, map(book.log_in, backlog.counted))}
    listed = list(_logs(logs, in_files, settings))
    no_source = [
        log["log"] for log in listed if log["events"] and not log["forgotten"] and not log["source"]
    ]
    if going_out:
        shortfalls = judge.shortfalls(going_out)
    else:
        shortfalls = [loss for name in names for loss in judge.losses(name)]
        shortfalls += [Shortfall(f"late: {silence(source, late[source])}") for source in late]
        shortfalls += judge.faults_of_the_base()
    return {
        "format": 1,
        "months": [
            _month(commit, name, judge.days_of(name), by_month[name], pieces[name], rejected[name])
            | _completeness(name, judge, settings)
            for name in names
        ],
        "alarms": [message for message, is_accepted in shortfalls if not is_accepted],
        "pending": backlog.pending,
        "failed": [
            {"log": name, "error": failure["error"]} for name, failure in backlog.failed.items()
        ],
        "salvaged": [log["log"] for log in listed if log["salvaged"]],
        "forgotten": [log["log"] for log in listed if log["forgotten"]],
        "passed_over": [{"file": name, "reason": why} for name, why in backlog.passed_over.items()],
        "logs": listed,
        "ledger_is_behind": backlog.is_behind,
        "late": [
            {"source": source or None, "last_day": last and last.isoformat()}
            for source, last in late.items()
        ],
        "ending_early": [
            {"source": source or None, "day": day}
            for source, day in judge.survey.ending_early.items()
        ],
        "no_source": no_source if settings.sources else [],
        "sources_with_no_log": judge.survey.sources_with_no_log,
        "suggested_sources": judge.survey.suggested_sources,
    }


def _completeness(month: str, judge: Completeness, settings: Settings) -> dict[str, Any]:
    """Return whether a month is complete, what it lacks, and what the operator has accepted."""
    shortfalls, gaps, read_in_part = judge.shortfalls(month), [], []
    for source, every_day in judge.survey.every_gap().items():
        if days := [day for day in every_day if day.startswith(month)]:
            accepted = list(filter(settings.accepts, days))
            gaps.append({"source": source or None, "days": days, "accepted": accepted})
    for log in judge.survey.read_in_part:
        if days := [day for day in log["days"] if day.startswith(month)]:
            facts = {"log": log["log"], "rejected": log["rejected"], "salvaged": log["salvaged"]}
            read_in_part.append(facts | {"accepted": all(map(settings.accepts, days))})
    return {
        "complete": not shortfalls,
        "shortfalls": [
            {"message": message, "accepted": is_accepted} for message, is_accepted in shortfalls
        ],
        "gaps": gaps,
        "left_out_accepted": judge.accepted_left_out(month),
        "read_in_part": read_in_part,
    }


def _logs(
    logs: Sequence[Log], present: Collection[int], settings: Settings
) -> Iterator[dict[str, Any]]:
    label, grouping = labels(logs), settings.grouping()
    for log in sorted(logs, key=lambda log: label[log.number]):
        yield {
            "log": label[log.number],
            "events": sum(log.days.values()),
            "copies": size_of(log.copies),
            "source": grouping.source_of_log(log.names) if settings.sources else None,
            "first_day": min(log.days, default=None),
            "last_day": max(log.days, default=None),
            "present": log.number in present,
            "forgotten": is_forgotten(log),
            "salvaged": log.salvaged,
        }


def _main_month(log: Log) -> str | None:
    """A rejected line has no date to trust, so it goes with most of its log."""
    months = sorted({day[:7] for day in log.days})
    return max(months, key=lambda name: in_month(log.days, name), default=None)


def _month(
    commit: Committed,
    name: str,
    days: Days,
    logs: Sequence[Log],
    pieces: Sequence[Piece],
    rejected: int,
) -> dict[str, Any]:
    month = commit.ledger.months.get(name) or (
        ADOPTED if name in layout.months_on_disk() else Month()
    )
    left_out = in_month(commit.book.head.left_out, name)
    if left_out:  # A log whose lines were all left out has given the month nothing.
        logs = [log for log in logs if any(piece.month == name for piece in log.pieces)]
    empty, thin = empty_and_thin_days(name, days)
    is_aggregated = commit.old.is_aggregated(name) if commit.old else None
    return {
        "month": name,
        "events": sum(days.values()),
        "logs": len(logs),
        "rejected": rejected,
        "empty_days": empty,
        "thin_days": thin,
        "suffix_lists": sorted({piece.suffix_list for piece in pieces}),
        "client_lists": sorted({piece.client_lists or "" for piece in pieces} - {""}),
        "lacks": _lacking(month),
        "processed": month_files.processed_state(name, month, pieces),
        "aggregated": not month_files.is_stale(name, month)
        if is_aggregated is None
        else is_aggregated,
        "adopted": month.adopted,
        "left_out": left_out,
        "excess": in_month(commit.book.head.excess, name),
    }


def _lacking(month: Month) -> list[str]:
    """Name what a month cannot tell, as an earlier release or LogPPJ counted it."""
    has_domains = has_every_table(month) and (not month.adopted or bool(month.counts))
    known = {"failures": month.outcomes, "domains": has_domains, "clients": month.clients}
    return [name for name, is_known in known.items() if not is_known]


def log_lines(report: dict[str, Any]) -> Iterator[str]:
    """Spell the list of logs for people."""
    rows = [["events", "from", "to", "state", "log"]]
    for log in report["logs"]:
        states = [word for word in ("forgotten", "salvaged") if log[word]]
        if log["copies"]:
            states.append(f"copies={log['copies']}")
        state = ",".join([*states, "present" if log["present"] else "gone"])
        days = [log["first_day"] or "-", log["last_day"] or "-"]
        rows.append([f"{log['events']:,}", *days, state, log["log"]])
    return _aligned(rows, "><<<<")


def _aligned(rows: list[list[str]], sides: str) -> Iterator[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, sides, widths, strict=True)
        yield "  ".join(f"{cell:{side}{width}}" for cell, side, width in cells).rstrip()


def status_lines(report: dict[str, Any]) -> Iterator[str]:
    """Spell the status for people."""
    heads = "month events logs rejected complete processed".split()  # noqa: SIM905
    rows = [[*heads, "suffix list", "days with no events"]]
    notes = []
    for month in report["months"]:
        name, empty = month["month"], day_spans(month["empty_days"])
        numbers = [f"{month[key]:,}" for key in ("events", "logs", "rejected")]
        lists = "LogPPJ's" if month["adopted"] else " ".join(month["suffix_lists"]) or "-"
        rows.append([name, *numbers, _verdict(month), month["processed"], lists, empty])
        if month["thin_days"]:
            notes.append(f"{name}: very few events on days {day_spans(month['thin_days'])}")
        for end in report["ending_early"]:
            if end["day"] == last_day_of(name):
                notes.append(
                    f"{name}: the logs of {who(end['source'])} end before noon on its last day"
                )
        if not month["aggregated"]:
            notes.append(f"{name}: waits to be aggregated")
    yield from _aligned(rows, "<>>><<<<")
    for state in ("pending", "salvaged", "forgotten"):
        notes += [f"{state}: {name}" for name in report[state]]
    notes += [f"passed over: {f['file']}: {f['reason']}" for f in report["passed_over"]]
    notes += [*_notes_on_sources(report), *report["alarms"]]
    if notes:
        yield from ["", *notes]
    if sources := report["suggested_sources"]:
        yield from ["", f"If these are your servers, end {FILE} with:", "[sources]"]
        yield from (f"{name} = {_quoted(pattern)}" for name, pattern in sources.items())


def _verdict(month: dict[str, Any]) -> str:
    if month["complete"]:
        return "yes"
    alarms = [fault["message"] for fault in month["shortfalls"] if not fault["accepted"]]
    if not alarms:
        return "accepted"
    return "pending" if all(alarm.startswith("pending:") for alarm in alarms) else "no"


def _notes_on_sources(report: dict[str, Any]) -> Iterator[str]:
    yield from (
        f"counted, but fits no source: {name}" for name in report["no_source"][:_MOST_NAMED]
    )
    if more := len(report["no_source"][_MOST_NAMED:]):
        yield f"counted, but fits no source: {plural(more, 'more log')}, which --json lists"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)  # TOML reads a string of JSON.
