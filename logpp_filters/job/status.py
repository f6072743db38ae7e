"""What a base directory holds, month by month."""

import calendar
import os
from collections import Counter
from collections.abc import Iterator
from itertools import groupby
from statistics import median
from typing import Any

from logpp_filters.job import layout
from logpp_filters.job.aggregates import is_stale
from logpp_filters.job.arrivals import arrivals
from logpp_filters.job.intake import is_known
from logpp_filters.job.ledger import Ledger, Log, Month, carried_logs, foreign_file, held_logs
from logpp_filters.streams.errors import plural

_THIN = 0.1  # A day with less than this part of the median has only what spilled into it.


def status(place: str | None) -> dict[str, Any]:
    """Return what `logpp status --json` prints."""
    ledger = Ledger()
    present = arrivals(place)
    unread = [name for name, log in present.items() if not is_known(ledger, log)]
    failed = {
        name: failure["error"]
        for name, failure in ledger.failed.items()
        if name in present and present[name].stamp == failure["stamp"]
    }
    rejected: Counter[str | None] = Counter()
    for log in ledger.logs.values():
        rejected[_main_month(log)] += sum(log["rejected"].values())
    return {
        "format": 1,
        "months": [_month(ledger, name, rejected[name]) for name in ledger.month_names()],
        "pending": [name for name in unread if name not in failed],
        "failed": [{"log": name, "error": error} for name, error in failed.items()],
        "salvaged": [log["name"] for log in ledger.logs.values() if log["salvaged"]],
    }


def _main_month(log: Log) -> str | None:
    """A rejected line has no date to trust, so it goes with most of its log."""
    months = log["months"]
    return max(months, key=lambda name: sum(months[name]["days"].values()), default=None)


def _month(ledger: Ledger, name: str, rejected: int) -> dict[str, Any]:
    month = ledger.month(name)
    logs = held_logs(month)
    days = ledger.days(name, logs)
    if month["adopted"] and os.path.exists(totals := layout.aggregated(name, "day-all")):
        days = layout.day_totals(totals)
    length = calendar.monthrange(int(name[:4]), int(name[5:]))[1]
    empty = [day for n in range(1, length + 1) if (day := f"{name}-{n:02}") not in days]
    bar = _THIN * median(days.values() or [0])
    thin = sorted(day for day, events in days.items() if events < bar)
    left_out = sum(ledger.days(name, ledger.wanted[name] - logs).values())
    return {
        "month": name,
        "events": sum(days.values()),
        "logs": len(logs),
        "rejected": rejected,
        "empty_days": empty,
        "thin_days": thin,
        "complete": not empty and not thin,
        "suffix_lists": sorted({ledger.logs[log]["months"][name]["suffix_list"] for log in logs}),
        "processed": _processed(name, month),
        "aggregated": not is_stale(ledger, name, month),
        "adopted": month["adopted"],
        "left_out": left_out,
    }


def _processed(name: str, month: Month) -> str:
    if not os.path.exists(layout.processed(name)):
        return "deleted"
    if not month["adopted"] and foreign_file(name, month):
        return "changed"
    return "partial" if carried_logs(month) else "whole"


def status_lines(report: dict[str, Any]) -> Iterator[str]:
    """Spell the status for people."""
    heads = "month events logs rejected complete processed".split()  # noqa: SIM905
    rows = [[*heads, "suffix list", "days with no events"]]
    notes = []
    for month in report["months"]:
        name = month["month"]
        numbers = [f"{month[key]:,}" for key in ("events", "logs", "rejected")]
        lists = "LogPPJ's" if month["adopted"] else " ".join(month["suffix_lists"]) or "-"
        complete = "yes" if month["complete"] else "no"
        rows.append(
            [name, *numbers, complete, month["processed"], lists, _spans(month["empty_days"])]
        )
        if month["thin_days"]:
            notes.append(f"{name}: very few events on days {_spans(month['thin_days'])}")
        if not month["aggregated"]:
            notes.append(f"{name}: waits to be aggregated")
        if month["left_out"]:
            notes.append(
                f"{name}: {plural(month['left_out'], 'line')} of the logs left out; "
                f"--rebuild {name} redoes it from the logs"
            )
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        cells = zip(row, "<>>><<<<", widths, strict=True)
        yield "  ".join(f"{cell:{side}{width}}" for cell, side, width in cells).rstrip()
    notes += [f"pending: {name}" for name in report["pending"]]
    notes += [f"salvaged: {name}" for name in report["salvaged"]]
    notes += [f"failed: {failure['error']}" for failure in report["failed"]]
    yield from ["", *notes] if notes else []


def _spans(days: list[str]) -> str:
    """Spell days of one month as `1-3,9`."""
    spans = []
    for _, run in groupby(enumerate(int(day[8:]) for day in days), lambda item: item[1] - item[0]):
        first, *rest = (number for _, number in run)
        spans.append(f"{first}-{rest[-1]}" if rest else str(first))
    return ",".join(spans) or "-"
