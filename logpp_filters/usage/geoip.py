"""Looking addresses up in a MaxMind database."""

import os
from collections.abc import Callable
from functools import lru_cache
from typing import Any, TypeVar

import maxminddb

from logpp_filters.parsing.clients.addresses import parsed_address
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import LogppError

T = TypeVar("T")
_CACHED_ADDRESSES, _CACHED_NETWORKS = 1 << 17, 1 << 19
_OCTETS = frozenset(map(str, range(256)))


def looker(path: Path, take: Callable[[Any], T]) -> Callable[[str], T]:
    """Return a function that gives `take(record)` for an address. An unknown address has {}."""
    name = os.fspath(path)
    try:
        database = maxminddb.open_database(name)
    except (maxminddb.InvalidDatabaseError, ValueError) as error:
        raise LogppError(f"{name}: not a MaxMind database; it must be an unpacked .mmdb") from error

    networks: dict[str, T] = {}  # By an address's first three numbers, if its /24 has one record.

    def look_up(address: str) -> T:
        start, _, last = address.rpartition(".")
        return networks[start] if start in networks and last in _OCTETS else ask(address)

    @lru_cache(maxsize=_CACHED_ADDRESSES)
    def ask(address: str) -> T:
        try:
            if not address.replace(".", "").isdigit() or address.count(".") != 3:
                return take(database.get(parsed_address(address)) or {})
            record, prefix = database.get_with_prefix_len(address)
            found = take(record or {})
            if prefix <= 24 and len(networks) < _CACHED_NETWORKS:
                networks[address.rpartition(".")[0]] = found
            return found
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
