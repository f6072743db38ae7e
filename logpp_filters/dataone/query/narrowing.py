"""Keeping one event's agent and exact place from a caller who may only count.

Hiding small counts is not enough: a caller could count the Firefox reads up to 12:00:00, then up
to 12:00:01, and subtract. So a query may combine these fields with no other field but `event`.
Even then, each group of events that the caller can tell apart must have at least MIN_GROUP events.
"""

from logpp_filters.dataone.index.base import Index
from logpp_filters.dataone.query.request import Request
from logpp_filters.dataone.query.tree import Clause
from logpp_filters.dataone.records import GEOHASHES

MIN_GROUP = 5
_AGENT = frozenset({"userAgent"})
_EXACT_PLACE = frozenset({"location", *GEOHASHES[5:]})  # Finer than geohash_5's 5 km.
_MOST_GROUPS = 1000


def narrowing(request: Request, index: Index, counted: Clause) -> tuple[str, str] | None:
    """Return a field that the request could reveal for one event, and why."""
    revealing, by_event = None, False
    for fields in request.crossings:
        for kind in (_AGENT, _EXACT_PLACE):
            if used := sorted(fields & kind):
                if others := sorted(fields - kind - {"event"}):
                    return used[0], f"together with {others[0]}, which could single out an event"
                revealing, by_event = used[0], by_event or "event" in fields
    if revealing:
        # Anyone can count the public events and subtract them, so private events are a group.
        groups = index.groups(counted, ["isPublic", *["event"] * by_event], _MOST_GROUPS)
        if len(groups) > _MOST_GROUPS or min(groups.values(), default=MIN_GROUP) < MIN_GROUP:
            return revealing, f"here, as it could reveal a group of under {MIN_GROUP} events"
    return None
