"""A share: what some lines of a log give to one month, staged for a commit.

A share has the lines' events as gzip members, their counts as sorted runs, and a frame for each
member. A frame is:

    the member's size (4 bytes), the size of the gzipped marks (4 bytes), the gzipped marks

A mark is a byte that tells an event's client, and whether the request failed; see schema.py.
Frames tell how many events each member has, so chosen events can be read without the other members.
"""

import struct
from collections import Counter
from collections.abc import Iterable, Iterator
from itertools import compress
from typing import NamedTuple, TypedDict

from logpp_filters.counts.engine import day_runs
from logpp_filters.store.counts.tallying import RunWriter, keep_within
from logpp_filters.store.engine import choose
from logpp_filters.store.files import (
    Damaged,
    File,
    Sink,
    packed,
    read_range,
    read_whole,
    stream_range,
    unpacked,
)
from logpp_filters.store.linesets import NO_LINES, Lines, Masks, Stored
from logpp_filters.store.records import Days, Run
from logpp_filters.streams.errors import DamagedInput
from logpp_filters.streams.lines import read_blocks

_FRAME = struct.Struct("<II")
MARK_NOT_KEPT = -1  # The event was counted with an unknown client, and with its line's outcome.


class Share(TypedDict):
    month: str
    lines: Stored
    days: Days
    members: File
    frames: File
    runs: list[Run]
    event: str | None  # For an open line: its mark as a digit, and then its event.


class Batch(NamedTuple):
    events: bytes
    marks: bytes

    def only(self, mask: bytes, start: bytes = b"") -> tuple["Batch", bytes]:
        """Return the events that the mask selects and that begin with `start`, and their mask."""
        events, mask = choose(self.events, mask, start)
        return Batch(events, bytes(compress(self.marks, mask))), mask


class Events(NamedTuple):
    """Where the gzip members of a share or a piece are."""

    path: str
    start: int
    size: int
    frames: File | None

    @classmethod
    def of(cls, share: Share) -> "Events":
        return cls(share["members"]["path"], 0, share["members"]["size"], share["frames"])


class ShareWriter:
    """Writes a share. One thread may feed `counter` while another calls `store`."""

    def __init__(self, stem: str, month: str) -> None:
        self._month, self.days = month, Counter[str]()
        self._members, self._frames = Sink(f"{stem}.gz", is_kept=False), Sink(f"{stem}.frames")
        self.counter = RunWriter(stem)

    def store(self, batch: Batch) -> None:
        self._members.write(member := packed(batch.events))
        self._frames.write(frame(len(member), batch.marks))

    def finish(self) -> Share:
        return Share(
            month=self._month,
            lines=NO_LINES,
            days=dict(self.days),
            members=self._members.file(),
            frames=self._frames.file(),
            runs=self.counter.finish(),
            event=None,
        )


def frame(member_size: int, marks: bytes) -> bytes:
    return _FRAME.pack(member_size, len(rest := packed(marks))) + rest


def read_frames(file: File) -> Iterator[tuple[int, bytes]]:
    """Yield the size and the marks of each member."""
    frames, at = read_whole(file), 0
    while at < len(frames):
        size, marks_size = _FRAME.unpack_from(frames, at)
        at += _FRAME.size + marks_size
        yield size, unpacked(frames[at - marks_size : at], file["path"])


def batches(events: Events, chosen: Lines | None = None) -> Iterator[Batch]:
    """Yield the chosen events, which are numbered from 0. Without frames every mark is 0."""
    masks, number = None if chosen is None else Masks(chosen), 0
    try:
        for marks, text in _members(events):
            mask = masks.mask(number, len(marks)) if masks else b"\1"
            number += len(marks)
            if 1 in mask:
                if isinstance(text, Events):
                    text = unpacked(read_range(*text[:3]), events.path)
                yield Batch(text, marks).only(mask)[0] if 0 in mask else Batch(text, marks)
    except (DamagedInput, ValueError) as error:
        raise Damaged(events.path) from error


def _members(events: Events) -> Iterator[tuple[bytes, bytes | Events]]:
    """Yield each member's marks, with its place in the file. Without frames, yield its events."""
    if events.frames is None:
        for block in read_blocks(stream_range(events.path, events.start, events.size)):
            yield bytes(block.count(b"\n")), block
        return
    start = events.start
    for size, marks in read_frames(events.frames):
        yield marks, Events(events.path, start, size, None)
        start += size


class Selection(NamedTuple):
    """A task: make a share of some events of a share or a piece."""

    month: str
    source: Events | str  # Or the one event of an open line.
    chosen: Lines | None  # None takes all the events.
    members: bool  # Whether to write the events.
    counted: bool  # Whether to count the events.
    mark: int | None = None  # If set, every event is given this mark.


def select(task: Selection, budget: int, directory: str) -> Share:
    writer = ShareWriter(f"{directory}/{task.month}", task.month)
    if isinstance(task.source, str):
        found: Iterable[Batch] = [Batch(task.source[1:].encode(), bytes([int(task.source[0])]))]
    else:
        found = batches(task.source, task.chosen)
    for batch in found:
        if task.mark is not None:
            marks = (mark % 2 if task.mark == MARK_NOT_KEPT else task.mark for mark in range(256))
            batch = Batch(batch.events, batch.marks.translate(bytes(marks)))
        for start, _, lines in day_runs(batch.events):
            writer.days[start[:10].decode()] += lines
        if task.members:
            writer.store(batch)
        if task.counted:
            writer.counter.add(*batch)
            keep_within(budget, [writer.counter])
    return writer.finish()
