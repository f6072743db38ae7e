"""Entering newly read logs in the book: their names, and an id for each line.

This decides which lines count. It writes nothing, and plans.py then brings the months in line.
"""

from collections import defaultdict
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple, TypeAlias

from logpp_filters.store import cut_lines, ranges
from logpp_filters.store.logs import by_prints, counted_ids, is_forgotten, labels
from logpp_filters.store.migration import Undecided, give_prints, old_logs, repairs_old_log
from logpp_filters.store.names import is_named_by, stem, unrotated
from logpp_filters.store.overlap import MONITORED, Match, Matching
from logpp_filters.store.prints import part_kept
from logpp_filters.store.ranges import Ranges, Span
from logpp_filters.store.reading import Reading
from logpp_filters.store.records import Book, Log, Name
from logpp_filters.store.repairs import replaced_lines
from logpp_filters.store.shares import Events, batches, count_events
from logpp_filters.store.stretches import Stretch, find_stretches
from logpp_filters.streams.errors import plural

_Found: TypeAlias = Mapping[str, Sequence[Stretch]]


class _Repair(NamedTuple):
    key: str  # Of the earlier version.
    lines: Ranges  # Those of it that count only if the repair has them.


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
        self._holders = keys | {
            name: entry["log"]
            for name, entry in book["names"].items()
            if name not in readings and around.stamps.get(name) == entry["stamp"]
            if entry["log"] and not entry["empty"]
        }
        self._present = set(self._holders.values())
        self._by_stem: defaultdict[str, list[str]] = defaultdict(list)
        for key in reversed(self._logs):
            for own in self._logs[key]["names"]:
                self._by_stem[stem(own)].append(key)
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
        stretches = self._stretches[key].items()
        found = {k: s for k, s in stretches if k in self._logs and k not in self._repaired}
        namesakes = self._namesakes(name, reading)
        try:
            repair = self._repair(name, log, reading, found, namesakes)
            versions = self._versions(repair, namesakes) if repair else []
            matching = self._matching(name, log, reading, found, versions)
        except Undecided as undecided:
            self.refused[name] = str(undecided)
            return
        spans = [span for match in matching.matches for span in self._known_spans(match)]
        known = [[match.stretch.line, match.stretch.stop] for match in matching.matches]
        void = self._mend_cut_lines(name, reading, matching, versions, namesakes)
        fresh = ranges.minus([[0, log["lines"]]], ranges.union([*known, *void]))
        for start, stop in fresh:
            spans.append(Span(start, self._book["next_id"], stop - start))
            self._book["next_id"] += stop - start
        log["spans"] = ranges.joined(spans)
        if repair:
            self._replace(repair, versions, name, log)
        else:
            grown = [
                k for k in {m.other for m in matching.matches} if self._has_grown(k, found[k], name)
            ]
            self._inherit(name, log, namesakes, sorted(grown))
        if reading["rejections"] and fresh:
            self.notes.append(reading["rejections"])
        self._logs[key], self._labels[key] = log, name

    def _repair(
        self, name: str, log: Log, reading: Reading, found: _Found, namesakes: Sequence[str]
    ) -> _Repair | None:
        """The latest log of this name whose lines it mostly has is its earlier version."""
        for key in dict.fromkeys([*(k for k in self._last(name) if k in found), *namesakes]):
            old = self._logs[key]
            if not self._is_separate(name) and repairs_old_log(self._book, key, reading):
                return _Repair(key, [[0, old["lines"]]])
            # Two small logs may have little else than the same header.
            if not _items(reading, ranges.union([s.line, s.stop] for s in found.get(key, ()))):
                continue
            lines = replaced_lines(log, old, found[key], partial(_items, reading))
            if lines is None and 2 * max(s.length for s in found[key]) > old["lines"]:
                return None
            if lines is None or part_kept(old, log) <= 0.5:
                continue
            if key in namesakes:
                return _Repair(key, lines)
            if key in self._present:
                self.notes.append(
                    f"{name}: warning: it is changed inside, but another file still holds its "
                    "earlier version, so the lines of both count; logpp forget withdraws that file"
                )
            break
        return None

    def _versions(self, repair: _Repair, namesakes: Sequence[str]) -> list[str]:
        """Return the repaired log, and those before it under its name that have lines of it."""
        ids = ranges.ids_of(self._logs[repair.key]["spans"])
        shared = {k: ranges.common(ranges.ids_of(self._logs[k]["spans"]), ids) for k in namesakes}
        return [key for key in namesakes if key == repair.key or shared[key]]

    def _matching(
        self, name: str, log: Log, reading: Reading, found: _Found, versions: Sequence[str]
    ) -> Matching:
        names = {key: [name, *self._logs[key]["names"]] for key in found}
        separate = {key for key in found if any(map(self._is_separate, names[key]))}
        matching = Matching(log, self._logs, partial(_items, reading))
        matching.find(found, versions, separate)
        if counted := sorted(
            self._labels[k] for k in matching.tangled if not is_forgotten(self._logs[k])
        ):
            more = f" and {plural(len(counted) - 3, 'other log')}" if counted[3:] else ""
            raise Undecided(
                f"it has lines of {', '.join(counted[:3])}{more}, too mixed with others to tell "
                "them apart; remove it, or forget what it repeats, or list it as `separate` in "
                "logpp.toml if they only look alike"
            )
        if matching.tangled:
            log["mixes"] = sorted(matching.tangled)
        return matching

    def _is_separate(self, name: str) -> bool:
        return is_named_by(name, self._around.separate)

    def _namesakes(self, name: str, reading: Reading) -> list[str]:
        """Return the logs that had this name, and that no file holds any more, the latest first.

        A log without prints that starts as this one does is as likely to be an earlier version.
        """
        old = old_logs(self._book) if reading["starts_like"] else {}
        alike = [key for key in reading["starts_like"] if key in old]
        named = [
            k for k in [*self._last(name), *self._by_stem[stem(name)]] if k not in self._present
        ]
        return [key for key in dict.fromkeys([*named, *alike]) if key not in self._leaving]

    def _last(self, name: str) -> list[str]:
        entry = self._book["names"].get(name)
        return [entry["log"]] if entry and entry["log"] else []

    def _known_spans(self, match: Match) -> list[Span]:
        stretch = match.stretch
        spans = ranges.at_lines(self._logs[match.other]["spans"], [stretch.other_range])
        return [s._replace(line=s.line + stretch.line - stretch.other_line) for s in spans]

    def _mend_cut_lines(
        self,
        name: str,
        reading: Reading,
        matching: Matching,
        versions: Collection[str],
        namesakes: Sequence[str],
    ) -> list[list[int]]:
        """Let a whole line take the place of its part. Return the lines that must not count."""
        log, matches = reading["log"], [m for m in matching.matches if m.other not in versions]

        def has_event(line: int) -> bool:
            return any(count_events(s["frames"], [[line, line + 1]]) for s in reading["shares"])

        def is_start_cut(key: str, line: int) -> bool:
            if not matching.is_free(0) or not has_event(0):
                return False
            files = (own for own in self._logs[key]["names"] if self._holders.get(own) == key)
            texts = (self._around.line_texts(own, [line]).get(line, b"") for own in files)
            return next((cut_lines.is_part(log, 0, text) for text in texts), True)

        parts = [
            p
            for p in cut_lines.known_parts(log, self._logs, matches, namesakes)
            if has_event(p.line)
        ]
        texts = self._around.line_texts(name, [part.line for part in parts]) if parts else {}
        for key, own, line in parts:
            other = self._logs[key]
            if cut_lines.is_part(other, own, texts.get(line, b"")):
                ids = ranges.ids_of(ranges.at_lines(other["spans"], [[own, own + 1]]))
                self._take_out(name, ids, self._logs.keys())
        void = cut_lines.own_parts(log, self._logs, matches, is_start_cut)
        return [[line, line + 1] for line in void if matching.is_free(line)]

    def _take_out(self, name: str, ids: Ranges, keys: Iterable[str]) -> None:
        for log in map(self._logs.__getitem__, keys):
            if gone := [s for span in log["spans"] for s in ranges.with_ids([span], ids)]:
                kept = ranges.minus([[0, log["lines"]]], ranges.lines_of(gone))
                log["spans"] = ranges.at_lines(log["spans"], kept)
        self.replaced_by[name] = ranges.union([*self.replaced_by.get(name, []), *ids])

    def _replace(self, repair: _Repair, versions: Sequence[str], name: str, log: Log) -> None:
        old, ids = self._logs[repair.key], ranges.ids_of(log["spans"])
        replaced = ranges.ids_of(ranges.at_lines(old["spans"], repair.lines))
        self._take_out(name, ranges.minus(replaced, ids), versions)
        self._repaired.add(repair.key)
        self._leaving.update(k for k in versions if not self._has_more(k, ids))
        before, now = (sum(version["days"].values()) for version in (old, log))
        note = f"{name}: repaired: its {plural(now, 'event')} replace the {before:,} of its "
        note += f"earlier version{', which was forgotten' if is_forgotten(old) else ''}"
        if repair.key not in self._leaving and not is_forgotten(old):
            note += ", but for those that have rolled off its end"
        self.notes.append(note)

    def _has_more(self, key: str, ids: Ranges) -> bool:
        return bool(ranges.minus(ranges.ids_of(self._logs[key]["spans"]), ids))

    def _has_grown(self, key: str, stretches: Sequence[Stretch], name: str) -> bool:
        """Say whether the new log is the other one's file, longer, and maybe rotated as well."""
        old, (line, other_line, length) = self._logs[key], min(stretches)
        whole = length >= old["lines"] - bool(old["open_size"])
        if key in self._present or line or other_line or not whole:
            return False
        return unrotated(name) in map(unrotated, old["names"])

    def _inherit(self, name: str, log: Log, namesakes: Sequence[str], grown: Sequence[str]) -> None:
        """What was forgotten of a file stays so, however the file grows or is cut."""
        for old in (self._logs[key] for key in dict.fromkeys([*grown, *namesakes[:1]])):
            ids = ranges.ids_of(ranges.at_lines(old["spans"], old["withheld"]))
            if lines := ranges.lines_of(ranges.with_ids(log["spans"], ids)):
                log["withheld"] = ranges.union([*log["withheld"], *lines])
                if is_forgotten(old):
                    self.notes.append(
                        f"{name}: it has changed, and {plural(ranges.size(lines), 'line')} of it "
                        f"stay forgotten; logpp forget --undo BASE {name} counts them"
                    )
        for key in grown:
            if not self._has_more(key, ranges.ids_of(log["spans"])):
                log["names"] = [*self._logs[key]["names"], *log["names"]]
                self._leaving.add(key)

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
            if old["days"] == log["days"] and not ranges.common(ranges.ids_of(old["spans"]), ids):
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


def _items(reading: Reading, lines: Ranges) -> set[bytes]:
    items: set[bytes] = set()
    for share in reading["shares"]:
        for batch in batches(Events.of(share), lines):
            items.update(event.split(b"\t")[1] for event in batch.events.splitlines())
            if len(items) > MONITORED:
                return items
    return items
