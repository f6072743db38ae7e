"""Writing a piece, and reading some of its events again.

A piece has its events as gzip members, their counts as sorted runs, and a frame for each member.
A frame is:

    the member's size (4 bytes), the size of the gzipped marks (4 bytes), the gzipped marks

Frames tell how many events each member has, so chosen events can be read without the other members.

A mark is a byte for each event: twice the number of its client, plus 1 for a failure. Marks are
kept because an event must be taken off as it was counted, also when the lists of robots or the rule
for failures have changed since.
"""

import struct
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import compress
from typing import NamedTuple

from logpp_filters.counts.engine import day_runs
from logpp_filters.store import layout
from logpp_filters.store.counts.tables import RunWriter, keep_within
from logpp_filters.store.engine import choose
from logpp_filters.store.files import (
    Damaged,
    File,
    SmallSink,
    packed,
    read_part,
    read_range,
    read_whole,
    stream_range,
    unpacked,
    written,
)
from logpp_filters.store.linesets import (
    Lines,
    Masks,
    loaded,
    of_mask,
    picked,
    size_of,
    spread,
    stored,
)
from logpp_filters.store.records import Piece, Run
from logpp_filters.streams.errors import DamagedInput
from logpp_filters.streams.lines import read_blocks

_FRAME = struct.Struct("<II")
_MARK_NOT_KEPT = -1  # The event was counted with an unknown client, and with its line's outcome.


class Batch(NamedTuple):
    events: bytes
    marks: bytes

    def only(self, mask: bytes, start: bytes = b"") -> tuple["Batch", bytes]:
        """Return the events that the mask selects and that begin with `start`, and their mask."""
        events, mask = choose(self.events, mask, start)
        return Batch(events, bytes(compress(self.marks, mask))), mask


class PieceWriter:
    """Stages a piece. One thread may feed `counter` while another calls `store`."""

    def __init__(self, stem: str, least: int = 0) -> None:
        self.days = Counter[str]()
        self._members = SmallSink(f"{stem}.gz", is_kept=False)
        self._frames = SmallSink(f"{stem}.frames")
        self.counter = RunWriter(stem, least)

    def store(self, batch: Batch) -> None:
        self._members.write(member := packed(batch.events))
        self._frames.write(frame(len(member), batch.marks))

    def finish(self, like: Piece, lines: Lines) -> Piece:
        """`like` gives the month, and says how the events were made."""
        staged = self._members.file()
        return like._replace(
            lines=stored(lines),
            days=dict(self.days),
            frames=self._frames.file(),
            start=0,
            size=staged["size"],
            checksum=staged["checksum"],
            staged=staged,
            runs=self.counter.finish(),
        )


def frame(member_size: int, marks: bytes) -> bytes:
    return _FRAME.pack(member_size, len(rest := packed(marks))) + rest


def path_of(piece: Piece) -> str:
    return piece.staged["path"] if piece.staged else layout.processed(piece.month)


def batches(piece: Piece, lines: Lines | None = None) -> Iterator[Batch]:
    """Yield the events of these lines, or of all. Without frames every mark is 0."""
    path = path_of(piece)
    try:
        if piece.event:
            yield Batch(piece.event[1:].encode(), bytes([int(piece.event[0])]))
            return
        every = loaded(piece.lines)
        masks, number = None if lines in (None, every) else Masks(picked(lines or 0, every)), 0
        for marks, member in _members(piece):
            mask = masks.mask(number, len(marks)) if masks else b"\1"
            number += len(marks)
            if 1 in mask:
                text = member if isinstance(member, bytes) else _events_of(piece, *member)
                yield Batch(text, marks).only(mask)[0] if 0 in mask else Batch(text, marks)
    except ValueError as error:
        raise Damaged(path) from error


def _events_of(piece: Piece, start: int, size: int) -> bytes:
    path = path_of(piece)
    member = read_part(piece.staged, start, size) if piece.staged else read_range(path, start, size)
    return unpacked(member, path)


def runs_of(pieces: Iterable[Piece], budget: int, directory: str) -> list[Run]:
    """Count the events of several pieces together."""
    counter = RunWriter(f"{directory}/together")
    for piece in pieces:
        for batch in batches(piece):
            counter.add(*batch)
            keep_within(budget, [counter])
    return counter.finish()


def events_in(path: str, start: int, size: int) -> Iterator[bytes]:
    """Yield the events of some whole gzip members."""
    try:
        yield from read_blocks(stream_range(path, start, size))
    except DamagedInput as error:
        raise Damaged(path) from error


def part_of(
    piece: Piece,
    lines: Lines,
    budget: int,
    stem: str,
    *,
    writes: bool = True,
    counts: bool = True,
    mark: int | None = None,
) -> Piece:
    """Stage some lines of a piece: their events if `writes`, and their runs if `counts`.

    With `mark`, every event is counted with that mark.
    """
    writer = PieceWriter(stem)
    for batch in batches(piece, lines):
        if mark is not None:
            marks = (own % 2 if mark == _MARK_NOT_KEPT else mark for own in range(256))
            batch = Batch(batch.events, batch.marks.translate(bytes(marks)))
        for start, _, events in day_runs(batch.events):
            writer.days[start[:10].decode()] += events
        if writes:
            writer.store(batch)
        if counts:
            writer.counter.add(*batch)
            keep_within(budget, [writer.counter])
    return writer.finish(piece, lines)


def lines_by_mark(piece: Piece) -> dict[int, Lines]:
    """Return the lines of the log that the piece has with each mark."""
    lines = loaded(piece.lines)
    if not (marks := _mark_of_each_line(piece)):
        return {_MARK_NOT_KEPT: lines}
    found = {}
    for mark in set(marks):
        events = of_mask(marks.translate(bytes(other == mark for other in range(256))))
        found[mark] = spread(events, lines)  # The piece's Nth event comes from its Nth line.
    return found


def frames_of_rest(piece: Piece, rest: Lines, path: str) -> File | None:
    """Return new frames for a piece that keeps only the lines `rest`, and is not in processed/."""
    if not (marks := _mark_of_each_line(piece)):
        return piece.frames
    staying = Masks(picked(rest, loaded(piece.lines))).mask(0, len(marks))
    return written(path, [frame(member_size=0, marks=bytes(compress(marks, staying)))])


def _mark_of_each_line(piece: Piece) -> bytes | None:
    """This is None only for some pieces that an earlier release counted."""
    marks = b"".join(marks for _, marks in _frames(piece.frames)) if piece.frames else b""
    return marks if len(marks) == size_of(piece.lines) else None


def _frames(file: File) -> Iterator[tuple[int, bytes]]:
    """Yield the size and the marks of each member."""
    frames, at = read_whole(file), 0
    while at < len(frames):
        size, marks_size = _FRAME.unpack_from(frames, at)
        at += _FRAME.size + marks_size
        yield size, unpacked(frames[at - marks_size : at], file["path"])


def _members(piece: Piece) -> Iterator[tuple[bytes, bytes | tuple[int, int]]]:
    """Yield each member's marks, with its start and size. Without frames, yield its events."""
    if piece.frames is None:
        for block in events_in(path_of(piece), piece.start, piece.size):
            yield bytes(block.count(b"\n")), block
        return
    start = piece.start
    for size, marks in _frames(piece.frames):
        yield marks, (start, size)
        start += size
