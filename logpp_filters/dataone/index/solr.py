"""The index in a Solr core that has the schema beside this file."""

import math
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import pairwise
from typing import Any

import msgspec
import orjson

from logpp_filters.dataone.batches import Mark, Marks
from logpp_filters.dataone.index.base import POSITION_BITS, Group, Index, Stats, too_slow
from logpp_filters.dataone.index.solr_syntax import compiled, literal
from logpp_filters.dataone.query.tree import (
    And,
    Clause,
    Exists,
    Facet,
    Not,
    Or,
    Order,
    Range,
    Term,
    Value,
    Wildcard,
)
from logpp_filters.dataone.records import FIELDS, OBJECT_FIELDS, Fields, Record, dated_id, fields_of
from logpp_filters.dataone.remote.credentials import Connection
from logpp_filters.dataone.remote.web import Client, RemoteError, Reply
from logpp_filters.dataone.times import DAY, millis

_SCHEMA = "logpp-events-1"
_MAX_REPLY = 1 << 30
_RECORDS_AT_ONCE = 1000
_PIDS_AT_ONCE = 200
_ATTEMPTS = 5
_JSON = {"Content-Type": "application/json"}


class SolrIndex(Index):
    """Stores events and marks as documents. A mark has no dateLogged, so no query finds it."""

    # Solr numbers a write before it makes it, so two writers can finish out of order.
    unsettled = 60_000 << POSITION_BITS

    def __init__(self, url: str) -> None:
        connection = Connection(ca=os.environ.get("LOGPP_SOLR_CA"), timeout=300, retries=2)
        self._client = Client(url, connection, netrc=True)
        self._deadline, self._seconds = math.inf, math.inf
        self._uncommitted = False
        self._held: list[Record] = []
        name = self._client.call("/schema/name", _answer).get("name")
        if name != _SCHEMA:
            ours = str(name).startswith("logpp-events-")
            advice = "upgrade logpp" if ours else "see logpp-index --solr-config"
            raise RemoteError(f"{self._client.url}: the schema is {name}, not {_SCHEMA}; {advice}")

    def close(self) -> None:
        try:
            self._commit()
        finally:
            self._client.close()

    def _commit(self) -> None:
        if self._uncommitted:
            self._uncommitted = False
            self._update({"commit": {}})

    def _update(self, body: object) -> None:
        self._client.call("/update", _answer, "POST", data=orjson.dumps(body), headers=_JSON)

    def _hold(self, records: list[Record]) -> None:
        self._held += records

    def _store(self, marks: Sequence[Mark]) -> None:
        records, self._held = self._held, []
        for first in range(0, len(records), _RECORDS_AT_ONCE):
            self._upsert(records[first : first + _RECORDS_AT_ONCE])
        if marks:
            self._commit()
            self._uncommitted = True
            # These ids are hexadecimal, so they cannot clash with an event's id, which has a dot.
            self._update(
                [
                    {
                        "id": orjson.dumps(key).hex(),
                        "mark": orjson.dumps([*key, mark.value]).decode(),
                    }
                    for mark in marks
                    for key in [(mark.kind, mark.name)]
                ]
            )

    def _upsert(self, records: list[Record]) -> None:
        for attempts_left in reversed(range(_ATTEMPTS)):
            stored = self._stored([record.id for record in records])
            holders = {key: old.dateLogged for key, (_, old) in stored.items()}
            latest: dict[str, Record] = {}
            for record in records:
                if holders.setdefault(record.id, record.dateLogged) != record.dateLogged:
                    record = msgspec.structs.replace(record, id=dated_id(record))
                if record.dateUpdated >= latest.get(record.id, record).dateUpdated:
                    latest[record.id] = record
            stored |= self._stored(list(latest.keys() - holders.keys()))
            newer = []
            for key, record in latest.items():
                version, old = stored.get(key, (-1, None))
                if old is None or (record != old and record.dateUpdated >= old.dateUpdated):
                    newer.append({**fields_of(record), "_version_": version})
            try:
                self._uncommitted = True
                if newer:
                    self._update(newer)
                return
            except RemoteError as error:
                if error.status != 409 or not attempts_left:  # 409: another writer came between.
                    raise

    def _stored(self, ids: list[str]) -> dict[str, tuple[int, Record]]:
        """Return each id's version and record. Unlike a search, /get sees uncommitted writes."""
        if not ids:
            return {}
        got = self._post("/get", {"id": list(dict.fromkeys(ids)), "fl": [*FIELDS, "_version_"]})
        documents = got["response"]["docs"] if "response" in got else filter(None, [got["doc"]])
        return {doc["id"]: (doc["_version_"], _record(doc)) for doc in documents}

    def _post(self, path: str, params: dict[str, Any], **options: Any) -> Any:
        data = {**params, "wt": "json", "echoParams": "none", "expandMacros": "false"}
        return self._client.call(path, _answer, "POST", data=data, max_reply=_MAX_REPLY, **options)

    def _select(self, where: Clause, params: dict[str, Any]) -> Any:
        self._commit()
        filters = ["dateLogged:[* TO *]", compiled(where), *params.get("fq", [])]
        params = {"q": "*:*", "q.op": "OR", "rows": 0, **params, "fq": filters}
        if self._deadline == math.inf:
            return self._post("/select", params)
        if (left := self._deadline - time.monotonic()) > 0:
            params["timeAllowed"] = math.ceil(left * 1000)
            try:
                answer = self._post("/select", params, timeout=left, retries=0)
                if not answer["responseHeader"].get("partialResults"):
                    return answer
            except RemoteError:
                if time.monotonic() < self._deadline:
                    raise
        raise too_slow(self._seconds)

    @contextmanager
    def reading(self, seconds: float) -> Iterator[None]:
        self._deadline, self._seconds = time.monotonic() + seconds, seconds
        try:
            yield
        finally:
            self._deadline = math.inf

    def marks(self) -> Marks:
        self._commit()
        found = self._post("/select", {"q": "mark:[* TO *]", "fl": "mark", "rows": 100_000})
        marks = (orjson.loads(document["mark"]) for document in found["response"]["docs"])
        return {(kind, name): value for kind, name, value in marks if value}

    def changes(self, where: Clause, after: int, limit: int) -> tuple[list[Record], int]:
        params = {
            "fq": [f"{{!cache=false}}_version_:{{{after:d} TO *]"],
            "sort": "_version_ asc",
            "fl": [*FIELDS, "_version_"],
            "rows": limit,
        }
        documents = self._select(where, params)["response"]["docs"]
        return list(map(_record, documents)), documents[-1]["_version_"] if documents else after

    def objects(self, node: str, pids: Sequence[str]) -> dict[str, Fields]:
        known = {}
        for first in range(0, len(pids), _PIDS_AT_ONCE):
            some = Term("pid", tuple(pids[first : first + _PIDS_AT_ONCE]))
            params = {"group": "true", "group.field": "pid", "group.main": "true"}
            params |= {"group.sort": "_version_ desc", "rows": str(_PIDS_AT_ONCE)}
            found = self._select(And((Term("nodeId", (node,)), some)), params)
            for record in map(_record, found["response"]["docs"]):
                if record.formatId:
                    known[record.pid] = fields_of(record, OBJECT_FIELDS)
        return known

    def count(self, where: Clause) -> int:
        return int(self._select(where, {})["response"]["numFound"])

    def documents(
        self, where: Clause, sort: Sequence[Order], start: int, rows: int
    ) -> list[Record]:
        order = ",".join(f"{key.field} {'desc' if key.descending else 'asc'}" for key in sort)
        found = self._select(where, {"sort": order, "start": start, "rows": rows})
        return list(map(_record, found["response"]["docs"]))

    def _facet(self, where: Clause, facet: Facet) -> list[tuple[Value, int]]:
        params = {
            "facet": "true",
            "facet.field": facet.field,
            "facet.limit": -1 if facet.limit is None else facet.limit,
            "facet.offset": facet.offset,
            "facet.mincount": min(facet.mincount, (1 << 31) - 1),
            "facet.sort": "count" if facet.by_count else "index",
            "facet.prefix": facet.prefix or None,
        }
        flat = self._select(where, params)["facet_counts"]["facet_fields"][facet.field]
        return [
            (_value(facet.field, text), n) for text, n in zip(flat[::2], flat[1::2], strict=True)
        ]

    def groups(self, where: Clause, fields: Sequence[str], most: int) -> dict[Group, int]:
        def leaves(buckets: list[Any], above: Group) -> Iterator[tuple[Group, int]]:
            for bucket in buckets:
                value = bucket["value"]
                key = (*above, None if value is None else _value(bucket["field"], value))
                if len(key) == len(fields):
                    yield key, bucket["count"]
                else:
                    yield from leaves(bucket.get("pivot", []), key)

        params = {"facet": "true", "facet.pivot": ",".join(fields), "facet.missing": "true"}
        found = self._select(where, {**params, "facet.limit": most + 1})["facet_counts"]
        return {key: n for key, n in leaves(found["facet_pivot"][",".join(fields)], ()) if n}

    def containing(self, field: str, texts: Sequence[str]) -> set[str]:
        patterns = Or(tuple(Wildcard(field, ("", "*", text, "*", "")) for text in texts))
        return {str(value) for value, _ in self._facet(patterns, Facet(field, limit=None))}

    def histogram(self, where: Clause, field: str, edges: Sequence[int]) -> list[int]:
        spans = [f"[{literal(field, low)},{literal(field, high)})" for low, high in pairwise(edges)]
        if not spans:
            return []
        params = {"facet": "true", "facet.interval": field, "facet.interval.set": spans}
        counts = self._select(where, params)["facet_counts"]["facet_intervals"][field]
        return [counts[span] for span in spans]

    def daily(self, where: Clause, field: str) -> Iterator[tuple[Value, int, int]]:
        rest = where
        while earliest := self.documents(rest, [Order("dateLogged")], 0, 1):
            day = millis(earliest[0].dateLogged) // DAY * DAY
            today = And((where, Range("dateLogged", day, day + DAY - 1)))
            for value, count in self._facet(today, Facet(field, limit=None, by_count=False)):
                yield value, day, count
            rest = And((where, Range("dateLogged", day + DAY - 1, None, includes_low=False)))

    def stats(self, where: Clause, field: str) -> Stats:
        found = self._select(where, {"stats": "true", "stats.field": field})
        return _stats(field, found["stats"]["stats_fields"][field])

    def stats_by(self, where: Clause, field: str, by: str) -> dict[Value | None, Stats]:
        params = {"stats": "true", "stats.field": field, "stats.facet": by}
        # Solr would group events that lack a numeric field under 0, so they get their own query.
        found = self._select(And((where, Exists(by))), params)["stats"]["stats_fields"][field]
        groups: dict[Value | None, Stats] = {
            _value(by, text): _stats(field, figures)
            for text, figures in found.get("facets", {}).get(by, {}).items()
        }
        without = self.stats(And((where, Not(Exists(by)))), field)
        return groups | {None: without} if without.count or without.missing else groups


def _answer(reply: Reply) -> Any:
    if reply.status == 200:
        return reply.json()
    try:
        detail = str(reply.json()["error"]["msg"])
    except (RemoteError, KeyError, TypeError):
        detail = "is this the URL of a Solr core?" if reply.status == 404 else ""
    raise reply.error(detail)


def _record(document: dict[str, Any]) -> Record:
    return Record(**{field: document[field] for field in FIELDS if field in document})


def _value(field: str, value: Any) -> Value:
    match FIELDS[field]:
        case "date":
            return millis(value)
        case "long":
            return int(value)
        case "boolean":
            return value in ("true", True)
    return str(value)


def _stats(field: str, figures: dict[str, Any]) -> Stats:
    low, high = (
        _value(field, figures[end]) if figures["count"] else None for end in ("min", "max")
    )
    total, squares = (float(figures.get(name) or 0) for name in ("sum", "sumOfSquares"))
    return Stats(figures["count"], figures["missing"], low, high, total, squares)
