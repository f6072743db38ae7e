"""Where events are kept: a SQLite file or a Solr core."""

import os
from typing import Literal

from logpp_filters.dataone.index.base import Index
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import LogppError, UsageError
from logpp_filters.streams.output import write_file
from logpp_filters.streams.sources import is_url


def open_index(location: Path, mode: Literal["read", "write", "peek"] = "read") -> Index:
    """Open a SQLite file, or the Solr core at a URL. Use it in a `with` block.

    "write" creates a missing file. "peek" is like "read", but treats a missing file as an empty
    index: logpp-index at the end of the same pipe may not have created the file yet.
    """
    name = os.fspath(location)
    if name in ("", "-"):
        raise UsageError("an index is a SQLite file or a Solr core's URL, never a stream")
    if is_url(name):
        from logpp_filters.dataone.index.solr import SolrIndex

        return SolrIndex(name)
    from logpp_filters.dataone.index.sqlite import SqliteIndex

    return SqliteIndex(name, mode)


def write_solr_config(directory: Path) -> list[str]:
    """Write the files that a Solr core needs, and return their paths. None is overwritten."""
    from importlib.resources import files

    wanted = {
        os.path.join(directory, name): files(__name__).joinpath(name).read_bytes()
        for name in ("schema.xml", "solrconfig.xml")
    }
    for path in filter(os.path.exists, wanted):
        with open(path, "rb") as file:
            if file.read() != wanted[path]:
                raise LogppError(f"{path}: a different file is there; move it away first")
    os.makedirs(directory, exist_ok=True)
    for path, content in wanted.items():
        write_file(path, [content])
    return list(wanted)
