"""What a count may depend on, for a caller who may not see the events.

The rule: a count tells what was used on which day, or from which place, and never both.

Hiding small counts would not do: a caller could count a town's reads up to 12:00:00, then up to
12:00:01, and subtract. For the same reason, a filter reveals as much as a facet. So the rule is
about all the fields that a count depends on, wherever the request names them.
"""

from collections import defaultdict
from dataclasses import replace

from logpp_filters.dataone.index.base import Index
from logpp_filters.dataone.query.request import Request
from logpp_filters.dataone.query.tree import (
    And,
    Clause,
    Exists,
    Leaf,
    Not,
    Or,
    Range,
    Term,
    Value,
    with_leaves,
)
from logpp_filters.dataone.records import OBJECT_FIELDS, PLACE_FIELDS
from logpp_filters.dataone.times import DAY, millis

# A field that is in neither set, such as id or userAgent, may not be used at all.
# access.py has further limits on the sensitive fields, such as subject.
_USAGE = frozenset(
    {"event", "country", "dateLogged", "nodeId", "pid", *OBJECT_FIELDS, "subject"}
    | {"versionCompliance", "inFullRobotList", "inPartialRobotList", "isRepeatVisit"}
)
_PLACE = frozenset({"event", *PLACE_FIELDS})
MIN_GROUP = 5
_MOST_GROUPS = 100_000  # Far more than countries times kinds of event.
# No time is moved beyond these, as a back end takes only the years 1 to 9999.
_FIRST_MIDNIGHT, _LAST_MIDNIGHT = millis("0001-01-02"), millis("9999-12-31")


def narrowing(request: Request) -> tuple[str, str] | None:
    """Return a field that the request uses against the rule, and how it uses the field."""
    for fields in request.crossings:
        if closed := fields - _USAGE - _PLACE:
            return min(closed), "in a filter, facet or statistic"
        if (places := fields - _USAGE) and (others := fields - _PLACE):
            return min(places), f"together with {min(others)}"
    uses = [*request.summarised, *(("q", t.field) for t in request.tests if isinstance(t, Term))]
    if any(field == "dateLogged" and parameter != "facet.range" for parameter, field in uses):
        return "dateLogged", "other than in a range"
    return None


def in_whole_days(request: Request) -> Request:
    """Return the request with the ends of its ranges of time moved to the nearest midnight.

    They are not refused, as DataONE's own examples have times such as 01:01:01 and NOW.
    """
    queries = {text: with_leaves(q, _whole_days) for text, q in request.facet_queries.items()}
    ranges = tuple(
        replace(facet, edges=tuple(sorted(set(map(_nearest_midnight, facet.edges)))))
        if facet.field == "dateLogged"
        else facet
        for facet in request.ranges
    )
    where = with_leaves(request.where, _whole_days)
    return replace(request, where=where, facet_queries=queries, ranges=ranges)


def _whole_days(test: Leaf) -> Leaf:
    """A range that already covers whole days comes back equal, as [00:00 TO 23:59:59.999] does."""
    if not (isinstance(test, Range) and test.field == "dateLogged"):
        return test
    if test.low is not None:
        test = replace(test, low=_nearest_midnight(int(test.low)), includes_low=True)
    if test.high is not None:
        midnight = _nearest_midnight(int(test.high))
        test = replace(test, high=midnight - 1 if test.includes_high else midnight)
    return test


def _nearest_midnight(time: int) -> int:
    midnight = (time + DAY // 2) // DAY * DAY
    return min(max(midnight, _FIRST_MIDNIGHT), _LAST_MIDNIGHT)


def rare_events(request: Request, index: Index, visible: Clause) -> Clause | None:
    """Return the events that a request for places must leave out, if there are any.

    Both kinds of count may use event and country. So for the only delete in a country, one count
    would give its object and day, and another its town. Private events are groups of their own,
    as anyone can count the public events and subtract them.
    """
    if all(fields <= _USAGE for fields in request.crossings):
        return None
    groups = index.groups(visible, ["isPublic", "event", "country"], _MOST_GROUPS)
    rare: list[Clause] = []
    countries: dict[Clause, list[Value]] = defaultdict(list)
    for (is_public, event, country), count in groups.items():
        if count < MIN_GROUP:
            kind = And((Term("isPublic", (bool(is_public),)), Term("event", (str(event),))))
            if country is None:
                rare.append(And((kind, Not(Exists("country")))))
            else:
                countries[kind].append(country)
    rare += (And((kind, Term("country", tuple(names)))) for kind, names in countries.items())
    return Or(tuple(rare)) if rare else None
