"""Carrying out a plan of balance.py: selecting events, then recording new pieces and runs."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from logpp_filters.store import layout, schema
from logpp_filters.store.events import processed
from logpp_filters.store.events.balance import IsInProcessed, Plan
from logpp_filters.store.events.marks import frames_of_rest
from logpp_filters.store.events.processed import Members
from logpp_filters.store.events.reading import Reading
from logpp_filters.store.events.shares import Events, Selection, Share
from logpp_filters.store.files import Damaged, Move
from logpp_filters.store.identity.keys import days_of_lines
from logpp_filters.store.identity.matching import Choice
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.ledger.commits import Ledger
from logpp_filters.store.linesets import Lines, loaded, picked, stored
from logpp_filters.store.records import (
    Days,
    Log,
    Month,
    Piece,
    Processed,
    blank_month,
    name_of,
    total_days,
)


class _Addition(NamedTuple):
    log: Log
    lines: Lines
    reading: Reading
    share: Share | int  # Or the number of the selection that makes it.


class _Cut(NamedTuple):
    """The removal of some lines from a piece."""

    piece: Piece
    rest: Lines  # The lines that the piece keeps.
    # The numbers of the selections that make shares of the leaving and the staying events.
    leaving: int | None
    staying: int | None
    days: Days  # The leaving lines by day, if the piece's events are not stored. Otherwise empty.


@dataclass
class _Work:
    """What one month has to do."""

    additions: list[_Addition] = field(default_factory=list)
    cuts: list[_Cut] = field(default_factory=list)
    stand_ins: list[int] = field(default_factory=list)  # The numbers of selections.
    parts: list[Members] = field(default_factory=list)  # Of the month's new processed file.


class Changes:
    """The caller runs `selections` as tasks, and gives their results to `apply`."""

    def __init__(self, is_in_processed: IsInProcessed) -> None:
        self._is_in_processed = is_in_processed
        self.selections: list[Selection] = []
        self.months: defaultdict[str, _Work] = defaultdict(_Work)
        self._selected: Sequence[Share] = ()

    def prepare(self, plan: Plan, readings: Mapping[int, Reading], also: Iterable[str]) -> None:
        """List the selections that the plan needs. `readings` are keyed by the log's number.

        The months in `also` get a new processed file even if the plan leaves them alone.
        """
        self.months.update((name, _Work()) for name in (*plan.afresh, *also))
        # In the order of names, so that the processed file does not depend on what came first.
        for log, lines in sorted(plan.additions, key=lambda choice: name_of(choice.log)):
            for share in (reading := readings[log["number"]])["shares"]:
                if own := lines & loaded(share["lines"]):
                    source = self._part_of(share, own)
                    self.months[share["month"]].additions.append(
                        _Addition(log, own, reading, source)
                    )
        for (log, lines), mark in plan.stand_ins:
            for share in readings[log["number"]]["shares"]:
                if own := lines & (every := loaded(share["lines"])):
                    how = (Events.of(share), picked(own, every), False, True, mark)
                    self.months[share["month"]].stand_ins.append(self._select(share["month"], *how))
        for log, lines in plan.removals:
            for piece in log["pieces"]:
                if own := lines & loaded(piece["lines"]):
                    self.months[piece["month"]].cuts.append(self._cut(piece, Choice(log, own)))

    def apply(self, selected: Sequence[Share], plan: Plan, ledger: Ledger, book: Book) -> None:
        """Put the new state in the book and in the ledger, in memory. Only a commit may follow."""
        self._selected = selected
        for name, work in self.months.items():
            for cut in work.cuts:
                shares = [selected[n] for n in (cut.leaving, cut.staying) if n is not None]
                if shares and total_days(share["days"] for share in shares) != cut.piece["days"]:
                    raise Damaged(layout.processed(name))
        for name, work in sorted(self.months.items()):
            before = ledger.months.get(name)
            month = before if before and name not in plan.afresh else _started_anew(before)
            self._count(work, month, ledger)
            self._place_pieces(name, work, month, book, is_afresh=name in plan.afresh)
            ledger.months[name] = month
            if not month["days"]:
                del ledger.months[name]

    def draft(self, ledger: Ledger) -> list[Move]:
        """Write the months' processed files, and return the moves that they need."""
        moves: list[Move] = []
        for name, work in self.months.items():
            gone = [] if name in ledger.months else schema.kinds_of(schema.every_letter())
            moves += processed.draft(name, work.parts)
            moves += [(None, layout.aggregated(name, kind)) for kind in gone]
        return moves

    def _select(self, *fields: object) -> int:
        self.selections.append(Selection(*fields))  # type: ignore[arg-type]
        return len(self.selections) - 1

    def _part_of(self, share: Share, lines: Lines) -> Share | int:
        if lines == (every := loaded(share["lines"])):
            return share
        return self._select(share["month"], Events.of(share), picked(lines, every), True, True)

    def _cut(self, piece: Piece, leaving: Choice) -> _Cut:
        every, month = loaded(piece["lines"]), piece["month"]
        rest = every & ~leaving.lines
        if "event" in piece:
            return _Cut(piece, 0, self._select(month, piece["event"], None, False, True), None, {})
        if not self._is_in_processed(piece):
            return _Cut(piece, rest, None, None, days_of_lines(*leaving))
        events = Events(layout.processed(month), piece["start"], piece["size"], piece["frames"])
        chosen = picked(leaving.lines, every) if rest else None
        staying = self._select(month, events, picked(rest, every), True, False) if rest else None
        return _Cut(piece, rest, self._select(month, events, chosen, False, True), staying, {})

    def _share(self, source: Share | int) -> Share:
        return self._selected[source] if isinstance(source, int) else source

    def _count(self, work: _Work, month: Month, ledger: Ledger) -> None:
        """Give the month the runs of its added events, and of its removed events with sign -1."""
        leaving = [*work.stand_ins, *(c.leaving for c in work.cuts if c.leaving is not None)]
        days = Counter(month["days"])
        for sign, sources in ((1, [addition.share for addition in work.additions]), (-1, leaving)):
            for share in map(self._share, sources):
                month["runs"] += [ledger.keep_run({**run, "sign": sign}) for run in share["runs"]]
                days.update({day: sign * events for day, events in share["days"].items()})
        month["days"] = total_days([+days])

    def _place_pieces(
        self, name: str, work: _Work, month: Month, book: Book, is_afresh: bool
    ) -> None:
        """Bring the month's pieces up to date, and list the parts of its new processed file."""
        path, file = layout.processed(name), month["processed"]
        placed: list[tuple[Piece, Members]] = []
        if is_afresh or work.cuts or not work.additions:
            placed = self._remaining(name, work, month, book, is_afresh)
        elif processed.size_on_disk(name) and file["size"]:
            work.parts.append(Members(path, 0, file["size"]))
        for log, lines, reading, source in work.additions:
            piece = _new_piece(share := self._share(source), lines, reading)
            log["pieces"].append(piece)
            _note_datasets(piece, month)
            placed.append((piece, Members(share["members"]["path"], 0, piece["size"])))
        number = file["number"] if work.parts else book.generation
        size = sum(part.size for part in work.parts)
        for piece, members in placed:
            piece["processed"], piece["start"], size = number, size, size + members.size
            work.parts.append(members)
        month["processed"] = Processed(number=number, size=size)

    def _remaining(
        self, name: str, work: _Work, month: Month, book: Book, is_afresh: bool
    ) -> list[tuple[Piece, Members]]:
        """Apply the cuts. Return the pieces that stay in the processed file, in their order."""
        cuts, pieces = {id(cut.piece): cut for cut in work.cuts}, []
        for log in book.logs_on(book.every_day([name])):
            gone = {id(p) for p in log["pieces"] if p["month"] == name and is_afresh}
            gone.update(id(p) for p in log["pieces"] if id(p) in cuts and not cuts[id(p)].rest)
            log["pieces"] = [piece for piece in log["pieces"] if id(piece) not in gone]
            pieces += [piece for piece in log["pieces"] if piece["month"] == name]
        month["outcomes"] = all(piece["outcomes"] for piece in pieces)
        month["clients"] = all(piece["client_lists"] for piece in pieces)
        month.pop("dataset_events", None)
        placed = []
        for piece in sorted(pieces, key=lambda piece: piece["start"]):
            members = Members(layout.processed(name), piece["start"], piece["size"])
            if cut := cuts.get(id(piece)):
                if cut.staying is None:
                    piece["frames"] = frames_of_rest(piece, cut.rest)
                    piece["days"] = dict(Counter(piece["days"]) - Counter(cut.days))
                else:
                    share = self._selected[cut.staying]
                    members = Members(share["members"]["path"], 0, share["members"]["size"])
                    piece["days"], piece["frames"] = share["days"], share["frames"]
                    piece["size"], piece["checksum"] = members.size, share["members"]["checksum"]
                piece["lines"] = stored(cut.rest)
            _note_datasets(piece, month)
            if self._is_in_processed(piece):
                placed.append((piece, members))
        return placed


def _started_anew(before: Month | None) -> Month:
    """Return an empty month, which answers from the old counts until the new ones are merged."""
    month = blank_month()
    if before:
        month["counts"], month["aggregated"] = before["counts"], before["aggregated"]
        month["afresh"] = True
    return month


def _note_datasets(piece: Piece, month: Month) -> None:
    if piece.get("datasets"):
        month["dataset_events"] = month.get("dataset_events", 0) + sum(piece["days"].values())


def _new_piece(share: Share, lines: Lines, reading: Reading) -> Piece:
    piece = Piece(
        month=share["month"],
        lines=stored(lines),
        suffix_list=reading["suffix_list"],
        parser=reading["parser"],
        outcomes=True,
        client_lists=reading["client_lists"],
        processed=0,
        start=0,
        days=share["days"],
        frames=share["frames"],
        size=share["members"]["size"],
        checksum=share["members"]["checksum"],
    )
    if share["event"]:
        piece["event"] = share["event"]
    if reading.get("datasets"):
        piece["datasets"] = True
    return piece
