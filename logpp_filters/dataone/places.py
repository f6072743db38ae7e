"""Where an address is, by a MaxMind database."""

import os
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import maxminddb
import pygeohash

from logpp_filters.dataone.records import GEOHASHES, Fields
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.output import Path

_CACHED_ADDRESSES = 1 << 15
_CACHED_POINTS = 1 << 14


def locator(path: Path) -> Callable[[str], Fields]:
    """Return a function from an address to its place fields, of which there may be none."""
    name = os.fspath(path)
    try:
        database = maxminddb.open_database(name)
    except (maxminddb.InvalidDatabaseError, ValueError) as error:
        raise LogppError(f"{name}: not a MaxMind database; it must be an unpacked .mmdb") from error

    @lru_cache(maxsize=_CACHED_ADDRESSES)
    def locate(address: str) -> Fields:
        try:
            # Behind a proxy, a node may log the whole chain. The client is first.
            found = database.get(address.partition(",")[0].strip())
            return _fields(found) if found else {}
        except ValueError:
            return {}  # A host name, or IPv6 in a database of IPv4.
        except (maxminddb.InvalidDatabaseError, AttributeError, TypeError) as error:
            raise LogppError(f"{name}: damaged, or not laid out as a City database") from error

    return locate


def _fields(found: Any) -> Fields:
    parts = {
        "country": found.get("country"),
        "region": next(iter(found.get("subdivisions", ())), None),
        "city": found.get("city"),
    }
    fields = {
        field: name
        for field, part in parts.items()
        if part and (name := part.get("names", {}).get("en"))
    }
    point = found.get("location", {})
    if "latitude" in point and "longitude" in point:
        fields |= _point_fields(float(point["latitude"]), float(point["longitude"]))
    return fields


@lru_cache(maxsize=_CACHED_POINTS)
def _point_fields(latitude: float, longitude: float) -> Fields:
    geohash = pygeohash.encode(latitude, longitude, precision=len(GEOHASHES))
    prefixes = {field: geohash[:length] for length, field in enumerate(GEOHASHES, 1)}
    return {"location": f"{latitude}, {longitude}", **prefixes}
