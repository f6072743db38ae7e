"""A share: what some lines of a log give to one month, staged for a commit.

It has their events as gzip members, their counts as sorted runs, and a frame for each member:

    first line, size of the member, size of the fates (8, 4 and 4 bytes), the fates as gzip

Frames tie events to lines, so that some lines can be taken out of a share, or out of a piece.
"""

import os
import struct
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial
from typing import NamedTuple, TypedDict

from xxhash import xxh3_128

from logpp_filters.parsing.outcomes import Fate
from logpp_filters.store import ranges
from logpp_filters.store.engine import Tally, choose, count_days
from logpp_filters.store.files import Damaged, File, Sink, pieces_of, read_range, verify
from logpp_filters.store.ranges import Ranges
from logpp_filters.store.records import Days
from logpp_filters.store.tables import BLOCK, packed, unpacked, write_table
from logpp_filters.streams.errors import DamagedInput
from logpp_filters.streams.lines import read_blocks

_FRAME = struct.Struct("<QII")
_MOST_EVENTS = 1 << 31  # A tally's counts have 32 bits.
_ALL_SUCCEED = bytes([Fate.NO_EVENT, *[Fate.SUCCESS] * 255])


class Share(TypedDict):
    month: str
    days: Days
    events_hash: str
    members: File
    frames: File
    runs: list[File]
    event: str | None  # Set if this is the share of an open line.


class Batch(NamedTuple):
    """The events of consecutive lines, which have a fate each."""

    line: int
    events: bytes
    fates: bytes


class Events(NamedTuple):
    """Where the gzip members of a share or a piece are."""

    path: str
    start: int
    size: int
    frames: File | None

    @classmethod
    def of(cls, share: Share) -> "Events":
        return cls(share["members"]["path"], 0, share["members"]["size"], share["frames"])


class RunWriter:
    """Counts events, into as many sorted runs as memory calls for."""

    def __init__(self, stem: str) -> None:
        self._stem, self._events = stem, 0
        self.tally = Tally(int.from_bytes(os.urandom(8)))
        self.runs: list[File] = []

    def add(self, batch: Batch) -> None:
        self.tally.add(batch.events, batch.fates)
        self._events += len(batch.fates)
        if self._events > _MOST_EVENTS:
            self.spill()

    def spill(self) -> None:
        blocks = iter(partial(self.tally.drain, BLOCK), None)
        self.runs.append(write_table(f"{self._stem}.{len(self.runs)}.run", blocks, is_run=True))
        self._events = 0


def keep_within(budget: int, writers: Iterable[RunWriter]) -> None:
    sizes = {writer: writer.tally.memory() for writer in writers}
    while sum(sizes.values()) > budget:
        largest = max(sizes, key=sizes.__getitem__)
        largest.spill()
        del sizes[largest]


class ShareWriter:
    """Its two halves, `counter` and `store`, may be fed by two threads."""

    def __init__(self, stem: str, month: str) -> None:
        self._month = month
        self._members, self._frames = Sink(f"{stem}.gz", is_kept=False), Sink(f"{stem}.frames")
        self._hash, self._days = xxh3_128(), Counter[str]()
        self.counter = RunWriter(stem)

    def store(self, batch: Batch, days: Days, members: bool = True) -> None:
        self._hash.update(batch.events)
        self._days.update(days)
        if members:
            member, fates = packed(batch.events), packed(batch.fates)
            self._members.write(member)
            self._frames.write(_FRAME.pack(batch.line, len(member), len(fates)) + fates)

    def finish(self, counted: bool = True, event: str | None = None) -> Share:
        if counted and self._days:
            self.counter.spill()
        return Share(
            month=self._month,
            days=dict(self._days),
            events_hash=self._hash.hexdigest(),
            members=self._members.file(),
            frames=self._frames.file(),
            runs=self.counter.runs,
            event=event,
        )


def days_of(events: bytes) -> Days:
    return {day.decode(): count for day, count in count_days(events).items()}


class _Frame(NamedTuple):
    line: int
    fates: bytes
    start: int  # Of its member, among the members.
    size: int


def _frames(file: File) -> Iterator[_Frame]:
    verify(file)
    start = 0
    with open(file["path"], "rb") as frames:
        while head := frames.read(_FRAME.size):
            line, size, fates_size = _FRAME.unpack(head)
            yield _Frame(line, unpacked(frames.read(fates_size), file["path"]), start, size)
            start += size


def count_events(frames: File, lines: Ranges) -> int:
    """Return how many of these lines have an event."""
    total = 0
    for line, fates, _, _ in _frames(frames):
        for low, high in ranges.within(lines, line, line + len(fates)):
            total += high - low - fates.count(Fate.NO_EVENT, low - line, high - line)
    return total


def batches(events: Events, lines: Ranges) -> Iterator[Batch]:
    """Yield the events of these lines. Without frames it is all of them, as successes."""
    if events.frames is None:
        try:
            for block in read_blocks(pieces_of(events.path, events.start, events.size)):
                yield Batch(0, block, bytes([Fate.SUCCESS]) * block.count(b"\n"))
        except DamagedInput as error:
            raise Damaged(events.path) from error
        return
    for line, fates, start, size in _frames(events.frames):
        if 1 in (marks := ranges.mask(lines, line, len(fates))):
            text = unpacked(read_range(events.path, events.start + start, size), events.path)
            try:
                kept = choose(text, fates, marks, b"") if 0 in marks else (text, fates)
            except ValueError as error:
                raise Damaged(events.path) from error
            if kept[0]:
                yield Batch(line, *kept)


class Sifting(NamedTuple):
    """A task: make a share of some lines of a share or a piece."""

    month: str
    source: Events | str  # Or the one event of an open line.
    lines: Ranges
    members: bool  # Whether its events are wanted,
    counted: bool  # and whether its counts are.
    outcomes: bool = True  # False takes back what was counted with no outcomes.


def sift(task: Sifting, budget: int, directory: str) -> Share:
    writer = ShareWriter(f"{directory}/{task.month}", task.month)
    if isinstance(task.source, str):
        fate, event = int(task.source[0]), task.source[1:].encode()
        found: Iterable[Batch] = [Batch(task.lines[0][0], event, bytes([fate]))]
    else:
        found = batches(task.source, task.lines)
    for batch in found:
        writer.store(batch, days_of(batch.events), task.members)
        if task.counted:
            fates = batch.fates if task.outcomes else batch.fates.translate(_ALL_SUCCEED)
            writer.counter.add(batch._replace(fates=fates))
            keep_within(budget, [writer.counter])
    return writer.finish(task.counted)
