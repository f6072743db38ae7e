"""The ledger: what each log gave to each month, and where those events are now.

A log is known by the hash of its text. A month's events are either `parts` of its processed
file, one run of gzip members per log, or `carried` as exact counts once that file is deleted.
Replacing ledger.json is the only commit. It lists the renames that follow from it, and
whoever opens it next finishes them.
"""

import json
import os
from collections import defaultdict
from collections.abc import Iterable, Mapping
from contextlib import suppress
from functools import cached_property
from typing import Any, TypedDict

from logpp_filters.job import layout
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.output import remove, sync, write_file

FORMAT = 1
Move = tuple[str | None, str]  # A draft and its final name. With no draft, the file is removed.


class Share(TypedDict):
    """What one log gave to one month."""

    content: str
    days: dict[str, int]
    suffix_list: str


class Log(TypedDict):
    name: str  # The first that it came under.
    head: str | None
    lines: int
    skipped: int
    rejected: dict[str, int]
    salvaged: bool
    months: dict[str, Share]


class Name(TypedDict):
    """What a file was when it was last read."""

    stamp: str
    modified: int
    content: str


class Failure(TypedDict):
    stamp: str
    error: str


class Counts(TypedDict):
    """Exact counts, kept under ledger/counts, of these logs' events in one month."""

    directory: str
    logs: list[str]


class Month(TypedDict):
    adopted: bool  # LogPPJ wrote it, so it is kept as it is.
    parts: dict[str, int]  # Log -> bytes, in the order of the processed file.
    carried: Counts | None
    counted: Counts | None  # Those behind the files in aggregated/.
    stale: bool
    spare: str | None  # A second link to a processed file that is not yet aggregated.
    forgone: list[str]  # Logs that a forced rebuild did without.


def blank_month(adopted: bool = False) -> Month:
    return Month(
        adopted=adopted, parts={}, carried=None, counted=None, stale=False, spare=None, forgone=[]
    )


def carried_logs(month: Month) -> list[str]:
    return month["carried"]["logs"] if month["carried"] else []


def held_logs(month: Month) -> set[str]:
    return {*month["parts"], *carried_logs(month)}


def logs_by_month(logs: Mapping[str, Log]) -> defaultdict[str, set[str]]:
    result = defaultdict(set)
    for content, log in logs.items():
        for month in log["months"]:
            result[month].add(content)
    return result


def foreign_file(name: str, month: Month) -> str | None:
    """Return what is wrong, if a month's processed file is not the one that the ledger knows."""
    path = layout.processed(name)
    if not os.path.exists(path) or os.path.getsize(path) == sum(month["parts"].values()):
        return None
    return f"{path} is not the file that logpp wrote; move it away, or use --rebuild {name}"


def read_record(path: str) -> dict[str, Any]:
    """Read one of the base's JSON files. One that is not there is empty."""
    try:
        with open(path, "rb") as file:
            record: dict[str, Any] = json.load(file)
        version = record["format"]
    except FileNotFoundError:
        return {}
    except (ValueError, KeyError, TypeError) as error:
        raise LogppError(f"{path}: damaged; restore it from a backup") from error
    if version != FORMAT:
        raise LogppError(f"{path}: format {version} is from a later logpp; upgrade this one")
    return record


def write_record(path: str, **record: object) -> None:
    write_file(path, [json.dumps({"format": FORMAT, **record}).encode(), b"\n"])


class Ledger:
    def __init__(self) -> None:
        record = read_record(layout.LEDGER)
        try:
            self.names: dict[str, Name] = record["names"] if record else {}
            self.logs: dict[str, Log] = record["logs"] if record else {}
            self.months: dict[str, Month] = record["months"] if record else {}
        except KeyError as error:
            raise LogppError(f"{layout.LEDGER}: damaged; restore it from a backup") from error
        self.failed: dict[str, Failure] = record.get("failed", {})
        self.generation: int = record.get("generation", 0)
        self._moves: list[Move] = record.get("moves", [])
        self._on_disk = layout.months_on_disk()

    @classmethod
    def recovered(cls) -> "Ledger":
        """Open it for change, finishing or sweeping away what an earlier step left."""
        ledger = cls()
        if ledger._moves:
            ledger._finish_moves()
        ledger._sweep()
        for name, month in ledger.months.items():
            path = layout.processed(name)
            if month["spare"] and not os.path.lexists(path):
                with suppress(OSError):
                    os.makedirs("processed", exist_ok=True)
                    os.link(f"{layout.COUNTS}/{month['spare']}", path)
        ledger._on_disk = layout.months_on_disk()
        return ledger

    @cached_property
    def wanted(self) -> defaultdict[str, set[str]]:
        """The logs that have events for each month."""
        return logs_by_month(self.logs)

    def month_names(self) -> list[str]:
        with_events = (name for name, logs in self.wanted.items() if logs)
        return sorted({*self.months, *self._on_disk, *with_events})

    def month(self, name: str) -> Month:
        """Return a copy of a month's entry, as it stands with the files that are there now."""
        if name not in self.months:
            return blank_month(adopted=name in self._on_disk)
        month: Month = json.loads(json.dumps(self.months[name]))
        if not os.path.exists(layout.processed(name)):
            month["parts"] = {}
            if month["counted"] and self.wanted[name].issuperset(month["counted"]["logs"]):
                month["carried"] = month["counted"]
        return month

    def missing(self, name: str, month: Month) -> set[str]:
        """Return the logs whose events a month should hold and does not."""
        return set() if month["adopted"] else self.wanted[name] - held_logs(month)

    def days(self, name: str, logs: Iterable[str]) -> dict[str, int]:
        days: defaultdict[str, int] = defaultdict(int)
        for content in logs:
            for day, events in self.logs[content]["months"][name]["days"].items():
                days[day] += events
        return dict(days)

    def fresh_name(self, month: str) -> str:
        """Return a name for ledger/counts that no committed entry uses."""
        os.makedirs(layout.COUNTS, exist_ok=True)
        return f"{month}.{self.generation + 1}"

    def commit(self, moves: Iterable[Move] = ()) -> None:
        """Record the present state, and give these synced drafts their final names."""
        self.generation += 1
        self._moves = list(moves)
        self._sync_directories(layout.COUNTS)
        self._write()
        if self._moves:
            self._finish_moves()
        self._sweep()

    def _write(self) -> None:
        write_record(
            layout.LEDGER,
            generation=self.generation,
            moves=self._moves,
            failed=self.failed,
            months=self.months,
            names=self.names,
            logs=self.logs,
        )

    def _finish_moves(self) -> None:
        for draft, target in self._moves:
            if draft is None:
                remove(target)
            elif os.path.lexists(draft):
                os.replace(draft, target)
        self._sync_directories()
        self._moves = []
        self._write()

    def _sync_directories(self, *others: str) -> None:
        for directory in {*others, *(os.path.dirname(target) for _, target in self._moves)}:
            with suppress(FileNotFoundError):
                sync(directory)

    def _sweep(self) -> None:
        used = {month["spare"] for month in self.months.values()}
        for month in self.months.values():
            used.update(kept["directory"] for kept in (month["carried"], month["counted"]) if kept)
        for name in layout.entries(layout.COUNTS):
            if name not in used:
                layout.discard(f"{layout.COUNTS}/{name}")
