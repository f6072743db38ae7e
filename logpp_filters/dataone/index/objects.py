"""An object's metadata from its latest indexed event, which saves asking the server again."""

import sqlite3
from collections.abc import Sequence

import numpy as np
import orjson

from logpp_filters.dataone.index.segments import stripes
from logpp_filters.dataone.index.selecting import Selector
from logpp_filters.dataone.records import Fields

_NAMES = ("seriesId", "formatId", "size", "rightsHolder", "readPermission")
_FIND = f"""
    SELECT key, pid, {", ".join(_NAMES)} FROM objects
    WHERE pid IN (SELECT value FROM json_each(?)) AND nodeId = ?
"""


class LatestObjects:
    """For each row of the `objects` table, the position and `kind` key of its latest event."""

    def __init__(self, db: sqlite3.Connection) -> None:
        self._db, self._seen = db, 0
        self._latest = np.zeros((0, 2), np.int64)
        self._kinds: dict[int, Fields] = {}

    def of(self, selector: Selector, node: str, pids: Sequence[str]) -> dict[str, Fields]:
        self._catch_up(selector.keys_in("object"))
        rows = self._db.execute(_FIND, (orjson.dumps(pids).decode(), node)).fetchall()
        latest = self._latest[[row[0] for row in rows]].tolist()
        newest = {
            row[1]: (kind, row) for (at, kind), row in sorted(zip(latest, rows, strict=True)) if at
        }
        known = {}
        for pid, (kind, row) in newest.items():
            fields = {name: v for name, v in zip(_NAMES, row[2:], strict=True) if v is not None}
            if "readPermission" in fields:
                fields["readPermission"] = tuple(orjson.loads(fields["readPermission"]))
            if "formatId" in fields:
                known[pid] = fields | (self._kinds.get(kind) or self._kind(kind))
        return known

    def _catch_up(self, keys: int) -> None:
        if keys > len(self._latest):
            self._latest = np.pad(self._latest, [(0, keys + keys // 4 - len(self._latest)), (0, 0)])
        for stripe in stripes(self._db, self._seen):
            positions, objects = stripe["position"], stripe["object"]
            np.maximum.at(self._latest[:, 0], objects, positions)
            is_last = self._latest[objects, 0] == positions
            self._latest[objects[is_last], 1] = stripe["kind"][is_last]
            self._seen = int(positions[-1])

    def _kind(self, key: int) -> Fields:
        find = "SELECT formatType, isPublic FROM kinds WHERE key = ?"
        format_type, is_public = self._db.execute(find, (key,)).fetchone()
        typed = {"formatType": format_type} if format_type else {}
        return self._kinds.setdefault(key, {**typed, "isPublic": bool(is_public)})
