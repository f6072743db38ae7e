"""Keeping one event's agent and exact place from a caller who may only count.

A least count would not do, as two large counts may differ by one event. So these fields are
never crossed with any that could single an event out. They go only with the kind of event, and
only while each kind is a crowd, so that every answer is a sum over whole crowds.
"""

from logpp_filters.dataone.index.base import Index
from logpp_filters.dataone.query.request import Request
from logpp_filters.dataone.query.tree import Clause
from logpp_filters.dataone.records import GEOHASHES

CROWD = 5
_AGENT = frozenset({"userAgent"})
_EXACT_PLACE = frozenset({"location", *GEOHASHES[5:]})  # Five letters are a cell of 5 km.
_MOST_CROWDS = 1000


def narrowing(request: Request, index: Index, counted: Clause) -> tuple[str, str] | None:
    """Return a field that the request could reveal for one event, and why."""
    telling, by_event = None, False
    for fields in request.crossings:
        for kind in (_AGENT, _EXACT_PLACE):
            if used := sorted(fields & kind):
                if others := sorted(fields - kind - {"event"}):
                    return used[0], f"together with {others[0]}, which could single out an event"
                telling, by_event = used[0], by_event or "event" in fields
    if telling:
        # Anyone can count the public events, so the others must be a crowd of their own.
        crowds = index.groups(counted, ["isPublic", *["event"] * by_event], _MOST_CROWDS)
        if len(crowds) > _MOST_CROWDS or min(crowds.values(), default=CROWD) < CROWD:
            of_a_kind = " of some kind" * by_event
            return telling, f"while this caller may count under {CROWD} events{of_a_kind}"
    return None
