"""What a base directory holds, month by month."""

import json
import os
from collections import Counter, defaultdict
from collections.abc import Collection, Iterator, Sequence
from typing import Any

from logpp_filters.reports.completeness import alarms, day_spans
from logpp_filters.reports.deletable_logs import deletable
from logpp_filters.reports.suggested_sources import suggested_sources
from logpp_filters.store import layout
from logpp_filters.store.arrivals import arrivals
from logpp_filters.store.counts import outputs
from logpp_filters.store.coverage import Gaps, empty_and_thin_days, ending_early, gaps, late_sources
from logpp_filters.store.events import processed
from logpp_filters.store.ledger.audit import pieces_by_month
from logpp_filters.store.ledger.lag import OLDER, find_lag
from logpp_filters.store.legacy.migration import View, read_ledger, view
from logpp_filters.store.linesets import size_of
from logpp_filters.store.records import (
    Days,
    Log,
    Month,
    Piece,
    blank_month,
    has_every_table,
    has_many_rejected,
    in_month,
    is_current,
    is_forgotten,
    labels,
    name_of,
    source_by_names,
)
from logpp_filters.store.settings import FILE, Settings
from logpp_filters.streams.errors import LogppError, plural
from logpp_filters.streams.sources import is_url

_MOST_NAMED = 10  # Of the logs with no source. --json has them all.


def status(settings: Settings) -> dict[str, Any]:
    """Return what `logpp status --json` prints. This takes no lock, and writes nothing."""
    opened, every_log, is_behind = _current_view()
    book, logs = opened.book, list(filter(is_current, every_log))
    present, passed_over = arrivals(settings, book)
    known = {name for name, file in present.items() if book.knows(name, file.stamp)}
    failed = {
        name: failure["error"]
        for name, failure in book.head["failed"].items()
        if name in present and present[name].stamp == failure["stamp"]
    }
    rejected, by_month = Counter[str | None](), defaultdict[str, list[Log]](list)
    for log in filter(_gives_lines, logs):
        rejected[_main_month(log)] += log["rejected"]
        for name in {day[:7] for day in log["days"]}:
            by_month[name].append(log)
    names = {
        *opened.ledger.months,
        *layout.months_on_disk(),
        *(d[:7] for d in book.head["left_out"]),
    }
    pieces = pieces_by_month(every_log)
    in_files = {log["number"] for log in filter(None, map(book.log_in, known))}
    listed, found = list(_logs(logs, in_files, settings)), gaps(logs, settings)
    months = [_month(opened, n, by_month[n], pieces[n], rejected[n]) for n in sorted(names)]
    for month in months:
        month |= _shortfall(month["month"], found, book.head["left_out"], settings)
        month["complete"] &= not month["gaps"]
        month["read_in_part"] = _read_in_part(month["month"], by_month[month["month"]], settings)
    counted = [log for log in logs if log["lines"] and not is_forgotten(log)]
    no_source = [g for g in listed if g["events"] and not g["forgotten"] and not g["source"]]
    return {
        "format": 1,
        "months": months,
        "pending": [name for name in present if name not in known and name not in failed],
        "failed": [{"log": name, "error": error} for name, error in failed.items()],
        "salvaged": [log["log"] for log in listed if log["salvaged"]],
        "forgotten": [log["log"] for log in listed if log["forgotten"]],
        "passed_over": [{"file": name, "reason": why} for name, why in passed_over.items()],
        "logs": listed,
        "ledger_is_behind": is_behind,
        "late": [
            {"source": source or None, "last_day": last and last.isoformat()}
            for source, last in late_sources(logs, settings).items()
        ],
        "ending_early": [
            {"source": source or None, "day": day.isoformat()}
            for source, day in ending_early(logs, settings).items()
        ],
        "no_source": [log["log"] for log in no_source] if settings.sources else [],
        "sources_with_no_log": sorted(
            settings.sources.keys() - settings.retired.keys() - {log["source"] for log in listed}
        ),
        "suggested_sources": {} if settings.sources else suggested_sources(counted),
    }


def deletable_paths(settings: Settings) -> list[str]:
    """Return the full path, or the URL, of each log file that can be deleted with nothing lost."""
    opened, _, is_behind = _current_view()
    if is_behind:
        raise LogppError(f"no log is deletable, as {OLDER}; see logpp check")
    if opened.olds is not None:
        raise LogppError("no log is deletable until logpp run has migrated this base")
    names = deletable(arrivals(settings, opened.book), opened.book)
    return [name if is_url(name) else os.path.abspath(name) for name in names]


def _shortfall(month: str, found: Gaps, left_out: Days, settings: Settings) -> dict[str, Any]:
    """Return a month's gaps, and how much of what it lacks the operator has accepted."""
    own = {s: [str(day) for day in days if str(day).startswith(month)] for s, days in found.items()}
    return {
        "gaps": [
            {"source": source, "days": days, "accepted": list(filter(settings.accepts, days))}
            for source, days in own.items()
            if days
        ],
        "left_out_accepted": in_month(
            {day: lines for day, lines in left_out.items() if settings.accepts(day)}, month
        ),
    }


def _read_in_part(month: str, logs: Sequence[Log], settings: Settings) -> list[dict[str, Any]]:
    """List the month's logs that were salvaged, or that have many rejected lines."""
    return [
        {
            "log": name_of(log),
            "rejected": log["rejected"],
            "salvaged": log["salvaged"],
            "accepted": all(settings.accepts(day) for day in log["days"] if day[:7] == month),
        }
        for log in logs
        if log["salvaged"] or has_many_rejected(log)
    ]


