"""A facet as a counts stream: its values' events for each day or month."""

import re
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from functools import lru_cache

from logpp_filters.dataone.index.base import Index
from logpp_filters.dataone.query.access import Caller, authorize
from logpp_filters.dataone.query.answers import label
from logpp_filters.dataone.query.request import Request
from logpp_filters.dataone.query.spellings import in_any_spelling
from logpp_filters.dataone.query.tree import And, InvalidRequest, quoted
from logpp_filters.dataone.times import stamp
from logpp_filters.streams.errors import warn

_APPLICABLE = {
    *("q", "fq", "df", "q.op", "sfield", "pt", "d"),
    *("facet", "facet.field", "facet.mincount", "facet.prefix"),
}
# These values are accepted, as counts never have documents or a limit.
_IMPLIED = {"rows": ["0"], "facet.limit": ["-1"]}
_LINES_AT_ONCE = 10_000


def counts(
    index: Index, request: Request, caller: Caller, per: str, seconds: float
) -> Iterator[bytes]:
    """Yield sorted `value period count` lines. `per` is "day" or "month"."""
    if len(request.facets) != 1:
        raise InvalidRequest("--format counts needs exactly one facet.field, to count by")
    for name, values in request.given.items():
        if name not in (*_APPLICABLE, *request.strays) and values != _IMPLIED.get(name):
            raise InvalidRequest(f"the parameter {quoted(name)} does not apply to --format counts")
    (facet,) = request.facets

    @lru_cache(maxsize=1 << 14)
    def period(day: int) -> bytes:
        return (stamp(day)[:10] if per == "day" else f"{stamp(day)[:8]}01").encode()

    tally: Counter[tuple[bytes, bytes]] = Counter()
    with index.reading(seconds):
        by_day = tuple(fields | {"dateLogged"} for fields in request.crossings)
        grant = authorize(replace(request, crossings=by_day), caller, index)
        for notice in (*request.notices, *caller.notices, *grant.notices):
            warn(notice)
        where = And((grant.counted, in_any_spelling(grant.request.where, index)))
        for value, day, count in index.daily(where, facet.field):
            if (key := label(facet.field, value)).startswith(facet.prefix):
                # A tab or newline in a user agent must not start a new column or line.
                tally[re.sub("[\0-\x1f]", " ", key).encode(), period(day)] += count
    lines = [b"%s\t%s\t%d\n" % (*key, n) for key, n in sorted(tally.items()) if n >= facet.mincount]
    for first in range(0, len(lines), _LINES_AT_ONCE):
        yield b"".join(lines[first : first + _LINES_AT_ONCE])
