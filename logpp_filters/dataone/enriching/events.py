"""Adding facts about its object and its client to each event."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import TypeAlias

from logpp_filters.dataone.batches import Batch
from logpp_filters.dataone.enriching.clients import ClientLookup
from logpp_filters.dataone.enriching.metadata import UNKNOWN, Metadata
from logpp_filters.dataone.enriching.visits import Visits
from logpp_filters.dataone.failures import OnFailure, give_up
from logpp_filters.dataone.index.base import Index
from logpp_filters.dataone.records import Record, Values, object_values, set_object
from logpp_filters.dataone.times import now, stamp
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.sources import Source

_CACHED_OBJECTS = 200_000

# Where to ask for metadata: one server for all nodes, or a server for each node id.
Servers: TypeAlias = Metadata | Mapping[str, Metadata]


def enrich(
    batches: Iterable[Batch],
    *,
    metadata: Servers | None = None,
    geoip: Path | None = None,
    robots: Sequence[Source] = (),
    index: Index | None = None,
    on_failure: OnFailure = give_up,
) -> Iterator[Batch]:
    """Add the metadata, place and flags to each record in place, and yield the same batches.

    `index` is only read, for the metadata and the latest reads of earlier runs. Without
    `metadata` or `geoip`, the fields that those would set are left as they are.
    """
    clients, visits = ClientLookup(geoip, robots), Visits(index)
    objects = None if metadata is None else _Objects(metadata, index, on_failure)
    for batch in batches:
        known = objects.of(batch.records) if objects else {}
        updated = stamp(now())
        for record in batch.records:
            if of_node := known.get(record.nodeId):
                set_object(record, of_node[record.pid])
            clients.place(record)
            clients.flag(record)
            if record.event == "read":
                record.isRepeatVisit = visits.is_repeat(record)
            record.dateUpdated = updated
        yield batch


class _Objects:
    """Objects' fields: from memory, or else from the index, or else from the server."""

    def __init__(self, servers: Servers, index: Index | None, on_failure: OnFailure) -> None:
        self._servers, self._index, self._on_failure = servers, index, on_failure
        self._recent: dict[Metadata, dict[str, Values]] = defaultdict(dict)
        self._older: dict[Metadata, dict[str, Values]] = {}

    def of(self, records: list[Record]) -> dict[str, dict[str, Values]]:
        """Return the values by node and pid, for each node that has a server."""
        if sum(map(len, self._recent.values())) > _CACHED_OBJECTS:
            self._recent, self._older = defaultdict(dict), self._recent
        pids_by_node = defaultdict(set)
        for record in records:
            pids_by_node[record.nodeId].add(record.pid)
        known = {}
        for node, pids in pids_by_node.items():
            servers = self._servers
            if server := servers if isinstance(servers, Metadata) else servers.get(node):
                known[node] = cache = self._recent[server]
                older, pids = self._older.get(server, {}), pids.difference(cache)
                cache.update((pid, older[pid]) for pid in pids if pid in older)
                if pids := pids.difference(cache):
                    cache.update(self._loaded(server, node, pids))
        return known

    def _loaded(self, server: Metadata, node: str, pids: set[str]) -> dict[str, Values]:
        found = self._index.objects(node, sorted(pids)) if self._index else {}
        found |= server.fetch(sorted(pids - found.keys()), self._on_failure)
        return {pid: object_values(found.get(pid, UNKNOWN)) for pid in pids}
