"""Carrying out a month's plan: the siftings that it takes, and then its new pieces and runs."""

from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple

from xxhash import xxh3_128

from logpp_filters.store import layout, processed, ranges
from logpp_filters.store.files import Damaged
from logpp_filters.store.ledger import Ledger, Move
from logpp_filters.store.logs import total_days
from logpp_filters.store.plans import Addition, Cut, Plan
from logpp_filters.store.processed import Members
from logpp_filters.store.ranges import Ranges, Spans
from logpp_filters.store.reading import Reading
from logpp_filters.store.records import Book, Log, Piece, Run, blank_month
from logpp_filters.store.shares import Events, Share, Sifting, count_events


class ChangedRules(Exception):
    """A log that was read again does not give the events that this month has from it."""


class _Added(NamedTuple):
    spans: Spans
    suffix_list: str
    share: Share | int | None  # Or the number of the sifting that makes it. None has no events.


class _Cutting(NamedTuple):
    cut: Cut
    leaving: list[int]  # Numbers of siftings.
    staying: int | None


class Change:
    def __init__(self, plan: Plan, readings: Mapping[str, Reading]) -> None:
        """`readings` are by the key of their log."""
        self.plan, self._readings = plan, readings
        self.siftings: list[Sifting] = []
        self.sifted: Sequence[Share] = ()  # For the caller to fill.
        self._parts: list[Members] = []
        self._cuttings = {cut.number: self._cutting(cut) for cut in plan.cuts}
        self._added = [added for addition in plan.additions for added in self._adding(addition)]

    def verify(self) -> None:
        """Make sure that what is taken out is what was counted."""
        for number, (cut, leaving, staying) in self._cuttings.items():
            piece = self.plan.pieces[number]
            shares = [self.sifted[n] for n in (*leaving, staying) if n is not None]
            hashes = [share["events_hash"] for share in shares if share["days"]]
            same = total_days(share["days"] for share in shares) == piece["days"]
            if cut.again and not (same and hashes == [piece["events_hash"]]):
                raise ChangedRules(self.plan.month)
            if not same:
                raise Damaged(layout.processed(self.plan.month))

    def apply(self, ledger: Ledger, book: Book) -> None:
        """Put the month's new state in the ledger and the book."""
        name = self.plan.month
        before = ledger.months.get(name)
        month = blank_month() if self.plan.afresh or not before else before
        if self.plan.afresh and before and not before["adopted"]:
            month.update({"counts": before["counts"], "aggregated": before["aggregated"]})
            month["afresh"] = True
        pieces = []
        for piece, members in self._pieces(ledger, month["runs"]):
            if piece["spans"]:
                pieces.append(piece)
                self._parts += [members] if piece["size"] else []
        month["days"] = total_days(piece["days"] for piece in pieces)
        month["outcomes"] = all(piece["frames"] for piece in pieces if piece["days"])
        ledger.months[name], book["pieces"][name] = month, pieces
        if not pieces:
            del book["pieces"][name]
        if not month["days"]:
            del ledger.months[name]

    def draft(self, ledger: Ledger) -> list[Move]:
        """Write the processed file of the applied change, and return the moves that it needs."""
        name = self.plan.month
        gone = () if name in ledger.months else layout.KINDS
        moves = processed.draft(name, self._parts)
        return [*moves, *((None, layout.aggregated(name, kind)) for kind in gone)]

    def _pieces(self, ledger: Ledger, runs: list[Run]) -> Iterator[tuple[Piece, Members]]:
        def take_runs(share: Share, sign: int) -> None:
            runs.extend(Run(table=ledger.keep(run, "run"), sign=sign) for run in share["runs"])

        plan = self.plan
        for number, piece in enumerate([] if plan.afresh else plan.pieces):
            if number not in self._cuttings:
                yield (
                    piece,
                    Members(layout.processed(plan.month), plan.starts[number], piece["size"]),
                )
                continue
            _, leaving, staying = self._cuttings[number]
            for sifting in leaving:
                take_runs(self.sifted[sifting], -1)
            if staying is not None:
                rest = ranges.at_lines(piece["spans"], self.siftings[staying].lines)
                yield _piece(ledger, rest, piece["suffix_list"], self.sifted[staying])
        for spans, suffix_list, source in self._added:
            share = self.sifted[source] if isinstance(source, int) else source
            if share:
                take_runs(share, 1)
            yield _piece(ledger, spans, suffix_list, share)

    def _sift(self, source: Events | str, lines: Ranges, **how: bool) -> int:
        self.siftings.append(Sifting(self.plan.month, source, lines, **how))
        return len(self.siftings) - 1

    def _cutting(self, cut: Cut) -> _Cutting:
        piece = self.plan.pieces[cut.number]
        how = {"members": False, "counted": True, "outcomes": piece["frames"] is not None}
        if cut.again:
            shares, lines = self._shares(cut.again), ranges.lines_of(cut.again.spans)
            return _Cutting(cut, [self._sift(Events.of(s), lines, **how) for s in shares], None)
        assert cut.source
        leaving = self._sift(cut.source, cut.lines, **how)
        rest = ranges.minus(ranges.lines_of(piece["spans"]), cut.lines)
        staying = self._sift(cut.source, rest, members=True, counted=False) if rest else None
        return _Cutting(cut, [leaving], staying)

    def _adding(self, addition: Addition) -> Iterator[_Added]:
        reading = self._readings[addition.log]
        every = [[0, reading["log"]["lines"]]]
        last = [[every[0][1] - 1, every[0][1]]] if reading["log"]["open_size"] else []
        shares = {bool(share["event"]): share for share in self._shares(addition)}
        for is_open, part in ((False, ranges.minus(every, last)), (True, last)):
            if not (spans := ranges.at_lines(addition.spans, part)):
                continue
            share, lines = shares.get(is_open), ranges.lines_of(spans)
            chosen = sum(share["days"].values()) if share else 0
            if share and not _has_all(
                reading["log"], share, ranges.union([*lines, *([] if is_open else last)])
            ):
                chosen = count_events(share["frames"], lines)
            source: Share | int | None = share if chosen else None
            if share and 0 < chosen < sum(share["days"].values()):
                source = self._sift(Events.of(share), lines, members=True, counted=True)
            yield _Added(spans, reading["suffix_list"], source)

    def _shares(self, addition: Addition) -> list[Share]:
        return [s for s in self._readings[addition.log]["shares"] if s["month"] == self.plan.month]


def _has_all(log: Log, share: Share, lines: Ranges) -> bool:
    return not any(ranges.minus(log["places"][day], lines) for day in share["days"])


def _piece(
    ledger: Ledger, spans: Spans, suffix_list: str, share: Share | None
) -> tuple[Piece, Members]:
    piece = Piece(
        spans=spans,
        days={},
        suffix_list=suffix_list,
        events_hash=xxh3_128().hexdigest(),
        size=0,
        checksum="",
        frames=None,
    )
    if not share or not share["days"]:
        return piece, Members("", 0, 0)
    members = share["members"]
    piece["days"], piece["events_hash"] = share["days"], share["events_hash"]
    piece["size"], piece["checksum"] = members["size"], members["checksum"]
    piece["frames"] = ledger.keep(share["frames"], "frames")
    if share["event"]:
        piece["event"] = share["event"]
    return piece, Members(members["path"], 0, members["size"])
