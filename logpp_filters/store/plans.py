"""What a month must do to hold the lines that the book says count. This writes nothing.

A month adds what it lacks from the logs that are there. It takes lines out by counting their
events again with a minus sign. If those events are gone, it starts afresh from the logs.
"""

import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from logpp_filters.store import layout, ranges
from logpp_filters.store.logs import held_ids
from logpp_filters.store.ranges import Ranges, Span
from logpp_filters.store.records import Book, Piece
from logpp_filters.store.shares import Events, count_events


class Addition(NamedTuple):
    log: str
    spans: Sequence[Span]


class Cut(NamedTuple):
    """Lines to take out of a piece. Their events come from `source`, or else from `again`."""

    number: int  # The piece's place in its month.
    lines: Ranges
    source: Events | str | None
    again: Addition | None = None


@dataclass
class Plan:
    month: str
    pieces: list[Piece]  # Those it has now, less the lines that leave and have no event here.
    starts: list[int]  # Of each in the processed file.
    afresh: bool = False
    cuts: list[Cut] = field(default_factory=list)
    additions: list[Addition] = field(default_factory=list)
    leaving: Ranges = ()
    lacking: list[str] = field(default_factory=list)  # Logs that it needs, and that are gone.

    @property
    def logs(self) -> set[str]:
        return {a.log for a in (*self.additions, *(cut.again for cut in self.cuts)) if a}


def processed_path(month: str) -> str | None:
    return next(filter(os.path.exists, (layout.processed(month), layout.aside(month))), None)


def foreign_file(month: str, pieces: Sequence[Piece]) -> str | None:
    """Return what is wrong, if a month's processed file is not the one that the ledger knows."""
    path = layout.processed(month)
    try:
        if os.path.getsize(path) == sum(piece["size"] for piece in pieces):
            return None
    except FileNotFoundError:
        return None
    return f"{path} is not the file that logpp wrote; move it away, or use --rebuild {month}"


class Planner:
    def __init__(
        self,
        book: Book,
        needed: Mapping[str, Mapping[str, Sequence[Span]]],
        wanted: Ranges,
        available: Collection[str],
        changed_rules: Collection[str],
    ) -> None:
        """`changed_rules` are months whose logs, read again, do not give the events they gave."""
        self._book, self._needed, self._wanted = book, needed, wanted
        self._available, self._changed_rules = available, changed_rules

    def plan(self, month: str, afresh: bool) -> Plan:
        plan = self._start(month)
        plan.leaving = ranges.minus(held_ids(plan.pieces), self._wanted)
        kept = None if afresh else self._cut(plan)
        if kept is not None:
            self._add(plan, kept)
            # A piece that goes whole may take lines with it that only a missing log could bring.
            lost = ranges.minus(ranges.common(held_ids(plan.pieces), self._wanted), kept)
            if not self._lacking(plan, lost):
                return plan
        plan.afresh, plan.cuts, plan.additions = True, [], []
        self._add(plan, [])
        held = ranges.common(held_ids(plan.pieces), self._wanted)
        plan.lacking = self._lacking(plan, self._wanted if afresh else held)
        return plan

    def _start(self, month: str) -> Plan:
        pieces = [piece.copy() for piece in self._book["pieces"].get(month, [])]
        starts, start = [], 0
        for piece in pieces:
            piece["size"] *= os.path.exists(layout.processed(month))
            starts.append(start)
            start += piece["size"]
        return Plan(month, pieces, starts)

    def _cut(self, plan: Plan) -> Ranges | None:
        """Plan the cuts, and return the ids that then stay. None means that it cannot be done."""
        kept: list[Sequence[int]] = []
        for number, piece in enumerate(plan.pieces):
            lines = ranges.lines_of(ranges.with_ids(piece["spans"], plan.leaving))
            every, frames = ranges.lines_of(piece["spans"]), piece["frames"]
            rest = ranges.at_lines(piece["spans"], ranges.minus(every, lines))
            events = Events(
                layout.processed(plan.month), plan.starts[number], piece["size"], frames
            )
            if not lines or not piece["days"] or (frames and not count_events(frames, lines)):
                piece["spans"] = rest
            elif piece["size"] and frames:
                plan.cuts.append(Cut(number, lines, events))
            elif piece["size"] or "event" in piece:
                plan.cuts.append(Cut(number, every, piece.get("event", events)))
                continue
            elif plan.month not in self._changed_rules and (again := self._again(piece)):
                plan.cuts.append(Cut(number, every, None, again))
                continue
            else:
                return None
            kept += rest
        return ranges.ids_of(kept)

    def _again(self, piece: Piece) -> Addition | None:
        """Find a log that is there and has all the lines of a piece."""
        ids = ranges.ids_of(piece["spans"])
        for key in sorted(self._available):
            spans = ranges.with_ids(self._book["logs"][key]["spans"], ids)
            if ranges.ids_of(spans) == ids:
                return Addition(key, spans)
        return None

    def _add(self, plan: Plan, held: Ranges) -> None:
        logs = self._needed.get(plan.month, {})
        missing = ranges.minus(ranges.ids_of([s for spans in logs.values() for s in spans]), held)
        # In the order of names, so that the processed file does not depend on what came first.
        for key in sorted(logs, key=lambda key: self._book["logs"][key]["names"][-1]):
            if (
                missing
                and key in self._available
                and (spans := ranges.with_ids(logs[key], missing))
            ):
                plan.additions.append(Addition(key, spans))
                missing = ranges.minus(missing, ranges.ids_of(spans))

    def _lacking(self, plan: Plan, ids: Ranges) -> list[str]:
        added = ranges.ids_of([span for addition in plan.additions for span in addition.spans])
        lost = ranges.minus(ids, added)
        logs = self._needed.get(plan.month, {})
        return [key for key, spans in logs.items() if lost and ranges.with_ids(spans, lost)]
