"""The client and the outcome that each line of a log was counted with.

An event must be taken off as it was counted, also when the lists of robots or the rule for failures
have changed since. So a piece, which is what one log gave to one month, keeps a mark for each of
its events. A mark is twice the number of the client, plus 1 for a failure. shares.py says how marks
are stored.
"""

import os
from itertools import compress

from logpp_filters.store import layout
from logpp_filters.store.events.shares import MARK_NOT_KEPT, frame, read_frames
from logpp_filters.store.files import File, written
from logpp_filters.store.linesets import Lines, Masks, loaded, of_mask, picked, size_of, spread
from logpp_filters.store.records import Piece


def lines_by_mark(piece: Piece) -> dict[int, Lines]:
    """Return the lines of the log that the piece has with each mark."""
    lines = loaded(piece["lines"])
    if not _has_a_mark_for_each_line(piece):
        return {MARK_NOT_KEPT: lines}
    marks, found = _marks(piece), {}
    for mark in set(marks):
        events = of_mask(marks.translate(bytes(other == mark for other in range(256))))
        found[mark] = spread(events, lines)  # The piece's Nth event comes from its Nth line.
    return found


def frames_of_rest(piece: Piece, rest: Lines) -> File | None:
    """Return new frames for a piece that keeps only the lines `rest`, and is not in processed/."""
    if not _has_a_mark_for_each_line(piece):
        return piece["frames"]
    marks, staying = _marks(piece), picked(rest, loaded(piece["lines"]))
    kept = bytes(compress(marks, Masks(staying).mask(0, len(marks))))
    os.makedirs(layout.SCRATCH, exist_ok=True)
    path = f"{layout.SCRATCH}/{os.urandom(8).hex()}.frames"
    return written(path, [frame(member_size=0, marks=kept)])


def _has_a_mark_for_each_line(piece: Piece) -> bool:
    """This is false only for some pieces that an earlier release counted."""
    return bool(piece["frames"]) and len(_marks(piece)) == size_of(piece["lines"])


def _marks(piece: Piece) -> bytes:
    assert piece["frames"]
    return b"".join(marks for _, marks in read_frames(piece["frames"]))
