"""Where an address is, by a MaxMind database."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import pygeohash

from logpp_filters.dataone.records import GEOHASHES, PLACE_FIELDS, Fields
from logpp_filters.streams.output import Path
from logpp_filters.usage.geoip import looker

_CACHED_PLACES = 1 << 14


def locator(path: Path) -> Callable[[str], Fields]:
    """Return a function from an address to its place fields, of which there may be none."""
    return looker(path, _fields)


def _fields(found: Any) -> Fields:
    parts = (
        found.get("country"),
        next(iter(found.get("subdivisions", ())), None),
        found.get("city"),
    )
    names = [part and part.get("names", {}).get("en") for part in parts]
    point = found.get("location", {})
    return _place(point.get("latitude"), point.get("longitude"), *names)


@lru_cache(maxsize=_CACHED_PLACES)
def _place(latitude: float | None, longitude: float | None, *names: str | None) -> Fields:
    fields = {field: name for field, name in zip(PLACE_FIELDS, names, strict=False) if name}
    if latitude is not None and longitude is not None:
        geohash = pygeohash.encode(latitude, longitude, precision=len(GEOHASHES))
        fields["location"] = f"{float(latitude)}, {float(longitude)}"
        fields |= {field: geohash[:length] for length, field in enumerate(GEOHASHES, 1)}
    return fields
