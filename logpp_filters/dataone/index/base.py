"""The interface of an index, which the SQLite and Solr back ends implement."""

from abc import ABC, abstractmethod
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass, replace
from typing import Self, TypeAlias

from logpp_filters.dataone.batches import Batch, Mark, Marks
from logpp_filters.dataone.query.tree import (
    EVERYTHING,
    Clause,
    Facet,
    InvalidRequest,
    Order,
    Value,
)
from logpp_filters.dataone.records import Fields, Record, plain_id
from logpp_filters.dataone.times import now, stamp
from logpp_filters.streams.errors import LogppError

# A write's position is the time in milliseconds, shifted, as Solr's _version_ is. So positions
# keep rising when an index is rebuilt, restored or moved to the other back end.
POSITION_BITS = 20
_SCAN_PAGE = 2000
_SMALL_BATCH = 100
Group: TypeAlias = tuple[Value | None, ...]


@dataclass(frozen=True)
class Stats:
    count: int
    missing: int
    min: Value | None
    max: Value | None
    sum: float
    squares: float


class Index(ABC):
    """Events by id, and the marks that say how far their sources have been read."""

    # A write can become visible late, with a position up to this far below the newest one.
    unsettled = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def write(self, batches: Iterable[Batch]) -> int:
        """Store checked records by id, and return how many were given.

        A record with an older dateUpdated than the stored one changes nothing. If its id belongs
        to an event with another dateLogged, it is stored separately as ID@dateLogged. A batch's
        marks are stored only after its records and all earlier ones.
        """
        return self.load(batches, 0)

    def load(self, batches: Iterable[Batch], together: int) -> int:
        """Like write(), but commit about `together` records at a time.

        A mark, a small batch (the input has paused) or an error commits at once.
        """
        count = held = 0
        try:
            for batch in batches:
                updated = stamp(now())
                for record in batch.records:
                    record.dateUpdated = record.dateUpdated or updated
                    if "@" in record.id:  # Which event has the plain id differs from site to site.
                        record.id = plain_id(record)
                self._hold(batch.records)
                count, held = count + len(batch.records), held + len(batch.records)
                is_due = held >= together or len(batch.records) < _SMALL_BATCH
                if batch.marks or (held and is_due):
                    held = 0
                    self._store(batch.marks)
        except LogppError:
            if held:
                self._store(())
            raise
        if held:
            self._store(())
        return count

    def scan(self, where: Clause) -> Iterator[list[Record]]:
        """Yield every matching record, in pages. A record written meanwhile may come twice."""
        position = 0
        while True:
            records, position = self.changes(where, position, _SCAN_PAGE)
            yield records
            if len(records) < _SCAN_PAGE:
                return

    @abstractmethod
    def close(self) -> None: ...

    @abstractmethod
    def _hold(self, records: list[Record]) -> None:
        """Keep records in memory until the next _store()."""

    @abstractmethod
    def _store(self, marks: Sequence[Mark]) -> None:
        """Store the records that are held, and then the marks."""

    @abstractmethod
    def marks(self) -> Marks: ...

    @abstractmethod
    def changes(self, where: Clause, after: int, limit: int) -> tuple[list[Record], int]:
        """Return the first records written after a position, and the last one's position."""

    @abstractmethod
    def objects(self, node: str, pids: Sequence[str]) -> dict[str, Fields]:
        """Return the object fields of each pid's latest record, where those are known."""

    @abstractmethod
    def reading(self, seconds: float) -> AbstractContextManager[None]:
        """Limit the time of all the reads in a block together."""

    @abstractmethod
    def count(self, where: Clause) -> int: ...

    @abstractmethod
    def documents(
        self, where: Clause, sort: Sequence[Order], start: int, rows: int
    ) -> list[Record]:
        """Return a page of records. A missing value sorts last, in either direction."""

    def buckets(
        self, where: Clause, facet: Facet, visible: Clause = EVERYTHING
    ) -> list[tuple[Value, int]]:
        """Return (value, count) pairs. Values with a count of 0 are taken from `visible` events."""
        if facet.mincount > 0:
            return self._facet(where, facet)
        end = None if facet.limit is None else facet.offset + facet.limit
        head = replace(facet, limit=end, offset=0, mincount=1)
        counts = dict(self._facet(where, head))
        if not facet.by_count or end is None or len(counts) < end:
            for value, _ in self._facet(visible, replace(head, by_count=False)):
                counts.setdefault(value, 0)
        ordered = sorted(counts.items(), key=lambda pair: (-pair[1] * facet.by_count, pair[0]))
        return ordered[facet.offset : end]

    @abstractmethod
    def _facet(self, where: Clause, facet: Facet) -> list[tuple[Value, int]]:
        """Like buckets(), for a mincount above 0."""

    @abstractmethod
    def groups(self, where: Clause, fields: Sequence[str], most: int) -> dict[Group, int]:
        """Count by combinations of single-valued fields. It may stop after `most` combinations."""

    @abstractmethod
    def containing(self, field: str, texts: Sequence[str]) -> set[str]:
        """Return a field's values that contain one of the texts. It may return other values too."""

    @abstractmethod
    def histogram(self, where: Clause, field: str, edges: Sequence[int]) -> list[int]:
        """Return the counts of edge <= value < next edge."""

    @abstractmethod
    def daily(self, where: Clause, field: str) -> Iterator[tuple[Value, int, int]]:
        """Yield (value, the start of a UTC day, count), in any order and maybe in parts."""

    @abstractmethod
    def stats(self, where: Clause, field: str) -> Stats: ...

    @abstractmethod
    def stats_by(self, where: Clause, field: str, by: str) -> dict[Value | None, Stats]: ...


def too_slow(seconds: float) -> InvalidRequest:
    return InvalidRequest(f"the query ran past its time limit of {seconds:g} s; narrow it")
