"""Finding the row of a shared table that holds a record's values, or adding one."""

import os
import sqlite3
from hashlib import blake2b
from itertools import compress, repeat
from operator import attrgetter, not_
from typing import Any

import msgspec
import orjson
from xxhash import xxh3_128_digest

from logpp_filters.dataone.index.tables import SHARED
from logpp_filters.dataone.records import Record

_CACHED_ROWS = 1 << 18
_AT_ONCE = 500
_LISTS = (tuple, list)
_packed = msgspec.msgpack.Encoder().encode


class SharedTable:
    """One table of values that events share. Recently used keys are cached by the values' hash."""

    def __init__(self, db: sqlite3.Connection, home: str) -> None:
        self._db, self._home, self._values = db, home, attrgetter(*SHARED[home])
        self._seed = int.from_bytes(os.urandom(8))
        self._recent: dict[bytes, int] = {}
        self._older: dict[bytes, int] = {}
        self._keys: list[int] = []
        self._gaps: list[tuple[int, bytes]] = []  # The places of keys that are not yet known.
        self._wanted: dict[bytes, list[Any]] = {}

    def hold(self, records: list[Record]) -> None:
        """Note which rows these records need, without touching the database."""
        given = list(map(self._values, records))
        hashes = list(map(xxh3_128_digest, map(_packed, given), repeat(self._seed)))
        keys = list(map(self._recent.get, hashes, repeat(0)))
        for place in compress(range(len(keys)), map(not_, keys)):
            if key := self._older.get(hashed := hashes[place]):
                keys[place] = self._recent[hashed] = key
            else:
                self._gaps.append((len(self._keys) + place, hashed))
                self._wanted[hashed] = _row(given[place])
        self._keys += keys

    def keys(self) -> list[int]:
        """Return each held record's key, adding rows as needed, and hold none. Call in a write."""
        keys, wanted = self._keys, list(self._wanted.items())
        for start in range(0, len(wanted), _AT_ONCE):
            self._look_up(wanted[start : start + _AT_ONCE])
        for place, hashed in self._gaps:
            keys[place] = self._recent[hashed]
        self._keys, self._gaps, self._wanted = [], [], {}
        if len(self._recent) > _CACHED_ROWS:
            self._recent, self._older = {}, self._recent
        return keys

    def _look_up(self, wanted: list[tuple[bytes, list[Any]]]) -> None:
        db, table = self._db, f"{self._home}s"
        digests = [blake2b(orjson.dumps(row), digest_size=16).digest() for _, row in wanted]
        find = f"SELECT digest, key FROM {table} WHERE digest IN (?{',?' * (len(digests) - 1)})"
        known, added = dict(db.execute(find, digests)), []
        (last,) = db.execute(f"SELECT coalesce(max(key), 0) FROM {table}").fetchone()
        for (hashed, row), digest in zip(wanted, digests, strict=True):
            if digest not in known:
                known[digest] = last = last + 1
                added.append((last, digest, *row))
            self._recent[hashed] = known[digest]
        db.executemany(f"INSERT INTO {table} VALUES (?,?{',?' * len(SHARED[self._home])})", added)


def _row(given: Any) -> list[Any]:
    if type(given) is not tuple:
        return [given]
    return [orjson.dumps(v).decode() if type(v) in _LISTS else v for v in given]
