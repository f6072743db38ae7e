"""The client that each line of a log was counted under.

An event must be taken off under that same client, also when the lists of robots have changed since.
So a piece, which is what one log gave to one month, keeps a mark for each of its events. A mark is
twice the number of the client, plus 1 for a failure. shares.py says how marks are stored.
"""

import os
from itertools import compress

from logpp_filters.store import layout
from logpp_filters.store.events.shares import frame, read_frames
from logpp_filters.store.files import File, written
from logpp_filters.store.linesets import Lines, Masks, loaded, of_mask, picked, spread
from logpp_filters.store.records import Piece

_UNKNOWN = 0  # The client of every event that an earlier release counted.


def lines_by_client(piece: Piece) -> dict[int, Lines]:
    """Return the lines of the log that the piece has for each client, by the client's number."""
    lines = loaded(piece["lines"])
    if piece["client_lists"] is None:
        return {_UNKNOWN: lines}
    clients, found = _marks(piece).translate(bytes(mark // 2 for mark in range(256))), {}
    for client in set(clients):
        events = of_mask(clients.translate(bytes(other == client for other in range(256))))
        found[client] = spread(events, lines)  # The piece's Nth event is of the Nth of its lines.
    return found


def frames_of_rest(piece: Piece, rest: Lines) -> File | None:
    """Return new frames for a piece that keeps only the lines `rest`, and is not in processed/."""
    if piece["client_lists"] is None:
        return piece["frames"]
    marks, staying = _marks(piece), picked(rest, loaded(piece["lines"]))
    kept = bytes(compress(marks, Masks(staying).mask(0, len(marks))))
    os.makedirs(layout.SCRATCH, exist_ok=True)
    path = f"{layout.SCRATCH}/{os.urandom(8).hex()}.frames"
    return written(path, [frame(member_size=0, marks=kept)])


def _marks(piece: Piece) -> bytes:
    assert piece["frames"]
    return b"".join(marks for _, marks in read_frames(piece["frames"]))
