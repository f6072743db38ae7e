"""Guessing a base's servers from the names of its logs, to suggest them and to watch them."""

import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from itertools import pairwise

from logpp_filters.parsing.file_names import stem
from logpp_filters.store.coverage import spans_of
from logpp_filters.store.linesets import size_of
from logpp_filters.store.records import Log, is_forgotten, name_of
from logpp_filters.store.settings import Grouping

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
        if log.lines and not is_forgotten(log):
            series[_pattern(name_of(log))].append(log)
    if not 2 <= len(series) <= _MOST_SERVERS or not all(map(_is_a_server, series.values())):
        return {}
    if not _run_side_by_side(series):
        return {}
    # The first pattern that fits wins, so `web10*` must stand before `web1*`.
    in_order = sorted(series, key=lambda pattern: pattern.replace("*", "\U0010ffff"))
    words = {pattern: re.findall(r"[A-Za-z0-9]+", pattern) for pattern in in_order}
    common = set.intersection(*map(set, words.values()))
    sources = {
        "-".join(word for word in words[pattern] if word not in common): pattern
        for pattern in in_order
    }
    grouping = Grouping({name: [pattern] for name, pattern in sources.items()}, ())
    for pattern, its_logs in series.items():
        for log in its_logs:
            source = grouping.source_of(name_of(log))
            if not source or sources[source] != pattern:
                return {}
    return sources


def _run_side_by_side(series: Mapping[str, Sequence[Log]]) -> bool:
    """Say whether a log starts in the first half of a log of another series.

    One server's logs may be named by the weekday or the hour, and then only follow each other.
    """
    spans = sorted(
        (span, pattern) for pattern in series for log in series[pattern] for span in spans_of(log)
    )
    return any(
        pattern != next_pattern and 2 * next_span.start <= span.start + span.end
        for (span, pattern), (next_span, next_pattern) in pairwise(spans)
    )


def _pattern(name: str) -> str:
    """Turn `logs/web1/access-20250301.log.gz` into `web1/access-*.log*`."""
    plain = re.sub(_ROTATION, "", stem(name.removeprefix("logs/")))
    escaped = re.sub(r"[*?[]", r"[\g<0>]", plain)
    return re.sub(_DATE, "*", escaped).removesuffix("*") + "*"


def _is_a_server(logs: Sequence[Log]) -> bool:
    copies = sum(size_of(log.copies) for log in logs)
    return len(logs) > 1 and 2 * copies < sum(log.lines for log in logs)
