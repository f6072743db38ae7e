"""A dataset's rows of counts, added up into COUNTER's metrics. visits.c has a twin of the JSON."""

import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import compress

import orjson

from logpp_filters.streams import tuned
from logpp_filters.usage.sushi.matching import Use
from logpp_filters.usage.sushi.visits import CODES

USAGE_METRICS = [
    f"{kind}-dataset-{use}"
    for use in ("investigations", "requests")
    for kind in ("total", "unique")
]
RESOLUTION_METRICS = ["total-resolutions", "unique-resolutions"]
_METHODS = ("regular", "machine")
# For each code of an event, the places in USAGE_METRICS that the event adds to.
_ADDS = {
    CODES[use][before]: list(compress(range(4), [True, not before, is_request, is_first]))
    for use in Use
    for before in Use
    for is_request, is_first in [(use is Use.REQUEST, before < use is Use.REQUEST)]
}
_WITH_COUNTRY = re.compile(rb"\tc\t\w+\t[^\t]")


def has_country(count_rows: bytes) -> bool:
    return _WITH_COUNTRY.search(count_rows) is not None


def has_request(count_rows: bytes) -> bool:
    return any(counts[2] for own in sums(count_rows).values() for counts in own.values())


def sums(count_rows: bytes) -> dict[str, dict[str, list[int]]]:
    """Return the four metrics by access method and then by country, which is "" if unknown."""
    found: dict[str, dict[str, list[int]]] = {}
    for row in count_rows.split(b"\n")[:-1]:
        _, _, method, country, code, _, times = row.split(b"\t")
        own = found.setdefault(method.decode(), {}).setdefault(country.decode(), [0, 0, 0, 0])
        for place in _ADDS[code]:
            own[place] += int(times)
    return found


def instance_writer(metrics: Sequence[str], by_country: bool) -> Callable[[bytes], bytes]:
    """Return a function from a dataset's rows of counts to the JSON list of its instances."""
    if not tuned.available("logpp_filters.usage._screening"):
        return partial(_instances, metrics, by_country)
    from logpp_filters.usage._screening import Visits

    openings = tuple(
        (method.encode(), place, orjson.dumps(_instance(method, metric, 0)).removesuffix(b"0}"))
        for method in _METHODS
        for place, metric in enumerate(metrics)
    )
    adds = bytes(sum(1 << place for place in _ADDS[code]) for codes in CODES for code in codes)
    return partial(Visits.instances, openings, adds, by_country)


def _instance(method: str, metric: str, count: int) -> dict[str, object]:
    return {"access-method": method, "metric-type": metric, "count": count}


def _instances(metrics: Sequence[str], by_country: bool, count_rows: bytes) -> bytes:
    instances, by_method = [], sums(count_rows)
    for method in _METHODS:
        countries = by_method.get(method, {})
        for metric, column in zip(metrics, zip(*countries.values(), strict=True), strict=False):
            if total := sum(column):
                instances.append(_instance(method, metric, total))
                if by_country:
                    counts = dict(compress(zip(countries, column, strict=True), column))
                    counts.pop("", 0)
                    instances[-1]["country-counts"] = counts
    return orjson.dumps(instances)
