"""Looking addresses up in a MaxMind database."""

import os
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

import maxminddb

from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.output import Path
from logpp_filters.usage.addresses import parsed_address

T = TypeVar("T")
_CACHED_ADDRESSES = 1 << 17


def looker(path: Path, take: Callable[[Any], T]) -> Callable[[str], T]:
    """Return a function from an address to what `take` makes of its record, or of an empty one."""
    name = os.fspath(path)
    try:
        database = maxminddb.open_database(name)
    except (maxminddb.InvalidDatabaseError, ValueError) as error:
        raise LogppError(f"{name}: not a MaxMind database; it must be an unpacked .mmdb") from error

    @lru_cache(maxsize=_CACHED_ADDRESSES)
    def look_up(address: str) -> T:
        try:
            is_plain = address.replace(".", "").isdigit()
            return take(database.get(address if is_plain else parsed_address(address)) or {})
        except ValueError:
            return take({})  # A host name, or IPv6 in a database of IPv4.
        except (maxminddb.InvalidDatabaseError, AttributeError, TypeError) as error:
            raise LogppError(
                f"{name}: damaged, or not laid out as a City or Country database"
            ) from error

    return look_up


def country_code(record: Any) -> bytes:
    code: str = record.get("country", {}).get("iso_code", "")
    return code.lower().encode() if code.isalpha() else b""
