"""Who may count, see and ask what."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field

from logpp_filters.dataone.batches import Marks
from logpp_filters.dataone.index.base import Index
from logpp_filters.dataone.query.narrowing import MIN_GROUP, in_whole_days, narrowing, rare_events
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
_WHOLE_DAYS = "this caller counts whole days, so each time is moved to the nearest 00:00 UTC"
_NO_RARE_EVENTS = (
    "this answer uses places, so it leaves out each kind of event in a country "
    f"that has under {MIN_GROUP} events of that kind"
)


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
    """The request to answer, the events that it may count, and those it may show as documents."""

    request: Request
    counted: Clause
    shown: Clause | None
    notices: tuple[str, ...] = ()


def authorize(request: Request, caller: Caller, index: Index) -> Grant:
    """Return what the request may cover, or raise NotAuthorized with the field's name."""
    if caller.is_administrator:
        return Grant(request, EVERYTHING, EVERYTHING)
    refusal = _sensitive_use(request, caller) or narrowing(request)
    by_day = in_whole_days(request)
    own, names = Term("nodeId", tuple(sorted(caller.nodes))), ", ".join(sorted(caller.nodes))
    if caller.nodes and (refusal or by_day != request):
        used = refusal[0] if refusal else "a time of day"
        return Grant(request, own, own, (f"using {used} limits this answer to events of {names}",))
    if refusal:
        raise NotAuthorized("not authorized to use the field {} {}".format(*refusal))

    notices = [_WHOLE_DAYS] if by_day != request else []
    counted: Clause = Term("isPublic", (True,))
    if caller.subjects:
        readers = Term("readPermission", tuple(sorted({*caller.subjects, "authenticatedUser"})))
        counted = Or((counted, in_any_spelling(readers, index)))
    if rare := rare_events(request, index, counted):
        counted = And((counted, Not(rare)))
        notices.append(_NO_RARE_EVENTS)
    if "rows" in request.given and request.rows > 0:
        limit = f"limited to events of {names}" if caller.nodes else "withheld from this caller"
        notices.append(f"documents are {limit}")
    if caller.nodes:
        return Grant(by_day, Or((counted, own)), own, tuple(notices))
    return Grant(by_day, counted, None, tuple(notices))


def _sensitive_use(request: Request, caller: Caller) -> tuple[str, str] | None:
    """Return a sensitive field that the caller may not use on others' events, and where it is."""
    uses = [("a query", test.field) for test in request.tests if not _may_filter(caller, test)]
    uses += request.summarised
    if not caller.nodes:  # A node is shown only its own documents, so it may name any field there.
        uses += request.shown
    for parameter, name in uses:
        if name in SENSITIVE and not (parameter == "df" and _may_default_to(caller, name)):
            return name, f"in {parameter}"
    return None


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
