"""Nodes' logs as records."""

from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass

from logpp_filters.dataone.batches import Batch, Mark, Marks
from logpp_filters.dataone.failures import OnFailure, give_up, guarded
from logpp_filters.dataone.harvesting.verifying import Verifier
from logpp_filters.dataone.index.base import Index
from logpp_filters.dataone.records import MAX_TEXT, Record, checked
from logpp_filters.dataone.remote.logs import (
    is_absent,
    log_of,
    refuse_hidden,
    refuse_redacted,
    shows_its_log,
)
from logpp_filters.dataone.remote.protocol import Node, Service, subjects, text
from logpp_filters.dataone.remote.threads import interleaved
from logpp_filters.dataone.remote.web import RemoteError
from logpp_filters.dataone.remote.windows import MAX_PAGE, Listing, Row
from logpp_filters.dataone.times import DAY, HOUR, midnight, millis, now, stamp
from logpp_filters.streams.errors import plural, warn
from logpp_filters.usage.users import DOUBLE_CLICK

_V1_EVENTS = frozenset(
    {"create", "read", "update", "delete", "replicate"}
    | {"synchronization_failed", "replication_failed"}
)


def harvest(
    nodes: Iterable[Node],
    *,
    marks: Marks | None = None,
    index: Index | None = None,
    verify_from: int | None = None,
    start: int | None = None,
    end: int | None = None,
    jobs: int = 4,
    page_size: int = MAX_PAGE,
    on_failure: OnFailure = give_up,
) -> Iterator[Batch]:
    """Yield the events with start <= time < end, each node's in order of time.

    Times are milliseconds since 1970, and `end` is by default 00:00 UTC today. Given an `index`,
    or only its `marks`, each node starts at its mark, and the batches carry the new marks.
    With `index`, earlier days are read again first if the node's total differs from the index's.
    Since `verify_from`, that includes days that were skipped or whose difference was accepted.
    The index may be closed as soon as this call returns.
    """
    end = midnight() if end is None else end
    marks = index.marks() if index and marks is None else marks
    before = end if start is None else start
    verifier = Verifier(index, marks, before, verify_from) if index and marks else None
    job = _Job(marks, verifier, start, end, page_size)
    return interleaved((guarded(job.batches(node), on_failure, node.id) for node in nodes), jobs)


@dataclass(frozen=True)
class _Job:
    marks: Marks | None
    verifier: Verifier | None
    start: int | None
    end: int
    page_size: int

    def batches(self, node: Node) -> Iterator[Batch]:
        if node.down:
            warn(f"{node.id}: skipped, as the Coordinating Node lists it as down")
            return
        log = log_of(Service(node.url, node.connection, node.version), self.page_size)
        node_id, own_subjects = _identity(node, log.service)
        was_harvested = ("node", node_id) in (self.marks or {})
        if node.optional and not was_harvested and not _is_open(log):
            return
        if was_harvested or log.service.is_anonymous:
            refuse_hidden(log)
        if self.marks is not None:
            yield Batch([], (Mark("subjects", node_id, "\n".join(own_subjects)),))
        if self.verifier:
            yield from _reread_days(log, node_id, self.verifier)
        if withheld := (yield from self._new(log, node_id)):
            warn(f"{node_id}: the node withheld {plural(withheld, 'row')} that its totals include")

    def _new(self, log: Listing, node: str) -> Generator[Batch, None, int]:
        marks, end = self.marks, self.end
        mark = millis(known) if marks and (known := marks.get(("node", node))) else None
        start = (mark or 0) if self.start is None else self.start
        # A mark means that nothing before it is missing, so a later --from must not move it.
        marking = marks is not None and (mark is None or start <= mark)
        # A mark never moves past 00:00 today, as the node is still writing today's log.
        latest = min(end, midnight())

        def moved_to(time: int) -> tuple[Mark, ...]:
            time = min(time, latest)
            return (Mark("node", node, stamp(time)),) if marking and time > (mark or 0) else ()

        if marking and mark is None and start > 0:
            yield Batch([], (Mark("gap", node, stamp(start)),))
        total = withheld = 0
        has_empty = False
        for window in log.windows(start, end):
            total, withheld = total + window.total, withheld + window.withheld
            has_empty = has_empty or not window.total
            if window.rows:
                yield Batch(_records(window.rows, node, log.service), moved_to(window.end))
        may_move = bool(moved_to(end)) and (total > 0 or shows_its_log(log, end))
        if has_empty and (now_total := log.total(start, end)) > total:
            yield Batch([], (Mark("node", node, stamp(mark) if mark else ""),) * marking)
            raise log.failure(
                f"the node gave totals of {total:,} rows, and now counts {now_total:,}; "
                "its database may have failed meanwhile, so run the harvest again"
            )
        if may_move:
            yield Batch([], (*moved_to(end), Mark("reset", node, "")))
        if marks and total and start == 0 and "" < marks.get(("gap", node), "") <= stamp(end):
            yield Batch([], (Mark("gap", node, ""),))
        return withheld


