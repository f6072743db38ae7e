"""An index keeps subjects as nodes spelt them, and a query finds them in every spelling."""

from collections import defaultdict

from logpp_filters.dataone.index.base import Index
from logpp_filters.dataone.query.tree import Clause, Leaf, Term, leaves, with_leaves
from logpp_filters.dataone.subjects import canonical, core

_FIELDS = ("subject", "rightsHolder", "readPermission")


def in_any_spelling(clause: Clause, index: Index) -> Clause:
    asked: dict[str, set[str]] = defaultdict(set)
    for leaf in leaves(clause):
        if isinstance(leaf, Term) and leaf.field in _FIELDS:
            asked[leaf.field].update(c for v in map(str, leaf.values) if (c := core(v)) != v)
    stored: dict[tuple[str, str], set[str]] = defaultdict(set)
    for field, cores in asked.items():
        for value in index.containing(field, sorted(cores)) if cores else ():
            stored[field, canonical(value)].add(value)

    def widened(leaf: Leaf) -> Leaf:
        if not (isinstance(leaf, Term) and leaf.field in _FIELDS):
            return leaf
        others = (stored[leaf.field, canonical(str(value))] for value in leaf.values)
        return Term(leaf.field, tuple(sorted(set(map(str, leaf.values)).union(*others))))

    return with_leaves(clause, widened)
