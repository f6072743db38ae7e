"""Member Nodes' logs as records."""

from collections.abc import Iterable, Iterator

from logpp_filters.dataone.batches import Batch, Mark, Marks
from logpp_filters.dataone.failures import OnFailure, give_up, guarded
from logpp_filters.dataone.protocol import Node, Service, local_name, subjects, text
from logpp_filters.dataone.records import MAX_TEXT, Record, checked
from logpp_filters.dataone.threads import interleaved
from logpp_filters.dataone.times import midnight, millis, now, stamp
from logpp_filters.dataone.web import RemoteError
from logpp_filters.dataone.windows import MAX_PAGE, Listing, Row
from logpp_filters.streams.errors import plural, warn

_CELLS = ("entryId", "identifier", "event", "ipAddress", "userAgent", "subject")
_V1_EVENTS = frozenset(
    {"create", "read", "update", "delete", "replicate"}
    | {"synchronization_failed", "replication_failed"}
)
_REDACTED = "<NotAuthorized>"


def harvest(
    nodes: Iterable[Node],
    *,
    marks: Marks | None = None,
    start: int | None = None,
    end: int | None = None,
    jobs: int = 4,
    page_size: int = MAX_PAGE,
    on_failure: OnFailure = give_up,
) -> Iterator[Batch]:
    """Yield the events with start <= time < end, each node's in order of time.

    Times are milliseconds since 1970, and `end` is by default 00:00 UTC today. Given an index's
    `marks`, each node starts at its mark, and the batches carry the marks that follow.
    """
    end = midnight() if end is None else end
    return interleaved(
        (
            guarded(_node_batches(node, marks, start, end, page_size), on_failure, node.id)
            for node in nodes
        ),
        jobs,
    )


def _node_batches(
    node: Node, marks: Marks | None, start: int | None, end: int, page_size: int
) -> Iterator[Batch]:
    if node.down:
        warn(f"{node.id}: skipped, as the Coordinating Node lists it as down")
        return
    service = Service(node.url, node.connection, node.version)
    node_id, own_subjects = _identity(node, service)
    log = Listing(service, "log", "log", "logEntry", "dateLogged", _CELLS, page_size)
    mark = millis(known) if marks and (known := marks.get(("node", node_id))) else None
    start = (mark or 0) if start is None else start
    # A mark says that nothing before it is missing, so it cannot jump a gap.
    marking = marks is not None and (mark is None or start <= mark)
    # Nor does it enter today, whose log the node is still writing.
    latest = min(end, midnight())

    def moved_to(time: int) -> tuple[Mark, ...]:
        time = min(time, latest)
        return (Mark("node", node_id, stamp(time)),) if marking and time > (mark or 0) else ()

    if marks is not None:
        yield Batch([], (Mark("subjects", node_id, "\n".join(own_subjects)),))
    if marking and mark is None and start > 0:
        yield Batch([], (Mark("gap", node_id, stamp(start)),))
    trusted = False
    for window_end, rows in log.windows(start, end):
        if rows:
            yield Batch(_records(rows, node_id, service), moved_to(window_end))
            trusted = True
    if moved_to(end) and (trusted or _shows_its_log(log, end)):
        yield Batch([], (*moved_to(end), Mark("reset", node_id, "")))
    if marks and trusted and start == 0 and "" < marks.get(("gap", node_id), "") <= stamp(end):
        yield Batch([], (Mark("gap", node_id, ""),))


def _identity(node: Node, service: Service) -> tuple[str, tuple[str, ...]]:
    if node.id and node.version:
        return node.id, node.subjects
    description = service.description()
    if local_name(description) != "node":
        raise RemoteError(f"{service.url}: this is a Coordinating Node, not a Member Node")
    if not (node_id := text(description, "identifier")):
        raise RemoteError(f"{service.url}: the node states no identifier")
    if node.id not in ("", node_id):
        raise RemoteError(f"{service.url}: this node calls itself {node_id}")
    return node_id, subjects(description)


def _shows_its_log(log: Listing, end: int) -> bool:
    """GMN hides rows from a caller it does not trust, so an empty window alone proves nothing."""
    _, rows = log.page(0, end, 0, 1)
    _refuse_redacted(rows, log.service)
    return bool(rows)


def _refuse_redacted(rows: list[Row], service: Service) -> None:
    if any(_REDACTED in (address, subject) for _, (*_, address, _, subject) in rows):
        raise RemoteError(
            f"{service.url}: the log is redacted; give a certificate or token that the node trusts"
        )


def _records(rows: list[Row], node_id: str, service: Service) -> list[Record]:
    _refuse_redacted(rows, service)
    aggregated = stamp(now())
    records: dict[str, Record] = {}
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
            records.setdefault(entry_id, checked(record))
        except ValueError as error:
            rejected.append(f"entry {entry_id[:40] or '(blank)'}: {error}")
    if rejected:
        warn(f"{node_id}: rejected {plural(len(rejected), 'row')}; the first is {rejected[0]}")
    return list(records.values())
