"""Where things are in a base directory. Paths are relative to it, as every stage runs there."""

import os
import re
from contextlib import nullcontext, suppress

from logpp_filters.store import schema
from logpp_filters.streams.drafts import close_to_others, is_draft, remove
from logpp_filters.streams.months import MONTH

LOGS = "logs"
LEDGER = "ledger/ledger.json"
DATA = "ledger/data"
STAGING = "ledger/staging"
SCRATCH = "ledger/staging/scratch"
REJECTED = "rejected"
SUFFIX_LIST = "ledger/suffix_list.dat.gz"
OLD_COUNTS = "ledger/counts"  # Format 1 kept its counts here.
JOURNAL = ".logpp"  # It lies outside ledger/, so it can show that a ledger is lost or out of date.


def processed(month: str) -> str:
    return f"processed/{month}.gz"


def aside(month: str) -> str:
    """Return the name that a processed file has while it is appended to."""
    return f"processed/.{month}.gz.aside"


def aggregated(month: str, kind: str) -> str:
    return f"aggregated/{month}-{kind}.csv-chunks"


def rejected(text_hash: str, name: str) -> str:
    stem = os.fsencode(os.path.basename(name)).removesuffix(b".gz")[:150]
    return f"{REJECTED}/{text_hash[:12]}-{stem.decode(errors='ignore')}.gz"


def months_on_disk() -> set[str]:
    """Return the months that have a processed or an aggregated file."""
    kinds = "|".join(schema.kinds_of(schema.every_letter()))
    pattern = re.compile(rf"({MONTH})(?:\.gz|-(?:{kinds})\.csv-chunks)")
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


def make_private(directory: str) -> None:
    """Make a directory for raw lines, or close the one that is there, before anything goes in."""
    os.makedirs(directory, exist_ok=True)
    close_to_others(directory)


def discard(path: str, quietly: bool = False) -> None:
    """Remove a file or a whole directory, if it is there. `quietly` ignores errors."""
    with suppress(OSError) if quietly else nullcontext():
        if os.path.isdir(path) and not os.path.islink(path):
            for name in entries(path):
                discard(f"{path}/{name}", quietly)
            os.rmdir(path)
        else:
            remove(path)


def discard_drafts(*directories: str) -> None:
    for directory in directories or ("processed", "aggregated", "analyzed", "distribute", "ledger"):
        for name in filter(is_draft, entries(directory)):
            discard(f"{directory}/{name}")
