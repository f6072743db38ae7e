"""What a base directory holds, month by month."""

import os
from collections import Counter
from collections.abc import Iterator, Mapping
from itertools import groupby
from typing import Any

from logpp_filters.job.arrivals import Arrival, arrivals
from logpp_filters.job.intake import is_known
from logpp_filters.job.settings import Settings
from logpp_filters.store import layout, logs, migration, outputs
from logpp_filters.store.completeness import gaps
from logpp_filters.store.ledger import Ledger, read_ledger
from logpp_filters.store.plans import foreign_file, processed_path
from logpp_filters.store.ranges import Spans
from logpp_filters.store.records import Book, Log, Piece, blank_month
from logpp_filters.streams.errors import LogppError, plural


def status(settings: Settings) -> dict[str, Any]:
    """Return what `logpp status --json` prints. This takes no lock, and writes nothing."""
    ledger, aggregated = _current_ledger()
    book = ledger.book
    present, passed_over = arrivals(settings, book)
    unread = [name for name, log in present.items() if not is_known(book, log)]
    failed = {
        name: failure["error"]
        for name, failure in book["failed"].items()
        if name in present and present[name].stamp == failure["stamp"]
    }
    rejected: Counter[str | None] = Counter()
    for key in logs.contributors({k: logs.counted_spans(log) for k, log in book["logs"].items()}):
        rejected[_main_month(book["logs"][key])] += sum(book["logs"][key]["rejected"].values())
    needed = logs.spans_by_month(book["logs"])
    left_out = {name: logs.left_out(book, name) for name in needed}
    names = {*ledger.months, *layout.months_on_disk(), *filter(left_out.get, left_out)}
    listed = list(_logs(book, present))
    return {
        "format": 1,
        "months": [
            _month(ledger, name, needed[name], rejected[name])
            | {"left_out": left_out.get(name, 0)}
            | ({"aggregated": aggregated[name]} if name in aggregated else {})
            for name in sorted(names)
        ],
        "pending": [name for name in unread if name not in failed],
        "failed": [{"log": name, "error": error} for name, error in failed.items()],
        "salvaged": [log["log"] for log in listed if log["salvaged"]],
        "forgotten": [log["log"] for log in listed if log["forgotten"]],
        "passed_over": [{"file": name, "reason": why} for name, why in passed_over.items()],
        "logs": listed,
    }


def _current_ledger() -> tuple[Ledger, dict[str, bool]]:
    """Return the ledger, and for one of format 1 whether each month is aggregated."""
    record = read_ledger()
    if record.get("format") == 1:
        aggregated = {
            name: not month["stale"]
            and all(os.path.exists(layout.aggregated(name, kind)) for kind in layout.KINDS)
            for name, month in record["months"].items()
        }
        return migration.converted(record)[0], aggregated
    ledger = Ledger(record)
    try:
        _ = ledger.book
    except LogppError:
        if read_ledger() == record:
            raise
        return _current_ledger()  # A run has committed meanwhile.
    return ledger, {}


def _logs(book: Book, present: Mapping[str, Arrival]) -> Iterator[dict[str, Any]]:
    entries = (book["names"][name] for name, log in present.items() if is_known(book, log))
    there = {entry["log"] for entry in entries if not entry["empty"]}
    for key, label in sorted(logs.labels(book).items(), key=lambda item: item[1]):
        log = book["logs"][key]
        yield {
            "log": label,
            "events": sum(log["days"].values()),
            "first_day": min(log["days"], default=None),
            "last_day": max(log["days"], default=None),
            "present": key in there,
            "forgotten": logs.is_forgotten(log),
            "salvaged": log["salvaged"],
        }


def _main_month(log: Log) -> str | None:
    """A rejected line has no date to trust, so it goes with most of its log."""
    months = sorted({day[:7] for day in log["days"]})
    return max(months, key=lambda name: logs.month_events(log, name), default=None)


def _month(ledger: Ledger, name: str, needed: Mapping[str, Spans], rejected: int) -> dict[str, Any]:
    month = ledger.months.get(name) or blank_month(adopted=name in layout.months_on_disk())
    pieces, days = ledger.book["pieces"].get(name, []), month["days"]
    if month["adopted"] and os.path.exists(totals := layout.aggregated(name, "day-all")):
        days = layout.day_totals(totals)
    empty, thin = gaps(name, days)
    return {
        "month": name,
        "events": sum(days.values()),
        "logs": len(logs.contributors(needed, logs.held_ids(pieces))),
        "rejected": rejected,
        "empty_days": empty,
        "thin_days": thin,
        "complete": not empty and not thin,
        "suffix_lists": sorted({piece["suffix_list"] for piece in pieces if piece["days"]}),
        "processed": _processed(name, month["adopted"], pieces),
        "aggregated": not outputs.is_stale(name, month),
        "adopted": month["adopted"],
    }


def _processed(name: str, adopted: bool, pieces: list[Piece]) -> str:
    if not processed_path(name):
        return "deleted"
    if not adopted and foreign_file(name, pieces):
        return "changed"
    return "partial" if any(piece["days"] and not piece["size"] for piece in pieces) else "whole"


def log_lines(report: dict[str, Any]) -> Iterator[str]:
    """Spell the list of logs for people."""
    rows = [["events", "from", "to", "state", "log"]]
    for log in report["logs"]:
        states = [word for word in ("forgotten", "salvaged") if log[word]]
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
    yield from _aligned(rows, "<>>><<<<")
    notes += [f"pending: {name}" for name in report["pending"]]
    notes += [f"salvaged: {name}" for name in report["salvaged"]]
    notes += [f"forgotten: {name}" for name in report["forgotten"]]
    notes += [f"passed over: {f['file']}: {f['reason']}" for f in report["passed_over"]]
    notes += [f"failed: {failure['error']}" for failure in report["failed"]]
    yield from ["", *notes] if notes else []


def _spans(days: list[str]) -> str:
    """Spell days of one month as `1-3,9`."""
    spans = []
    for _, run in groupby(enumerate(int(day[8:]) for day in days), lambda item: item[1] - item[0]):
        first, *rest = (number for _, number in run)
        spans.append(f"{first}-{rest[-1]}" if rest else str(first))
    return ",".join(spans) or "-"
