"""Where things are in a base directory. Paths are relative to it, as every stage runs there."""

import os
import re
from contextlib import nullcontext, suppress

from logpp_filters.streams.output import is_draft, remove

LOGS = "logs"
LEDGER = "ledger/ledger.json"
DATA = "ledger/data"
STAGING = "ledger/staging"
SCRATCH = "ledger/staging/scratch"
MARKER = ".logpp"  # It outlives ledger/, and so tells a lost ledger from LogPPJ's work.
MONTH = r"[0-9]{4}-(?:0[1-9]|1[0-2])"
KINDS = (
    *("day-all", "day-code", "day-domain", "grouped-fulldomain"),
    *("month-all", "month-code", "month-doi", "month-domain", "month-fulldomain"),
)
DOMAIN_LISTS = tuple(
    f"{verb}-{full}domain-names.txt" for verb in ("filter", "ignore") for full in ("", "full-")
)


def processed(month: str) -> str:
    return f"processed/{month}.gz"


def aside(month: str) -> str:
    """Return the name that a processed file has while it is appended to."""
    return f"processed/.{month}.gz.aside"


def aggregated(month: str, kind: str) -> str:
    return f"aggregated/{month}-{kind}.csv-chunks"


def months_on_disk() -> set[str]:
    """Return the months that have a processed or an aggregated file."""
    pattern = re.compile(rf"({MONTH})(?:\.gz|-(?:{'|'.join(KINDS)})\.csv-chunks)")
    names = entries("processed") + entries("aggregated")
    return {match[1] for match in map(pattern.fullmatch, names) if match}


def day_totals(path: str) -> dict[str, int]:
    """Read a month's `day-all` file."""
    with open(path, "rb") as file:
        rows = re.findall(rb"(?m)^([-0-9]{10}),([0-9]+)", file.read())
    return {day.decode(): int(events) for day, events in rows}


def entries(directory: str) -> list[str]:
    try:
        return sorted(os.listdir(directory))
    except FileNotFoundError:
        return []


def discard(path: str, quietly: bool = False) -> None:
    """Remove a file or a whole directory, if it is there. `quietly` is for mere scratch."""
    with suppress(OSError) if quietly else nullcontext():
        if os.path.isdir(path) and not os.path.islink(path):
            for name in entries(path):
                discard(f"{path}/{name}", quietly)
            os.rmdir(path)
        else:
            remove(path)


def discard_drafts() -> None:
    for directory in ("processed", "aggregated", "analyzed", "distribute", "rejected", "ledger"):
        for name in filter(is_draft, entries(directory)):
            discard(f"{directory}/{name}")
