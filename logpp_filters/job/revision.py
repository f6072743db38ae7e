"""What a set of newly read logs does to the ledger. This decides, and writes nothing."""

import os
from collections import defaultdict
from collections.abc import Collection, Container, Mapping
from typing import NamedTuple

from logpp_filters.job import layout
from logpp_filters.job.arrivals import Arrival
from logpp_filters.job.ledger import (
    Ledger,
    Log,
    Month,
    Name,
    blank_month,
    carried_logs,
    foreign_file,
    held_logs,
    logs_by_month,
)
from logpp_filters.streams.errors import plural

_COMPRESSED = (".gz", ".bz2", ".xz")
_ENOUGH_TO_REBUILD = 0.9


class Reading(NamedTuple):
    """A log whose events are staged in `directory`."""

    arrival: Arrival
    content: str
    log: Log
    directory: str
    notes: list[str]


class Part(NamedTuple):
    path: str
    start: int
    size: int


def other_spellings(name: str, present: Container[str]) -> list[str]:
    """Return the names that a log had, or will have, under another compression, if now absent."""
    stem, suffix = os.path.splitext(name)
    stem = stem if suffix in _COMPRESSED else name
    return [stem + end for end in ("", *_COMPRESSED) if stem + end not in present]


def revise(
    ledger: Ledger,
    readings: Mapping[str, Reading],
    present: Mapping[str, str],
    rebuild: Collection[str],
    force: bool,
) -> "Revision":
    """Return the revision that takes all the readings that can be taken.

    `present` has the stamp of each log that is there now.
    """
    refused: dict[str, str] = {}
    while True:
        taken = {name: readings[name] for name in sorted(readings) if name not in refused}
        revision = Revision(ledger, taken, present, rebuild, force)
        if not revision.refused:
            revision.refused = refused
            return revision
        refused |= revision.refused


