"""Format 1, which knew a log by the hash of its text and kept no prints, frames or outcomes."""

import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any, NamedTuple

from logpp_filters.store import layout, schema
from logpp_filters.store.ledger.audit import Audit, Finding, rebuilding
from logpp_filters.store.legacy.importing import KEPT, LETTERS
from logpp_filters.store.month_files import Members
from logpp_filters.store.records import Month, total_days
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.lines import read_blocks


class Sources(NamedTuple):
    """Where the exact counts of a month of format 1 are: kept counts, and events to add."""

    kept: str | None
    events: Members | None


def restore_spares(record: Mapping[str, Any]) -> None:
    """Put back the processed files that were deleted before they were aggregated."""
    for name, month in record["months"].items():
        if month["spare"] and not os.path.lexists(layout.processed(name)):
            with suppress(OSError):
                os.makedirs("processed", exist_ok=True)
                os.link(f"{layout.OLD_COUNTS}/{month['spare']}", layout.processed(name))


def as_format_2(record: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Return the months, which have no counts yet, and the book."""
    if not {"names", "logs", "months"} <= record.keys():
        raise LogppError(f"{layout.LEDGER}: damaged; restore it from a backup")
    logs, names, next_id, suffix_list = {}, {}, 0, None
    for key, old in record["logs"].items():
        logs[key] = _log(key, old, next_id)
        next_id += old["lines"]
        for share in old["months"].values():
            suffix_list = share["suffix_list"]
    for name, entry in record["names"].items():
        log = logs[entry["content"]]
        log["names"] += [name] * (name not in log["names"])
        key = entry["content"] if log["lines"] else None
        names[name] = {"stamp": entry["stamp"], "log": key, "empty": not key}
    months, pieces = {}, {}
    for name, old in record["months"].items():
        parts, _, carried = _holdings(name, old, record["logs"])
        pieces[name] = [
            _piece(logs[key], record["logs"][key]["months"][name], size)
            for key, size in {**dict.fromkeys(carried, 0), **parts}.items()
        ]
        days = total_days(piece["days"] for piece in pieces[name])
        months[name] = Month(days=days, outcomes=False)._asdict()
        months[name]["afresh"] = bool(old["stale"])  # Its files in aggregated/ are out of date.
    book = {"logs": {key: log for key, log in logs.items() if log["lines"]}, "names": names}
    rest = {"failed": record.get("failed", {}), "told_empty": [], "suffix_list": suffix_list}
    return months, {**book, **rest, "pieces": pieces}


def sources(record: Mapping[str, Any]) -> dict[str, Sources]:
    return {n: _holdings(n, month, record["logs"])[1] for n, month in record["months"].items()}


def is_aggregated(record: Mapping[str, Any], name: str) -> bool:
    paths = (layout.aggregated(name, kind) for kind in schema.kinds_of(LETTERS))
    return not record["months"][name]["stale"] and all(map(os.path.exists, paths))


def audits(record: Mapping[str, Any], events: Mapping[str, int]) -> Iterator[Audit]:
    """Check the totals of the counts, as format 1 kept no checksums. `events` are by month."""
    for name, (kept, more) in sources(record).items():
        for own in KEPT.values() if kept and not more else ():
            yield Audit(partial(_total, f"{kept}/{own}", b"\t", events[name], rebuilding(name)), 1)
        for kind in () if record["months"][name]["stale"] else schema.kinds_of(LETTERS):
            if kind not in ("month-doi", "grouped-fulldomain"):  # These two have no total.
                path, separator = (
                    layout.aggregated(name, kind),
                    b"-01," if "month" in kind else b",",
                )
                yield Audit(
                    partial(_total, path, separator, events[name], "a run writes it again"), 1
                )


def _total(path: str, separator: bytes, events: int, remedy: str) -> Iterator[Finding]:
    try:
        lines = (line for block in read_blocks(path, verbatim=True) for line in block.split(b"\n"))
        counts = (line.rpartition(separator) for line in lines)
        total = sum(int(count) for _, found, count in counts if found and count.isdigit())
    except LogppError as error:
        yield Finding(path, str(error).removeprefix(f"{path}: "), remedy)
        return
    if total != events:
        yield Finding(path, f"it adds up to {total:,}, not {events:,}", remedy)


def _log(key: str, old: Mapping[str, Any], first_id: int) -> dict[str, Any]:
    days = total_days(share["days"] for share in old["months"].values())
    return {
        "names": [old["name"]],
        "lines": old["lines"],
        "prints": None,
        "spans": [[0, first_id, old["lines"]]],
        "days": days,
        "places": {day: [[0, old["lines"]]] for day in days},
        "open_size": 0,
        "withheld": [],
        "rejected": old["rejected"],
        "rejects_path": layout.rejected(key, old["name"]) if old["rejected"] else None,
        "salvaged": old["salvaged"],
        "text_hashes": {"whole": key, "head": old["head"], "lines": old["lines"]},
    }


def _holdings(
    name: str, month: Mapping[str, Any], logs: Mapping[str, Any]
) -> tuple[dict[str, int], Sources, list[str]]:
    """Return the logs in the processed file, the month's sources, and its other logs."""
    path, parts = layout.processed(name), month["parts"]
    counted, carried = month["counted"], month["carried"]
    if not os.path.exists(path):
        parts = {}
        if counted and all(log in logs and name in logs[log]["months"] for log in counted["logs"]):
            carried = counted
    held = {*parts, *(carried["logs"] if carried else ())}
    kept, events = carried, Members(path, 0, sum(parts.values())) if parts else None
    is_current = counted and not month["stale"] and set(counted["logs"]) == held
    if is_current and os.path.isdir(f"{layout.OLD_COUNTS}/{counted['directory']}"):
        kept, events = counted, None
    sources = Sources(kept and f"{layout.OLD_COUNTS}/{kept['directory']}", events)
    return parts, sources, carried["logs"] if carried else []


def _piece(log: Mapping[str, Any], share: Mapping[str, Any], size: int) -> dict[str, Any]:
    return {
        "spans": log["spans"],
        "days": share["days"],
        "suffix_list": share["suffix_list"],
        "events_hash": share["content"],
        "size": size,
        "checksum": "",
        "frames": None,
    }
