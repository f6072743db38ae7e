"""A second copy of the events' keys and dates, stored by column so that counting is fast.

A segment holds up to SIZE consecutive events, each column as one array. The events after the last
segment are read from their rows. An event that changes gets a new position, and its old position
is listed in the table `moved` until its segment is rewritten without it.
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
MOST_MOVED = 512  # A segment is rewritten when more of its events than this have moved.
NO_DATE = -(1 << 62)
LAST = (1 << 63) - 1
_COLUMNS = ("position", *SHARED, *DATES)


@dataclass
class Stripe:
    """Consecutive events: a segment, or the rows after the last one. Columns load on first use."""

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


def stripes(
    db: sqlite3.Connection, after: int = 0, dates: tuple[int, int] = (NO_DATE, LAST)
) -> Iterator[Stripe]:
    """Yield, in order, the stripes that may hold events after a position and within dates."""
    covered = 0
    if db.execute("PRAGMA user_version").fetchone()[0] > 1:
        covered = _last_in_segments(db)
        yield from _segments(db, after, dates) if after < covered else ()
    after = max(after, covered)
    while (stripe := _rows(db, after)).size:
        yield stripe
        after = int(stripe["position"][-1])


def tidy(db: sqlite3.Connection, moved: Sequence[int]) -> None:
    """List the positions that events have left, and put new events in segments. Call in a write."""
    covered = _last_in_segments(db)
    if left := [(position,) for position in moved if position <= covered]:
        db.executemany("INSERT INTO moved VALUES (?)", left)
        for stripe in list(_segments(db, 0, (NO_DATE, LAST))):
            if stripe.moved is not None and len(stripe.moved) > min(MOST_MOVED, stripe.size // 2):
                _rewrite(db, stripe)
    is_due = "SELECT 1 FROM events WHERE position > ? LIMIT 1 OFFSET ?"
    while db.execute(is_due, (covered := _last_in_segments(db), SIZE - 1)).fetchone():
        stripe = _rows(db, covered)
        _store(db, {name: stripe[name] for name in _COLUMNS})


def numbers(text: bytes | None) -> Numbers:
    """Parse the output of group_concat(), which is many times faster than fetching rows."""
    return np.fromstring(text, np.int64, sep=",") if text else np.zeros(0, np.int64)


def _last_in_segments(db: sqlite3.Connection) -> int:
    return int(db.execute("SELECT coalesce(max(last), 0) FROM segments").fetchone()[0])


def _segments(db: sqlite3.Connection, after: int, dates: tuple[int, int]) -> Iterable[Stripe]:
    moved = np.sort(numbers(db.execute("SELECT group_concat(position) FROM moved").fetchone()[0]))
    rows = db.execute(
        "SELECT first, last, size FROM segments"
        " WHERE last > ? AND latest >= ? AND earliest <= ? ORDER BY last",
        (after, *dates),
    ).fetchall()
    for first, last, size in rows:
        own = moved[np.searchsorted(moved, first) : np.searchsorted(moved, last, "right")]
        yield Stripe(size, partial(_column, db, last, size), own)


def _column(db: sqlite3.Connection, segment: int, size: int, name: str) -> Numbers:
    find = "SELECT base, data FROM columns WHERE segment = ? AND name = ?"
    base, data = db.execute(find, (segment, name)).fetchone()
    return np.frombuffer(data, f"<u{len(data) // size}").astype(np.int64) + int(base)


def _rows(db: sqlite3.Connection, after: int) -> Stripe:
    def read(name: str) -> Numbers:
        column = f"coalesce({name}, {NO_DATE})" if name in DATES else name
        rows = f"SELECT {column} AS n FROM events WHERE position > ? ORDER BY position LIMIT ?"
        return numbers(
            db.execute(f"SELECT group_concat(n) FROM ({rows})", (after, SIZE)).fetchone()[0]
        )

    positions = read("position")
    return Stripe(len(positions), read, _columns={"position": positions})


def _store(db: sqlite3.Connection, columns: dict[str, Numbers]) -> None:
    positions, dates = columns["position"], columns["dateLogged"]
    extent = (positions[-1], positions[0], len(positions), dates.min(), dates.max())
    db.execute("INSERT INTO segments VALUES (?, ?, ?, ?, ?)", tuple(map(int, extent)))
    for name, column in columns.items():
        base = int(column.min())
        width = np.min_scalar_type(int(column.max()) - base).itemsize
        row = (int(positions[-1]), name, base, (column - base).astype(f"<u{width}").tobytes())
        db.execute("INSERT INTO columns VALUES (?, ?, ?, ?)", row)


def _rewrite(db: sqlite3.Connection, stripe: Stripe) -> None:
    columns = {name: stripe[name][stripe.alive] for name in _COLUMNS}
    first, last = int(stripe["position"][0]), int(stripe["position"][-1])
    db.execute("DELETE FROM moved WHERE position BETWEEN ? AND ?", (first, last))
    db.execute("DELETE FROM segments WHERE last = ?", (last,))
    db.execute("DELETE FROM columns WHERE segment = ?", (last,))
    if stripe.alive.any():
        _store(db, columns)