def _reread_days(log: Listing, node: str, verifier: Verifier) -> Iterator[Batch]:
    """Yield again the events of the days on which the node's total differs from the index's."""
    totals, gained, new = {}, [], 0
    differing = list(verifier.differing_days(node, log))
    for day in differing:
        total = rows = 0
        last = ""
        for window in log.windows(day.start, day.end):
            records = _records(window.rows, node, log.service)
            total, rows = total + window.total, rows + len(records)
            last = records[-1].dateLogged if records else last
            yield Batch(records)
        # A new read just before midnight can turn the next day's first reads into repeat visits.
        if last >= stamp(day.end - DOUBLE_CLICK) and all(d.start != day.end for d in differing):
            for window in log.windows(day.end, min(day.end + HOUR, verifier.end_of(node))):
                yield Batch(_records(window.rows, node, log.service))
        if total != rows or rows < day.held:
            totals[day.start // DAY * DAY] = total
        if rows > day.held:
            gained.append(stamp(day.start)[:10])
            new += rows - day.held
    if totals:
        yield Batch([], (verifier.accepting(node, totals),))
    if gained:
        which = (
            gained[0]
            if len(gained) == 1
            else f"{len(gained)} days from {gained[0]} to {gained[-1]}"
        )
        warn(f"{node}: read {which} again, for {plural(new, 'event')} that the index lacked")


def _identity(node: Node, service: Service) -> tuple[str, tuple[str, ...]]:
    if node.id and node.version:
        return node.id, node.subjects
    description = service.own_entry(node.id)
    if not (node_id := text(description, "identifier")):
        raise RemoteError(f"{service.url}: the node's description has no identifier")
    if node.id not in ("", node_id):
        raise RemoteError(f"{service.url}: this node calls itself {node_id}, not {node.id}")
    return node_id, subjects(description)


def _is_open(log: Listing) -> bool:
    try:
        return shows_its_log(log, now())
    except RemoteError as error:
        if error.name == "NotAuthorized":
            warn(
                f"{log.service.url}: skipped this Coordinating Node's own log, as access is refused"
            )
        elif not is_absent(error):
            raise
        return False


def _records(rows: list[Row], node_id: str, service: Service) -> list[Record]:
    refuse_redacted(rows, service)
    aggregated = stamp(now())
    records: dict[tuple[str, int | None], Record] = {}
    rejected = []
    # Of events at one instant, entry 9 comes before entry 10.
    for time, cells in sorted(rows, key=lambda row: (row[0] or 0, len(row[1][0]), row[1])):
        entry_id, pid, event, address, agent, subject = ("" if c == "N/A" else c for c in cells)
        record = {
            "id": f"{node_id}.{entry_id}",
            "entryId": entry_id,
            "nodeId": node_id,
            "pid": pid,
            "event": event.lower(),
            "dateLogged": None if time is None else stamp(time),
            "ipAddress": address,
            "userAgent": agent[:MAX_TEXT],
            "subject": subject,
            "versionCompliance": "v1" if event.lower() in _V1_EVENTS else "v2",
            "dateAggregated": aggregated,
        }
        try:
            new = checked(record)
            kept = records.setdefault((entry_id, time), new)
            if (kept.pid, kept.event) != (new.pid, new.event):
                raise ValueError("another event has the same id and time")
        except ValueError as error:
            rejected.append(f"entry {entry_id[:40] or '(blank)'}: {error}")
    if rejected:
        warn(f"{node_id}: rejected {plural(len(rejected), 'row')}; the first is {rejected[0]}")
    return list(records.values())
