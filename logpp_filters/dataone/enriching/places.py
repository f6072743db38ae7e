"""Looking up an address's place in a MaxMind database."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import pygeohash

from logpp_filters.dataone.records import GEOHASHES, Values
from logpp_filters.streams.drafts import Path
from logpp_filters.usage.geoip import looker

_CACHED_PLACES = 1 << 16


def locator(path: Path) -> Callable[[str], Values]:
    """Return a function from an address to the values of its place fields."""
    return looker(path, _fields)


def _fields(found: Any) -> Values:
    parts = (
        found.get("country"),
        next(iter(found.get("subdivisions", ())), None),
        found.get("city"),
    )
    names = [part and part.get("names", {}).get("en") for part in parts]
    point = found.get("location", {})
    return _place(point.get("latitude"), point.get("longitude"), *names)


@lru_cache(maxsize=_CACHED_PLACES)
def _place(latitude: float | None, longitude: float | None, *names: str | None) -> Values:
    named = tuple(name or None for name in names)
    if latitude is None or longitude is None:
        return (*named, None, *[None] * len(GEOHASHES))
    geohash = pygeohash.encode(latitude, longitude, precision=len(GEOHASHES))
    starts = (geohash[:length] for length in range(1, len(GEOHASHES) + 1))
    return (*named, f"{float(latitude)}, {float(longitude)}", *starts)
