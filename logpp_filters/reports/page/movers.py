"""What rose and fell most from one month to the next."""

from collections.abc import Iterable, Mapping
from datetime import date
from heapq import nsmallest
from typing import NamedTuple

_MOST = 5


class Mover(NamedTuple):
    name: str
    before: float  # Events a day, as months differ in length.
    now: float
    change: float | None  # None if it is new.


class Moves(NamedTuple):
    rose: list[Mover]
    fell: list[Mover]


class Movers(NamedTuple):
    before: date
    month: date
    domains: Moves
    items: Moves


def ranked(counts: Mapping[bytes, tuple[int, int]], days_before: int, days: int) -> Moves:
    """`counts` has each name's events in the earlier month and in the later one."""
    gains = {name: now * days_before - before * days for name, (before, now) in counts.items()}

    def movers(scores: Iterable[tuple[int, bytes]]) -> list[Mover]:
        return [
            Mover(name.decode(errors="backslashreplace"), before / days_before, now / days, change)
            for _, name in nsmallest(_MOST, scores)
            for before, now in [counts[name]]
            for change in [gains[name] / (before * days) if before else None]
        ]

    rose = movers((-gain, name) for name, gain in gains.items() if gain > 0)
    return Moves(rose, movers((gain, name) for name, gain in gains.items() if gain < 0))
