"""Where events are kept: a SQLite file or a Solr core."""

import os
from typing import Literal

from logpp_filters.dataone.index.base import Index
from logpp_filters.streams.output import Path
from logpp_filters.streams.sources import is_url


def open_index(location: Path, mode: Literal["read", "write", "peek"] = "read") -> Index:
    """Open a SQLite file, or the Solr core at a URL. Use it in a `with` block.

    "write" creates a missing file. "peek" reads, and takes a missing file for an empty index,
    as it must early in a pipe whose last filter is about to create it.
    """
    name = os.fspath(location)
    if is_url(name):
        from logpp_filters.dataone.index.solr import SolrIndex

        return SolrIndex(name)
    from logpp_filters.dataone.index.sqlite import SqliteIndex

    return SqliteIndex(name, mode)
