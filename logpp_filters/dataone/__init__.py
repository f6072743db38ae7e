"""DataONE's event logs: harvested, enriched, indexed and queried.

Only the names in `__all__` are public; docs/dataone.md describes them. Each is imported when it
is first used, so that a command loads no more than it needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from logpp_filters.dataone.batches import Batch, read_records
    from logpp_filters.dataone.enriching import enrich
    from logpp_filters.dataone.harvesting import harvest
    from logpp_filters.dataone.index import open_index
    from logpp_filters.dataone.metadata import Metadata
    from logpp_filters.dataone.protocol import Node, member_nodes
    from logpp_filters.dataone.query.access import Caller
    from logpp_filters.dataone.query.answers import search
    from logpp_filters.dataone.query.tree import InvalidRequest, NotAuthorized
    from logpp_filters.dataone.records import Record
    from logpp_filters.dataone.refreshing import refresh
    from logpp_filters.dataone.replication import replicate
    from logpp_filters.dataone.server import application
    from logpp_filters.dataone.web import Connection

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
_MODULES = (
    *(
        "records",
        "batches",
        "index",
        "query.tree",
        "query.access",
        "query.answers",
        "web",
        "protocol",
    ),
    *("metadata", "harvesting", "enriching", "refreshing", "replication", "server"),
)

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in __all__:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        import_module(f"{__name__}.extra").require_extra()
        modules = (import_module(f"{__name__}.{module}") for module in _MODULES)
        return next(getattr(module, name) for module in modules if hasattr(module, name))
