"""Where an address is, by a MaxMind database."""

import os
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import maxminddb
import pygeohash

from logpp_filters.dataone.records import GEOHASHES, PLACE_FIELDS, Fields
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.output import Path

_CACHED_ADDRESSES = 1 << 17
_CACHED_PLACES = 1 << 14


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
