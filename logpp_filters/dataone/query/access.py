"""Who may count, see and ask what."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field

from logpp_filters.dataone.batches import Marks
from logpp_filters.dataone.query.request import Request
from logpp_filters.dataone.query.tree import (
    EVERYTHING,
    Clause,
    Leaf,
    NotAuthorized,
    Or,
    Term,
)
from logpp_filters.dataone.records import SENSITIVE

# These stand for kinds of caller, so they are never the identity of one.
SYMBOLIC = frozenset({"public", "authenticatedUser", "verifiedUser"})


@dataclass(frozen=True)
class Caller:
    """By default, anonymous."""

    subjects: frozenset[str] = frozenset()
    nodes: frozenset[str] = frozenset()
    is_administrator: bool = False


ADMINISTRATOR = Caller(is_administrator=True)


@dataclass(frozen=True)
class Roles:
    """What a site's configuration says of subjects."""

    administrators: frozenset[str] = frozenset()
    node_subjects: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)

    def caller(self, subjects: Iterable[str], marks: Marks) -> Caller:
        """Return who these proven subjects are. The marks hold the subjects that nodes state."""
        own = set(subjects) - {"public"}
        own |= {group for group, members in self.groups.items() if own.intersection(members)}
        named = own - SYMBOLIC
        stated = {
            node: text.split("\n") for (kind, node), text in marks.items() if kind == "subjects"
        }
        nodes = {**stated, **self.node_subjects}
        return Caller(
            frozenset(own),
            frozenset(node for node in nodes if named.intersection(nodes[node])),
            bool(named & self.administrators),
        )


@dataclass(frozen=True)
class Grant:
    """The events that an answer may count, and those of them that it may show."""

    counted: Clause
    shown: Clause | None
    notices: tuple[str, ...] = ()


def authorize(request: Request, caller: Caller) -> Grant:
    """Return what the request may cover, or raise NotAuthorized with the field's name."""
    if caller.is_administrator:
        return Grant(EVERYTHING, EVERYTHING)
    in_counts = [
        *(("a query", test.field) for test in request.tests if not _may_filter(caller, test)),
        *((parameter, name) for parameter, name in request.summarised if name in SENSITIVE),
    ]
    visible: list[Clause] = [Term("isPublic", (True,))]
    if caller.subjects:
        visible.append(
            Term("readPermission", tuple(sorted({*caller.subjects, "authenticatedUser"})))
        )
    asks_for_documents = "rows" in request.given and request.rows > 0

    if caller.nodes:
        own, names = Term("nodeId", tuple(sorted(caller.nodes))), ", ".join(sorted(caller.nodes))
        if in_counts:
            return Grant(own, own, (f"{in_counts[0][1]} limits this answer to events of {names}",))
        notices = (f"documents are limited to events of {names}",) if asks_for_documents else ()
        return Grant(Or((*visible, own)), own, notices)

    for parameter, name in (*in_counts, *request.shown):
        if name in SENSITIVE and not (parameter == "df" and _may_default_to(caller, name)):
            raise NotAuthorized(f"not authorized to use the field {name} in {parameter}")
    notices = ("documents are withheld from this caller",) if asks_for_documents else ()
    return Grant(Or(tuple(visible)), None, notices)


def _may_filter(caller: Caller, test: Leaf) -> bool:
    if test.field == "rightsHolder":
        return bool(caller.subjects)
    if test.field == "subject":
        return isinstance(test, Term) and (caller.subjects - SYMBOLIC).issuperset(test.values)
    return test.field not in SENSITIVE


def _may_default_to(caller: Caller, name: str) -> bool:
    """Each term that falls to the default field is then judged like any other."""
    return bool(caller.subjects) and name in ("rightsHolder", "subject")
