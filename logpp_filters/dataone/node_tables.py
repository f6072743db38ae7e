"""Warning of a `[nodes."ID"]` table whose ID is mistyped, and which therefore has no effect."""

from collections.abc import Collection, Iterable
from difflib import get_close_matches

from logpp_filters.dataone.index.base import Index
from logpp_filters.dataone.query.tree import EVERYTHING, Facet
from logpp_filters.streams.errors import warn


def warn_of_unknown_nodes(
    file: str, names: Iterable[str], index: Index, listed: Collection[str] = ()
) -> None:
    """Warn of each name that is neither in the index nor `listed` by a Coordinating Node."""
    known = {*listed, *(name for kind, name in index.marks() if kind in ("node", "subjects"))}
    if unknown := set(names) - known:  # Only now is it worth a pass over the events.
        known |= {str(node) for node, _ in index.buckets(EVERYTHING, Facet("nodeId", limit=None))}
    where = "the index or the Coordinating Node's list" if listed else "the index"
    for name in sorted(unknown - known):
        hint = "".join(f"; did you mean {like}?" for like in get_close_matches(name, known, 1))
        warn(f'{file}: [nodes."{name}"] matches no node in {where}{hint}')
