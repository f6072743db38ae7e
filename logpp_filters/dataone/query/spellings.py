"""An index keeps subjects as nodes spelt them, and a query finds them in every spelling."""

from collections import defaultdict

from logpp_filters.dataone.index.base import Index
from logpp_filters.dataone.query.tree import And, Clause, Not, Or, Term, leaves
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

    def widened(part: Clause) -> Clause:
        match part:
            case And(clauses) | Or(clauses):
                return type(part)(tuple(map(widened, clauses)))
            case Not(inner):
                return Not(widened(inner))
            case Term(field, values) if field in _FIELDS:
                others = (stored[field, canonical(str(value))] for value in values)
                return Term(field, tuple(sorted(set(map(str, values)).union(*others))))
        return part

    return widened(clause)