class Revision:
    """The ledger's new names and logs, its changed months, and those months' new files."""

    def __init__(
        self,
        ledger: Ledger,
        readings: Mapping[str, Reading],
        present: Mapping[str, str],
        rebuild: Collection[str],
        force: bool,
    ) -> None:
        self._ledger, self._readings, self._present = ledger, readings, present
        self.names, self.logs = dict(ledger.names), dict(ledger.logs)
        self.available = {reading.content: reading for reading in readings.values()}
        self.months: dict[str, Month] = {}
        self.files: dict[str, dict[str, Part]] = {}
        self.notes: list[str] = []
        self.refused: dict[str, str] = {}
        self.refused_rebuilds: list[str] = []

        self._withdrawn = self._rename()
        for content in self._withdrawn:
            del self.logs[content]
        self._add_logs()
        self.wanted = logs_by_month(self.logs)
        touched = {name for content in self._withdrawn for name in ledger.logs[content]["months"]}
        touched.update(name for reading in readings.values() for name in reading.log["months"])
        for name in sorted({*touched, *rebuild}):
            month = ledger.month(name)
            if name in rebuild and self._may_rebuild(name, month, force):
                month = blank_month()
                month["forgone"] = sorted(self.wanted[name] - self.available.keys())
                self._fill(name, month, {}, changed=True)
            elif month["adopted"]:
                self._leave_out(name)
            else:
                self._update(name, month)

    def _rename(self) -> dict[str, Reading]:
        """Give the names their new contents. Return the contents replaced, and by what."""
        before = self._ledger.names
        holders = defaultdict(list)
        for name, entry in before.items():
            holders[entry["content"], entry["modified"]].append(name)
        replaced = {}
        for name, reading in self._readings.items():
            _, stamp, modified, _ = reading.arrival
            self.names[name] = Name(stamp=stamp, modified=modified, content=reading.content)
            if name in before and before[name]["content"] == reading.content:
                continue
            sources = holders[reading.content, modified]  # A rename keeps the time.
            # In rotation every file moves up one name, and the oldest was deleted, not replaced.
            rotated = any(
                self._present.get(source) not in (None, before[source]["stamp"])
                for source in sources
            )
            if name in before and not rotated:
                replaced[before[name]["content"]] = reading
            former = [source for source in sources if source not in self._present]
            for other in other_spellings(name, self._present):
                if other in before and self._continues(before[other]["content"], reading):
                    former.append(other)
                    replaced[before[other]["content"]] = reading
            for other in former:
                self.names.pop(other, None)
        held = {entry["content"] for entry in self.names.values()}
        return {content: heir for content, heir in replaced.items() if content not in held}

    def _continues(self, content: str, reading: Reading) -> bool:
        log, head = self._ledger.logs[content], reading.log["head"]
        grown = bool(head) and log["head"] == head and log["lines"] <= reading.log["lines"]
        return content == reading.content or grown

    def _add_logs(self) -> None:
        heads = {log["head"]: log["name"] for log in self.logs.values()}
        for name, reading in self._readings.items():
            if known := self.logs.get(reading.content):
                salvaged = known["salvaged"] and reading.log["salvaged"]
                self.logs[reading.content] = {**known, "salvaged": salvaged}
                continue
            self.logs[reading.content] = reading.log
            self.notes += reading.notes
            head = reading.log["head"]
            if head and (twin := heads.setdefault(head, name)) != name:
                self.notes.append(
                    f"{name}: warning: it starts like {twin} and then differs, and both are "
                    "counted; if one is a copy of the other, empty that one and run again"
                )

    def _leave_out(self, name: str) -> None:
        new = self.wanted[name] - self._ledger.logs.keys()
        if new:
            self.notes.append(
                f"{name}: left out {plural(self._events(name, new), 'line')}, as LogPPJ wrote "
                f"this month; --rebuild {name} redoes it from the logs"
            )

    def _events(self, name: str, logs: Collection[str]) -> int:
        return sum(sum(self.logs[log]["months"][name]["days"].values()) for log in logs)

    def _may_rebuild(self, name: str, month: Month, force: bool) -> bool:
        gone = self.wanted[name] - self.available.keys()
        events = self._events(name, self.wanted[name] - gone)
        problem = None
        if not events and not (force and self.wanted[name]):
            self.refused_rebuilds.append(f"{name}: not rebuilt: no log has lines for this month")
            return False
        if gone.difference(month["forgone"]):
            problem = f"it needs {self._listed(gone)}"
        elif month["adopted"] and events < _ENOUGH_TO_REBUILD * (theirs := _adopted_events(name)):
            problem = f"the logs hold only {events:,} of its {plural(theirs, 'event')}"
        if problem and not force:
            self.refused_rebuilds.append(
                f"{name}: not rebuilt: {problem}; put its logs back, or add --force"
            )
        return force or not problem

    def _update(self, name: str, month: Month) -> None:
        problem = foreign_file(name, month)
        parts, start = {}, 0
        for content, size in month["parts"].items():
            parts[content] = Part(layout.processed(name), start, size)
            start += size
        leaving = {old: heir for old, heir in self._withdrawn.items() if old in held_logs(month)}
        for old, heir in list(leaving.items()):
            share = heir.log["months"].get(name)
            same = share and share["content"] == self._ledger.logs[old]["months"][name]["content"]
            if same and heir.content not in held_logs(month):
                parts = {heir.content if log == old else log: part for log, part in parts.items()}
                _inherit(month, old, heir.content)
                self.months[name] = month
                del leaving[old]
        if leaving.keys() & carried_logs(month):
            gone = set(carried_logs(month)) - leaving.keys() - self.available.keys()
            for old in leaving.keys() & carried_logs(month) if gone else ():
                self._refuse(
                    leaving[old],
                    f"its earlier version stays counted, as {layout.processed(name)} was deleted "
                    f"and only {self._listed(gone)} could redo it; put back what is missing",
                )
            month["carried"] = None
        parts = {content: part for content, part in parts.items() if content not in leaving}
        self._fill(name, month, parts, changed=bool(leaving))
        if problem and name in self.files:
            arriving = (self.available[log] for log in parts.keys() - month["parts"].keys())
            for reading in (*leaving.values(), *arriving):
                self._refuse(reading, problem)

    def _fill(self, name: str, month: Month, parts: dict[str, Part], changed: bool) -> None:
        """Add the events that a month lacks and that are staged."""
        lacking = self.wanted[name].difference(parts, carried_logs(month))
        for content, reading in self.available.items():
            if content in lacking and name in reading.log["months"]:
                path = f"{reading.directory}/{name}.gz"
                parts[content] = Part(path, 0, os.path.getsize(path))
                shares = {**self.logs[content]["months"], name: reading.log["months"][name]}
                self.logs[content] = {**self.logs[content], "months": shares}
                changed = True
        if changed:
            self.months[name], self.files[name] = month, parts

    def _refuse(self, reading: Reading, cause: str) -> None:
        self.refused[reading.arrival.name] = f"{reading.arrival.name}: not counted: {cause}"

    def _listed(self, logs: Collection[str]) -> str:
        return listed_logs(self.logs, logs)


def listed_logs(logs: Mapping[str, Log], contents: Collection[str]) -> str:
    first = min(logs[content]["name"] for content in contents)
    return f"{first} and {plural(len(contents) - 1, 'other log')}" if len(contents) > 1 else first


def _inherit(month: Month, old: str, new: str) -> None:
    """A log's new version has the same events in this month, so it takes the old one's place."""
    month["parts"] = {new if log == old else log: size for log, size in month["parts"].items()}
    for kept in (month["carried"], month["counted"]):
        if kept:
            kept["logs"] = [new if log == old else log for log in kept["logs"]]


def _adopted_events(name: str) -> int:
    from logpp_filters.streams.lines import read_blocks

    if os.path.exists(totals := layout.aggregated(name, "day-all")):
        return sum(layout.day_totals(totals).values())
    path = layout.processed(name)
    return sum(block.count(b"\n") for block in read_blocks(path)) if os.path.exists(path) else 0
