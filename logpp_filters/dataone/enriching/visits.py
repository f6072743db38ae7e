"""Repeat visits: reads of the same pid from the same address within 30 s of a first read."""

from dataclasses import dataclass, field

from logpp_filters.dataone.index.base import Index
from logpp_filters.dataone.query.tree import And, Range, Term
from logpp_filters.dataone.records import Record
from logpp_filters.dataone.times import DAY, unstamp
from logpp_filters.streams.errors import LogppError
from logpp_filters.usage.users import DOUBLE_CLICK

_SPARE_ROOM = 50


@dataclass
class _Log:
    """One node's recent windows: (pid, address) -> the opening read's (time, entryId)."""

    clock: int
    opened: dict[tuple[str, str], tuple[int, str]] = field(default_factory=dict)
    room: int = _SPARE_ROOM

    def forget_closed(self) -> None:
        oldest = self.clock - DOUBLE_CLICK
        self.opened = {visit: read for visit, read in self.opened.items() if read[0] >= oldest}
        self.room = 2 * len(self.opened) + _SPARE_ROOM


class Visits:
    """Finds repeat visits among reads in order of time. The index has earlier runs' reads."""

    def __init__(self, index: Index | None) -> None:
        self._index = index
        self._logs: dict[str, _Log] = {}

    def is_repeat(self, read: Record) -> bool:
        if read.ipAddress is None:
            return False
        node, time = read.nodeId, unstamp(read.dateLogged)
        log = self._logs.get(node)
        if log and time < log.clock:
            raise LogppError(
                f"{read.id} is out of order, so repeat visits cannot be told; "
                "sort the events by dateLogged"
            )
        # A harvest may skip days and resume at midnight; the reads before that are in the index.
        is_new_day = log and time > log.clock + DOUBLE_CLICK and time % DAY <= DOUBLE_CLICK
        if log is None or is_new_day:
            log = self._logs[node] = self._resumed(node, time)
        log.clock = time
        if len(log.opened) > log.room:
            log.forget_closed()
        visit = (read.pid, read.ipAddress)
        opener = log.opened.get(visit)
        if opener and time - opener[0] <= DOUBLE_CLICK:
            return opener[1] != read.entryId
        log.opened[visit] = (time, read.entryId)
        return False

    def _resumed(self, node: str, time: int) -> _Log:
        log = _Log(time)
        if self._index:
            recent = Range("dateLogged", time - DOUBLE_CLICK, time)
            where = And((Term("nodeId", (node,)), Term("isRepeatVisit", (False,)), recent))
            reads = (read for page in self._index.scan(where) for read in page)
            for read in sorted(reads, key=lambda read: read.dateLogged):
                visit = (read.pid, read.ipAddress or "")
                log.opened[visit] = (unstamp(read.dateLogged), read.entryId)
        return log
