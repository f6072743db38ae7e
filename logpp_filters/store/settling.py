"""Entering newly read logs in the book: their names, and an id for each line.

This decides which lines count. It writes nothing, and plans.py then brings the months in line.
"""

import os
from collections.abc import Callable, Collection, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from logpp_filters.store import ranges
from logpp_filters.store.engine import line_prints
from logpp_filters.store.logs import by_prints, counted_ids, is_forgotten, labels
from logpp_filters.store.migration import Undecided, give_prints, old_logs, repairs_old_log
from logpp_filters.store.names import is_named_by
from logpp_filters.store.overlap import Match, Matching, Tangled, is_repair
from logpp_filters.store.prints import raw_prints
from logpp_filters.store.ranges import Ranges, Span
from logpp_filters.store.reading import Reading
from logpp_filters.store.records import Book, Log, Name
from logpp_filters.store.shares import Events, batches, count_events
from logpp_filters.store.stretches import find_stretches
from logpp_filters.streams.errors import plural

_COMPRESSED = (".gz", ".bz2", ".xz")
_ENOUGH_ITEMS = 8


class Surroundings(NamedTuple):
    stamps: Mapping[str, str]  # Of every log file that is there now, by name.
    separate: Sequence[str]  # Patterns of names.
    line_texts: Callable[[str, Sequence[int]], dict[int, bytes]]


def give_name(book: Book, name: str, stamp: str, key: str) -> None:
    book["names"][name] = Name(stamp=stamp, log=key, empty=False)
    log = book["logs"][key]
    log["names"] = [*(other for other in log["names"] if other != name), name]


