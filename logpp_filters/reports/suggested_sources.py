"""Guessing a base's servers from the names of its logs, for `logpp status` to suggest."""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations

from logpp_filters.store.linesets import size_of
from logpp_filters.store.names import Grouping, stem
from logpp_filters.store.records import Log, days_of, name_of

_MOST_SERVERS = 50
_DATE = r"(?<!\d)(?:19|20)\d\d[-_./]?[01]\d(?:[-_./T]?\d\d){0,4}(?!\d)"
_ROTATION = r"(?<=log)\.\d+$"


def suggested_sources(logs: Sequence[Log]) -> dict[str, str]:
    """Return a pattern of file names for each server, if the names plainly fall into servers.

    That is so if the names make a few series that differ by more than their dates, and that run
    side by side. A series that mostly repeats other logs is a merge or an extract, and no server.
    """
    series = defaultdict[str, list[Log]](list)
    for log in logs:
        series[_pattern(name_of(log))].append(log)
    if not 2 <= len(series) <= _MOST_SERVERS or not all(map(_is_a_server, series.values())):
        return {}
    if not any(a & b for a, b in combinations(map(days_of, series.values()), 2)):
        return {}
    # The first pattern that fits wins, so `web10*` must stand before `web1*`.
    in_order = sorted(series, key=lambda pattern: pattern.replace("*", "\U0010ffff"))
    words = {pattern: re.findall(r"[A-Za-z0-9]+", pattern) for pattern in in_order}
    common = set.intersection(*map(set, words.values()))
    sources = {"-".join(w for w in own if w not in common): p for p, own in words.items()}
    grouping = Grouping({name: [pattern] for name, pattern in sources.items()}, ())
    found = ((grouping.source_of(name_of(log)), p) for p, own in series.items() for log in own)
    return sources if all(name and sources[name] == pattern for name, pattern in found) else {}


def _pattern(name: str) -> str:
    """Turn `logs/web1/access-20250301.log.gz` into `web1/access-*.log*`."""
    plain = re.sub(_ROTATION, "", stem(name.removeprefix("logs/")))
    escaped = re.sub(r"[*?[]", r"[\g<0>]", plain)
    return re.sub(_DATE, "*", escaped).removesuffix("*") + "*"


def _is_a_server(logs: Sequence[Log]) -> bool:
    copies = sum(size_of(log["copies"]) for log in logs)
    return len(logs) > 1 and 2 * copies < sum(log["lines"] for log in logs)
