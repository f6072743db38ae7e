"""A copy of the events' numbers, column by column, for counting.

A segment holds the keys and dates of consecutive events, each column as one array. The events
after the last segment are read from their rows. An event that changes gets a new position, and
its old one is listed in `moved` until its segment is written again.
"""

import sqlite3
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property, partial
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from logpp_filters.dataone.index.tables import DATES, SHARED

Numbers: TypeAlias = NDArray[Any]
SIZE = 1 << 16
MOST_MOVED = 512  # In one segment.
NO_DATE = -(1 << 62)
LAST = (1 << 63) - 1
_COLUMNS = ("position", *SHARED, *DATES)


@dataclass
class Frame:
    """Some events, whose columns are read when they are first asked for."""

    size: int
    read: Callable[[str], Numbers]
    moved: Numbers | None = None
    _columns: dict[str, Numbers] = field(default_factory=dict)

    def __getitem__(self, name: str) -> Numbers:
        if name not in self._columns:
            self._columns[name] = self.read(name)
        return self._columns[name]

    @cached_property
    def alive(self) -> Numbers:
        alive = np.ones(self.size, bool)
        if self.moved is not None and len(self.moved):
            alive[np.searchsorted(self["position"], self.moved)] = False
        return alive


def frames(
    db: sqlite3.Connection, after: int = 0, dates: tuple[int, int] = (NO_DATE, LAST)
) -> Iterator[Frame]:
    """Yield, in order, frames that hold at least the events past a position and within dates."""
    sealed = 0
    if db.execute("PRAGMA user_version").fetchone()[0] > 1:
        sealed = _sealed(db)
        yield from _segments(db, after, dates) if after < sealed else ()
    after = max(after, sealed)
    while (frame := _rows(db, after)).size:
        yield frame
        after = int(frame["position"][-1])


def tidy(db: sqlite3.Connection, moved: Sequence[int]) -> None:
    """Within a write: note the positions that events have left, and seal what is due."""
    sealed = _sealed(db)
    if left := [(position,) for position in moved if position <= sealed]:
        db.executemany("INSERT INTO moved VALUES (?)", left)
        for frame in list(_segments(db, 0, (NO_DATE, LAST))):
            if frame.moved is not None and len(frame.moved) > min(MOST_MOVED, frame.size // 2):
                _rewrite(db, frame)
    is_due = "SELECT 1 FROM events WHERE position > ? LIMIT 1 OFFSET ?"
    while db.execute(is_due, (sealed := _sealed(db), SIZE - 1)).fetchone():
        frame = _rows(db, sealed)
        _store(db, {name: frame[name] for name in _COLUMNS})


def numbers(text: bytes | None) -> Numbers:
    """Read what group_concat() wrote, which is many times quicker than a row for each."""
    return np.fromstring(text, np.int64, sep=",") if text else np.zeros(0, np.int64)


def _sealed(db: sqlite3.Connection) -> int:
    return int(db.execute("SELECT coalesce(max(last), 0) FROM segments").fetchone()[0])


def _segments(db: sqlite3.Connection, after: int, dates: tuple[int, int]) -> Iterable[Frame]:
    moved = np.sort(numbers(db.execute("SELECT group_concat(position) FROM moved").fetchone()[0]))
    rows = db.execute(
        "SELECT first, last, size FROM segments"
        " WHERE last > ? AND latest >= ? AND earliest <= ? ORDER BY last",
        (after, *dates),
    ).fetchall()
    for first, last, size in rows:
        own = moved[np.searchsorted(moved, first) : np.searchsorted(moved, last, "right")]
        yield Frame(size, partial(_column, db, last, size), own)


def _column(db: sqlite3.Connection, segment: int, size: int, name: str) -> Numbers:
    find = "SELECT base, data FROM columns WHERE segment = ? AND name = ?"
    base, data = db.execute(find, (segment, name)).fetchone()
    return np.frombuffer(data, f"<u{len(data) // size}").astype(np.int64) + int(base)


def _rows(db: sqlite3.Connection, after: int) -> Frame:
    def read(name: str) -> Numbers:
        column = f"coalesce({name}, {NO_DATE})" if name in DATES else name
        rows = f"SELECT {column} AS n FROM events WHERE position > ? ORDER BY position LIMIT ?"
        return numbers(
            db.execute(f"SELECT group_concat(n) FROM ({rows})", (after, SIZE)).fetchone()[0]
        )

    positions = read("position")
    return Frame(len(positions), read, _columns={"position": positions})


def _store(db: sqlite3.Connection, columns: dict[str, Numbers]) -> None:
    positions, dates = columns["position"], columns["dateLogged"]
    extent = (positions[-1], positions[0], len(positions), dates.min(), dates.max())
    db.execute("INSERT INTO segments VALUES (?, ?, ?, ?, ?)", tuple(map(int, extent)))
    for name, column in columns.items():
        base = int(column.min())
        width = np.min_scalar_type(int(column.max()) - base).itemsize
        row = (int(positions[-1]), name, base, (column - base).astype(f"<u{width}").tobytes())
        db.execute("INSERT INTO columns VALUES (?, ?, ?, ?)", row)


def _rewrite(db: sqlite3.Connection, frame: Frame) -> None:
    columns = {name: frame[name][frame.alive] for name in _COLUMNS}
    first, last = int(frame["position"][0]), int(frame["position"][-1])
    db.execute("DELETE FROM moved WHERE position BETWEEN ? AND ?", (first, last))
    db.execute("DELETE FROM segments WHERE last = ?", (last,))
    db.execute("DELETE FROM columns WHERE segment = ?", (last,))
    if frame.alive.any():
        _store(db, columns)
