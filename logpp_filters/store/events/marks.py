"""The clients that a piece's lines were counted under, from its frames.

An event must be taken off as it was counted, also when the lists of robots have changed since.
"""

import os
from itertools import compress

from logpp_filters.store import layout
from logpp_filters.store.events.shares import frame, read_frames
from logpp_filters.store.files import File, written
from logpp_filters.store.linesets import Lines, Masks, loaded, of_mask, picked, spread
from logpp_filters.store.records import Piece


def lines_by_client(piece: Piece) -> dict[int, Lines]:
    """Return the piece's lines, by the number that their client has in a mark."""
    lines = loaded(piece["lines"])
    if not piece["client_lists"]:
        return {0: lines}
    marks = _marks(piece)
    return {
        client: spread(of_mask(marks.translate(bytes(m // 2 == client for m in range(256)))), lines)
        for client in {mark // 2 for mark in set(marks)}
    }


def frames_of_rest(piece: Piece, rest: Lines) -> File | None:
    """Return the frames for what is left of a piece whose events are no longer in processed/."""
    if not piece["client_lists"]:
        return piece["frames"]
    marks = _marks(piece)
    mask = Masks(picked(rest, loaded(piece["lines"]))).mask(0, len(marks))
    os.makedirs(layout.SCRATCH, exist_ok=True)
    path = f"{layout.SCRATCH}/{os.urandom(8).hex()}.frames"
    return written(path, [frame(0, bytes(compress(marks, mask)))])


def _marks(piece: Piece) -> bytes:
    assert piece["frames"]
    return b"".join(marks for _, marks in read_frames(piece["frames"]))
