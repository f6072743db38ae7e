"""Solr's facet.pivot: a facet within each bucket of another."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import Any

from logpp_filters.dataone.index.base import Group, Index
from logpp_filters.dataone.query.tree import And, Clause, Facet, InvalidRequest, Term, Value
from logpp_filters.dataone.records import FIELDS
from logpp_filters.dataone.times import solr_time

_MOST_GROUPS = 1_000_000
_MOST_NAMED = 200  # Solr takes only so many values in a query.


def pivot(
    index: Index, where: Clause, levels: Sequence[Facet], spend: Callable[[int, str], None]
) -> list[dict[str, Any]]:
    """Return the nested buckets. Each level is one pass over the events kept one level up."""
    top: dict[str, Any] = {}
    parents: dict[Group, dict[str, Any]] = {(): top}
    for depth, facet in enumerate(levels):
        fields = [level.field for level in levels[: depth + 1]]
        groups = index.groups(where, fields, _MOST_GROUPS)
        if len(groups) > _MOST_GROUPS:
            raise InvalidRequest(
                f"facet.pivot={','.join(fields)} has more than {_MOST_GROUPS:,} combinations; "
                "narrow the query"
            )
        within: dict[Group, list[tuple[Value, int]]] = defaultdict(list)
        for (*above, value), count in groups.items():
            if (
                value is not None
                and count >= facet.mincount
                and str(value).startswith(facet.prefix)
            ):
                within[tuple(above)].append((value, count))
        children: dict[Group, dict[str, Any]] = {}
        for key in parents.keys() & within.keys():
            buckets = sorted(within[key], key=lambda pair: (-pair[1] * facet.by_count, pair[0]))
            spend(len(buckets := buckets[facet.offset :][: facet.limit]), facet.field)
            for value, count in buckets:
                shown = solr_time(int(value)) if FIELDS[facet.field] == "date" else value
                children[*key, value] = {"field": facet.field, "value": shown, "count": count}
                parents[key].setdefault("pivot", []).append(children[*key, value])
        kept = tuple({value for *_, value in children if value is not None})
        where = And((where, Term(facet.field, kept))) if len(kept) <= _MOST_NAMED else where
        parents = children
    return list(top.get("pivot", ()))
