"""Who may count, see and ask what."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from logpp_filters.dataone.batches import Marks
from logpp_filters.dataone.index.base import Index
from logpp_filters.dataone.query.narrowing import narrowing
from logpp_filters.dataone.query.request import Request
from logpp_filters.dataone.query.spellings import in_any_spelling
from logpp_filters.dataone.query.tree import (
    EVERYTHING,
    And,
    Clause,
    Leaf,
    Not,
    NotAuthorized,
    Or,
    Term,
)
from logpp_filters.dataone.records import SENSITIVE
from logpp_filters.dataone.subjects import SYMBOLIC, canonical
from logpp_filters.streams.errors import LogppError, warn

_NO_GROUPS = "the Coordinating Node did not answer, so this caller's groups are left out"


@dataclass(frozen=True)
class Caller:
    """Who is asking. `Caller()` is anonymous."""

    subjects: frozenset[str] = frozenset()
    nodes: frozenset[str] = frozenset()
    is_administrator: bool = False
    notices: tuple[str, ...] = ()


ADMINISTRATOR = Caller(is_administrator=True)


@dataclass(frozen=True)
class Roles:
    """A site's administrators, groups and nodes' subjects, from its configuration."""

    administrators: frozenset[str] = frozenset()
    node_subjects: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    groups: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    others: Callable[[Iterable[str]], set[str]] | None = None  # A CN's groups and equivalents.

    def caller(self, subjects: Iterable[str], marks: Marks) -> Caller:
        """Return the Caller for proven subjects. `marks` has the subjects that nodes reported."""
        proven, notices = set(subjects) - {"public"}, list[str]()
        own = _canonical(proven)
        try:
            own |= self.others(proven) if self.others else set()
        except LogppError as error:
            warn(f"warning: {error}")
            notices.append(_NO_GROUPS)
        own |= _canonical(
            name for name, members in self.groups.items() if own & _canonical(members)
        )
        named = own - SYMBOLIC
        stated = {
            node: text.split("\n") for (kind, node), text in marks.items() if kind == "subjects"
        }
        nodes = {**stated, **self.node_subjects}
        return Caller(
            frozenset(own),
            frozenset(node for node in nodes if named & _canonical(nodes[node])),
            bool(named & _canonical(self.administrators)),
            tuple(notices),
        )


def _canonical(subjects: Iterable[str]) -> set[str]:
    return set(map(canonical, subjects))


@dataclass(frozen=True)
class Grant:
    """The events that an answer may count, and the events that it may show as documents."""

    counted: Clause
    shown: Clause | None
    notices: tuple[str, ...] = ()


def authorize(request: Request, caller: Caller, index: Index) -> Grant:
    """Return what the request may cover, or raise NotAuthorized with the field's name."""
    if caller.is_administrator:
        return Grant(EVERYTHING, EVERYTHING)
    in_counts = [
        *(("a query", test.field) for test in request.tests if not _may_filter(caller, test)),
        *((parameter, name) for parameter, name in request.summarised if name in SENSITIVE),
    ]
    if not caller.nodes:
        for parameter, name in (*in_counts, *request.shown):
            if name in SENSITIVE and not (parameter == "df" and _may_default_to(caller, name)):
                raise NotAuthorized(f"not authorized to use the field {name} in {parameter}")
    visible: list[Clause] = [Term("isPublic", (True,))]
    if caller.subjects:
        readers = Term("readPermission", tuple(sorted({*caller.subjects, "authenticatedUser"})))
        visible.append(in_any_spelling(readers, index))
    asks_for_documents = "rows" in request.given and request.rows > 0

    if caller.nodes:
        own, names = Term("nodeId", tuple(sorted(caller.nodes))), ", ".join(sorted(caller.nodes))
        counted = Or((*visible, own))
        # A node can subtract its own events from a count, so only the other events hide anything.
        others = And((counted, Not(own)))
        if limit := (in_counts[0][::-1] if in_counts else narrowing(request, index, others)):
            return Grant(own, own, (f"using {limit[0]} limits this answer to events of {names}",))
        notices = (f"documents are limited to events of {names}",) if asks_for_documents else ()
        return Grant(counted, own, notices)

    if refusal := narrowing(request, index, Or(tuple(visible))):
        raise NotAuthorized("not authorized to use the field {} {}".format(*refusal))
    notices = ("documents are withheld from this caller",) if asks_for_documents else ()
    return Grant(Or(tuple(visible)), None, notices)


def _may_filter(caller: Caller, test: Leaf) -> bool:
    if test.field == "rightsHolder":
        return bool(caller.subjects)
    if test.field == "subject":
        own = _canonical(caller.subjects - SYMBOLIC)
        return isinstance(test, Term) and own >= _canonical(map(str, test.values))
    return test.field not in SENSITIVE


def _may_default_to(caller: Caller, name: str) -> bool:
    """Say whether a sensitive field may be `df`. Each term that uses it is still checked."""
    return bool(caller.subjects) and name in ("rightsHolder", "subject")