class Settlement:
    """Changes the book that it is given. If any log is refused, that book must be thrown away."""

    def __init__(self, book: Book, readings: Mapping[str, Reading], around: Surroundings) -> None:
        self._book, self._logs, self._around = book, book["logs"], around
        self._labels = labels(book)
        self.notes: list[str] = []
        self.refused: dict[str, str] = {}
        self.replaced_by: dict[str, Ranges] = {}  # A file's name, and the ids that it takes out.

        for reading in readings.values():
            give_prints(book, reading)
        known = by_prints(book)
        keys = {name: known.get(r["key"], r["key"]) for name, r in readings.items()}
        new: dict[str, str] = {}
        # Parts come before wholes, so that a line that two parts share counts once in their join.
        for name in sorted(readings, key=lambda name: (readings[name]["log"]["lines"], name)):
            if readings[name]["log"]["lines"] and keys[name] not in self._logs:
                new.setdefault(keys[name], name)
        self._present = {
            entry["log"]
            for name, entry in book["names"].items()
            if name not in readings and around.stamps.get(name) == entry["stamp"]
            if not entry["empty"]
        }.union(keys.values())
        logs = {key: readings[name]["log"] for key, name in new.items()}
        self._stretches = find_stretches({**self._logs, **logs}, new)
        self._leaving: set[str] = set()
        self._repaired: set[str] = set()
        for key, name in new.items():
            self._enter(key, name, readings[name])
        for name, reading in readings.items():
            if keys[name] in self._logs:
                self._name(name, keys[name], reading, is_new=keys[name] in new)
        self._drop_leaving()
        for name, reading in readings.items():
            if not reading["log"]["lines"]:
                self._name_empty(name)

    def _enter(self, key: str, name: str, reading: Reading) -> None:
        log: Log = {**reading["log"], "names": [name]}
        found = {k: s for k, s in self._stretches[key].items() if k in self._logs}
        separate = is_named_by(name, self._around.separate)
        try:
            repaired = [
                other
                for other in self._namesakes(name, reading)
                if (other in found and is_repair(log, self._logs[other], found[other]))
                or (not separate and repairs_old_log(self._book, other, reading))
            ]
            found = {k: s for k, s in found.items() if k not in self._repaired}
            matching = Matching(log, self._logs, partial(_items, reading))
            matching.find(found, repaired, separate)
        except Tangled as tangled:
            self.refused[name] = (
                f"it has lines of {self._labels[tangled.args[0]]}, too mixed with others to tell "
                "them apart; remove it, or forget that log, or list it as `separate` in "
                "logpp.toml if they only look alike"
            )
            return
        except Undecided as undecided:
            self.refused[name] = str(undecided)
            return
        spans = [span for match in matching.matches for span in self._known_spans(match)]
        known = [[match.stretch.line, match.stretch.stop] for match in matching.matches]
        void = self._mend_cut_lines(name, reading, matching, repaired)
        fresh = ranges.minus([[0, log["lines"]]], ranges.union([*known, *void]))
        for start, stop in fresh:
            spans.append(Span(start, self._book["next_id"], stop - start))
            self._book["next_id"] += stop - start
        log["spans"] = ranges.joined(spans)
        for other in repaired:
            self._replace(other, name, log)
        for match in matching.matches:
            if match.other not in repaired and self._has_grown(match, name):
                self._inherit(match, log)
        if reading["rejections"] and fresh:
            self.notes.append(reading["rejections"])
        self._logs[key], self._labels[key] = log, name

    def _namesakes(self, name: str, reading: Reading) -> list[str]:
        """Return the logs that had this name, and that no file holds any more.

        A log without prints that starts as this one does is as likely to be an earlier version.
        """
        gone = (key for key in self._logs.keys() - self._present if key not in self._leaving)
        stem = _stem(name)
        named = {key for key in gone if stem in map(_stem, self._logs[key]["names"])}
        return sorted(
            named | (old_logs(self._book).keys() & reading["starts_like"]) - self._leaving
        )

    def _known_spans(self, match: Match) -> list[Span]:
        stretch = match.stretch
        lines = [[stretch.other_line, stretch.other_stop]]
        spans = ranges.at_lines(self._logs[match.other]["spans"], lines)
        return [s._replace(line=s.line + stretch.line - stretch.other_line) for s in spans]

    def _mend_cut_lines(
        self, name: str, reading: Reading, matching: Matching, repaired: Collection[str]
    ) -> list[list[int]]:
        """Let a whole line take the place of its cut start. Return lines that must not count."""
        log, void, cut = reading["log"], [], {}
        for key, stretch in matching.matches:
            other = self._logs[key]
            if key in repaired or stretch.other_stop == other["lines"]:
                continue
            if other["open_size"] and stretch.other_stop == other["lines"] - 1:
                cut[key] = stretch.stop
            if log["open_size"] and stretch.stop == log["lines"] - 1:
                is_shorter = key not in cut or log["open_size"] < other["open_size"]
                if is_shorter and matching.is_free(stretch.stop):
                    void.append([stretch.stop, log["lines"]])
        cut = {key: line for key, line in cut.items() if line < log["lines"]}
        texts = self._around.line_texts(name, list(cut.values())) if cut else {}
        for key, line in cut.items():
            other = self._logs[key]
            last = [[other["lines"] - 1, other["lines"]]]
            start = texts.get(line, b"")[: other["open_size"]]
            if line_prints(start) != raw_prints(other, *last[0]):
                continue
            if any(count_events(s["frames"], [[line, line + 1]]) for s in reading["shares"]):
                self._take_out(name, ranges.ids_of(ranges.at_lines(other["spans"], last)))
        return void

    def _take_out(self, name: str, ids: Ranges) -> None:
        for log in self._logs.values():
            if gone := [s for span in log["spans"] for s in ranges.with_ids([span], ids)]:
                kept = ranges.minus([[0, log["lines"]]], ranges.lines_of(gone))
                log["spans"] = ranges.at_lines(log["spans"], kept)
        self.replaced_by[name] = ranges.union([*self.replaced_by.get(name, []), *ids])

    def _replace(self, key: str, name: str, log: Log) -> None:
        old = self._logs[key]
        self._leaving.add(key)
        self._repaired.add(key)
        ids = ranges.ids_of(old["spans"])
        self.replaced_by[name] = ranges.union([*self.replaced_by.get(name, []), *ids])
        before, now = (sum(version["days"].values()) for version in (old, log))
        self.notes.append(
            f"{name}: repaired: its {plural(now, 'event')} replace the {before:,} of its earlier "
            f"version{', which was forgotten' if is_forgotten(old) else ''}"
        )

    def _has_grown(self, match: Match, name: str) -> bool:
        """Say whether the new log is the other one's file, longer, and maybe rotated as well."""
        old = self._logs[match.other]
        whole = match.stretch.length >= old["lines"] - bool(old["open_size"])
        if match.other in self._present or match.stretch[:2] != (0, 0) or not whole:
            return False
        stems = tuple(os.path.basename(_stem(earlier)) for earlier in old["names"])
        return os.path.basename(name).startswith(stems)

    def _inherit(self, match: Match, log: Log) -> None:
        old = self._logs[match.other]
        log["withheld"] = max(log["withheld"], min(old["withheld"], log["lines"]))
        if not ranges.minus(ranges.ids_of(old["spans"]), ranges.ids_of(log["spans"])):
            log["names"] = [*old["names"], *log["names"]]
            self._leaving.add(match.other)

    def _name(self, name: str, key: str, reading: Reading, is_new: bool) -> None:
        log, before = self._logs[key], self._book["names"].get(name)
        log["salvaged"] = log["salvaged"] and reading["log"]["salvaged"]
        if before and before["log"] == key:
            self._book["names"][name] = Name(stamp=self._around.stamps[name], log=key, empty=False)
            return
        if is_forgotten(log) and not is_new:
            self.notes.append(
                f"{name}: not counted, as it is {self._labels[key]}, which was forgotten; "
                "logpp forget --undo takes that back"
            )
        old = self._logs.get(before["log"] or "") if before else None
        if is_new and old and before and before["log"] not in self._leaving | self._present:
            ids = ranges.ids_of(log["spans"])
            if old["days"] == log["days"] and ranges.minus(ranges.ids_of(old["spans"]), ids):
                self.notes.append(
                    f"{name}: warning: it has as many events each day as its earlier version, but "
                    "other lines, so both are counted; if it replaces that, run: logpp forget BASE "
                    f"{name}@{str(before['log'])[:8]}"
                )
        give_name(self._book, name, self._around.stamps[name], key)

    def _drop_leaving(self) -> None:
        for key in self._leaving:
            del self._logs[key]
        names = self._book["names"]
        for name in [name for name, entry in names.items() if entry["log"] in self._leaving]:
            del names[name]

    def _name_empty(self, name: str) -> None:
        book = self._book
        before = book["names"].get(name)
        key = before["log"] if before else None
        if key:
            present = counted_ids(self._logs[k] for k in self._present if k in self._logs)
            if not ranges.minus(counted_ids([self._logs[key]]), present):
                key = None if not is_forgotten(self._logs[key]) else key
            elif name not in book["told_empty"]:
                book["told_empty"].append(name)
                self.notes.append(
                    f"{name}: it is empty now, and what it held stays counted; "
                    f"logpp forget BASE {name} withdraws a log"
                )
        book["names"][name] = Name(stamp=self._around.stamps[name], log=key, empty=True)


def _stem(name: str) -> str:
    stem, suffix = os.path.splitext(name)
    return stem if suffix.lower() in _COMPRESSED else name


def _items(reading: Reading, lines: Ranges) -> set[bytes]:
    items: set[bytes] = set()
    for share in reading["shares"]:
        for batch in batches(Events.of(share), lines):
            items.update(event.split(b"\t")[1] for event in batch.events.splitlines())
            if len(items) > _ENOUGH_ITEMS:
                return items
    return items
