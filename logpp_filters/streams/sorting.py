"""A stable external sort of plain Python values. Rows travel in batches, to spare the calls."""

import marshal
import os
import weakref
from bisect import bisect_left, bisect_right
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeAlias, TypeVar

from logpp_filters.streams.spill import Spill

T = TypeVar("T")
Key: TypeAlias = Callable[[T], Any]
_Frame: TypeAlias = tuple[int, int]  # A batch's offset and size in the scratch file.

# Memory holds one run while sorting, and one frame of each of FAN_IN runs while merging.
RUN_WEIGHT = 200_000
FRAME_WEIGHT = 2_000
FAN_IN = 128


class _Frames(Spill):
    """Batches in one scratch file, to be read in any order and any number of times."""

    def __init__(self) -> None:
        super().__init__()
        self._size = 0
        weakref.finalize(self, self._file.close)

    def put(self, batch: list[Any]) -> _Frame:
        data = marshal.dumps(batch)
        self.write(data)
        self._size += len(data)
        return self._size - len(data), len(data)

    def batches(self, frames: Iterable[_Frame]) -> Iterator[list[Any]]:
        for offset, size in frames:
            yield marshal.loads(os.pread(self._file.fileno(), size, offset))


class Sorter(Generic[T]):
    """Takes rows in any order, and then gives them back by key as often as it is asked.

    A row is made of numbers, strings, tuples and dicts. Rows that come in order make one run,
    which needs no merging.
    """

    def __init__(self, key: Key[T]) -> None:
        self._key = key
        self._rows: list[T] = []
        self._weight = 0
        self._frames = _Frames()
        self._runs: list[list[_Frame]] = []
        self._last_key: Any = None

    def extend(self, rows: list[T], weight: int | None = None) -> None:
        """Add rows. Give a `weight` if they take the memory of that many small rows."""
        self._rows += rows
        self._weight += len(rows) if weight is None else weight
        if self._weight >= RUN_WEIGHT:
            self._spill()

    def batches(self) -> Iterator[list[T]]:
        """Yield fresh copies of all the rows in order, in lists that are never empty."""
        self._spill()
        while len(self._runs) > FAN_IN:
            self._shorten()
        return _merged([self._frames.batches(run) for run in self._runs], self._key)

    def _spill(self) -> None:
        rows, weight = self._rows, self._weight
        self._rows, self._weight = [], 0
        if not rows:
            return
        rows.sort(key=self._key)
        if not self._runs or self._key(rows[0]) < self._last_key:
            self._runs.append([])
        self._last_key = self._key(rows[-1])
        step = max(1, len(rows) * FRAME_WEIGHT // max(1, weight))
        self._runs[-1] += (self._frames.put(rows[n : n + step]) for n in range(0, len(rows), step))

    def _shorten(self) -> None:
        """Merge each FAN_IN runs into one, in a new scratch file."""
        old, new, runs = self._frames, _Frames(), []
        for start in range(0, len(self._runs), FAN_IN):
            group = self._runs[start : start + FAN_IN]
            run: list[_Frame] = []
            for rows in _merged([old.batches(frames) for frames in group], self._key):
                step = FRAME_WEIGHT
                run += (new.put(rows[n : n + step]) for n in range(0, len(rows), step))
                self._last_key = self._key(rows[-1])
            runs.append(run)
        self._frames, self._runs = new, runs


def _merged(runs: list[Iterator[list[T]]], key: Key[T]) -> Iterator[list[T]]:
    """Merge with list.sort, which is several times as fast as a heap of single rows."""
    heads = [next(run) for run in runs]
    while len(runs) > 1:
        ends = [key(head[-1]) for head in heads]
        bound = min(ends)
        first = ends.index(bound)
        batch: list[T] = []
        for number, head in enumerate(heads):
            # Run `first` may have more rows with this key, and those of later runs must wait.
            cut = (bisect_right if number <= first else bisect_left)(head, bound, key=key)
            batch += head[:cut]
            del head[:cut]
        batch.sort(key=key)
        yield batch
        heads[first] = next(runs[first], [])
        if not heads[first]:
            del heads[first], runs[first]
    yield from heads
    for run in runs:
        yield from run