def _current_view() -> tuple[View, list[Log], bool]:
    """Return one commit whole, and whether the base is ahead of it. A run may be at work."""
    while True:
        record = read_ledger()
        try:
            opened = view(record)
            logs, lag = opened.book.every_log(), record and find_lag(opened.ledger)
            if not lag or read_ledger() == record:
                return opened, logs, bool(lag)
        except (LogppError, FileNotFoundError):
            if read_ledger() == record:
                raise


def _gives_lines(log: Log) -> bool:
    passed = (size_of(log["copies"]), size_of(log["forgotten"]), size_of(log["replaced"]))
    return sum(passed) < log["lines"]


def _logs(
    logs: Sequence[Log], present: Collection[int], settings: Settings
) -> Iterator[dict[str, Any]]:
    label, grouping = labels(logs), settings.grouping()
    for log in sorted(logs, key=lambda log: label[log["number"]]):
        yield {
            "log": label[log["number"]],
            "events": sum(log["days"].values()),
            "copies": size_of(log["copies"]),
            "source": source_by_names(log, grouping) if settings.sources else None,
            "first_day": min(log["days"], default=None),
            "last_day": max(log["days"], default=None),
            "present": log["number"] in present,
            "forgotten": is_forgotten(log),
            "salvaged": log["salvaged"],
        }


def _main_month(log: Log) -> str | None:
    """A rejected line has no date to trust, so it goes with most of its log."""
    months = sorted({day[:7] for day in log["days"]})
    return max(months, key=lambda name: in_month(log["days"], name), default=None)


def _month(
    opened: View, name: str, logs: Sequence[Log], pieces: Sequence[Piece], rejected: int
) -> dict[str, Any]:
    month = opened.ledger.months.get(name) or blank_month(adopted=name in layout.months_on_disk())
    days, left_out = month["days"], in_month(opened.book.head["left_out"], name)
    if month["adopted"] and os.path.exists(totals := layout.aggregated(name, "day-all")):
        days = layout.day_totals(totals)
    empty, thin = empty_and_thin_days(name, days)
    is_aggregated = opened.is_aggregated(name)
    return {
        "month": name,
        "events": sum(days.values()),
        "logs": sum(not left_out or any(p["month"] == name for p in g["pieces"]) for g in logs),
        "rejected": rejected,
        "empty_days": empty,
        "thin_days": thin,
        "complete": not empty and not thin,
        "suffix_lists": sorted({piece["suffix_list"] for piece in pieces}),
        "client_lists": sorted({piece["client_lists"] or "" for piece in pieces} - {""}),
        "lacks": _lacking(month),
        "processed": processed.state(name, month, pieces),
        "aggregated": not outputs.is_stale(name, month) if is_aggregated is None else is_aggregated,
        "adopted": month["adopted"],
        "left_out": left_out,
        "excess": in_month(opened.book.head["excess"], name),
    }


def _lacking(month: Month) -> list[str]:
    """Name what a month cannot tell, as an earlier release or LogPPJ counted it."""
    has_domains = has_every_table(month) and (not month["adopted"] or bool(month["counts"]))
    known = {"failures": month["outcomes"], "domains": has_domains, "clients": month["clients"]}
    return [name for name, is_known in known.items() if not is_known]


def log_lines(report: dict[str, Any]) -> Iterator[str]:
    """Spell the list of logs for people."""
    rows = [["events", "from", "to", "state", "log"]]
    for log in report["logs"]:
        states = [word for word in ("forgotten", "salvaged") if log[word]]
        states += [f"copies={log['copies']}"] if log["copies"] else []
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
        rows.append([name, *numbers, _completeness(month), month["processed"], lists, empty])
        if month["thin_days"]:
            notes.append(f"{name}: very few events on days {day_spans(month['thin_days'])}")
        if not month["aggregated"]:
            notes.append(f"{name}: waits to be aggregated")
    yield from _aligned(rows, "<>>><<<<")
    for state in ("pending", "salvaged", "forgotten"):
        notes += [f"{state}: {name}" for name in report[state]]
    notes += [f"passed over: {f['file']}: {f['reason']}" for f in report["passed_over"]]
    notes += [*_notes_on_sources(report), *alarms(report)]
    yield from ["", *notes] if notes else []
    if sources := report["suggested_sources"]:
        yield from ["", f"If these are your servers, end {FILE} with:", "[sources]"]
        yield from (f"{name} = {_quoted(pattern)}" for name, pattern in sources.items())


def _completeness(month: dict[str, Any]) -> str:
    are_accepted = month["gaps"] and all(gap["days"] == gap["accepted"] for gap in month["gaps"])
    if are_accepted and not month["empty_days"] and not month["thin_days"]:
        return "accepted"
    return "yes" if month["complete"] else "no"


def _notes_on_sources(report: dict[str, Any]) -> Iterator[str]:
    yield from (
        f"counted, but fits no source: {name}" for name in report["no_source"][:_MOST_NAMED]
    )
    if more := len(report["no_source"][_MOST_NAMED:]):
        yield f"counted, but fits no source: {plural(more, 'more log')}, which --json lists"


def _quoted(text: str) -> str:
    return json.dumps(text, ensure_ascii=False)  # TOML reads a string of JSON.
