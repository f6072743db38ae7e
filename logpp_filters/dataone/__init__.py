"""DataONE's event logs: harvested, enriched, indexed and queried.

Only the names in `__all__` are public; docs/dataone.md describes them. Each is imported when it
is first used, so that a command loads no more than it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from logpp_filters.dataone.batches import Batch, read_records
    from logpp_filters.dataone.enriching.events import enrich
    from logpp_filters.dataone.enriching.metadata import Metadata
    from logpp_filters.dataone.enriching.refreshing import refresh
    from logpp_filters.dataone.harvesting.logs import harvest
    from logpp_filters.dataone.harvesting.replication import replicate
    from logpp_filters.dataone.index import open_index
    from logpp_filters.dataone.query.access import Caller
    from logpp_filters.dataone.query.answers import search
    from logpp_filters.dataone.query.tree import InvalidRequest, NotAuthorized
    from logpp_filters.dataone.records import Record
    from logpp_filters.dataone.remote.credentials import Connection
    from logpp_filters.dataone.remote.protocol import Node, member_nodes
    from logpp_filters.dataone.serving.server import application

__all__ = [
    "Batch",
    "Caller",
    "Connection",
    "InvalidRequest",
    "Metadata",
    "Node",
    "NotAuthorized",
    "Record",
    "application",
    "enrich",
    "harvest",
    "member_nodes",
    "open_index",
    "read_records",
    "refresh",
    "replicate",
    "search",
]
_HOMES = {
    **dict.fromkeys(["Batch", "read_records"], "batches"),
    "enrich": "enriching.events",
    "harvest": "harvesting.logs",
    "open_index": "index",
    "Metadata": "enriching.metadata",
    **dict.fromkeys(["Node", "member_nodes"], "remote.protocol"),
    "Caller": "query.access",
    "search": "query.answers",
    **dict.fromkeys(["InvalidRequest", "NotAuthorized"], "query.tree"),
    "Record": "records",
    "refresh": "enriching.refreshing",
    "replicate": "harvesting.replication",
    "application": "serving.server",
    "Connection": "remote.credentials",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        import_module(f"{__name__}.extra").require_extra()
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
