"""Carrying changes of system metadata over to the events already indexed."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

from logpp_filters.dataone.batches import Batch, Mark
from logpp_filters.dataone.enriching.marking import Marker
from logpp_filters.dataone.enriching.metadata import Metadata
from logpp_filters.dataone.failures import OnFailure, give_up
from logpp_filters.dataone.index.base import Index
from logpp_filters.dataone.query.tree import (
    EVERYTHING,
    And,
    Clause,
    Exists,
    Facet,
    Not,
    Range,
    Term,
)
from logpp_filters.dataone.records import OBJECT_FIELDS, fields_of, object_values, set_object, touch
from logpp_filters.dataone.remote.logs import is_absent, log_of, shows_its_log
from logpp_filters.dataone.remote.protocol import Service, local_name, text
from logpp_filters.dataone.remote.web import RemoteError
from logpp_filters.dataone.remote.windows import Listing
from logpp_filters.dataone.times import DAY, millis, now, stamp
from logpp_filters.streams.output import Path

# A CN lists a change under the time it was made, which is before the CN heard of it.
_LAG = 7 * DAY
_AHEAD = DAY  # A server's clock may be wrong.
_PIDS_AT_ONCE = 500
_LONGEST_WAIT = 128  # Days.


def refresh(
    index: Index,
    metadata: Metadata,
    *,
    skip: Iterable[str] = (),
    only: str | None = None,
    geoip: Path | None = None,
    verify_from: int | None = None,
    on_failure: OnFailure = give_up,
) -> Iterator[Batch]:
    """Yield the indexed events whose object has changed, or is known at last, as they now are.

    A Member Node speaks for its own events, and a Coordinating Node for those of the node `only`,
    or else of every node but the ones in `skip`. With `geoip`, those events get their place again.
    The changes are those since a week before the last check, or since `verify_from`.
    """
    service, began = metadata.service, now()
    scope = Term("nodeId", (only,)) if only else _scope(service, tuple(skip))
    if (since := _last_check(index, service.url, scope)) is None:
        return
    check = _Check(index, metadata, scope, Marker(geoip), on_failure)
    objects = Listing(
        *(service, "object", "objectList", "objectInfo"),
        date="dateSysMetadataModified",
        cells=("identifier",),
    )
    standing = _standing(service)
    since = min(since - _LAG, since if verify_from is None else verify_from)
    for window in objects.windows(max(0, since), began + _AHEAD):
        yield from check.corrected(sorted({pid for _, (pid,) in window.rows}))
    # A credential may be revoked while the list is read.
    if standing is not True or (standing := _standing(service)) is not True:
        # To a stranger, an object made private is not listed as changed: it is not listed at all.
        unlisted = set(_pids(index, And((scope, Term("isPublic", (True,))))))
        for window in objects.windows(0, began + _AHEAD):
            unlisted.difference_update(pid for _, (pid,) in window.rows)
        yield from check.corrected(sorted(unlisted))
    if isinstance(standing, RemoteError):
        on_failure(f"{standing}; until then, changes to private objects cannot be seen")
        return
    last = millis(mark) if (mark := index.marks().get(("metadata", service.url))) else 0
    yield from check.corrected(_due(index, scope, last, began))
    yield from check.corrected(_untyped(index, scope, metadata))
    if check.is_complete:
        yield Batch([], (Mark("metadata", service.url, stamp(began)),))


@dataclass
class _Check:
    index: Index
    metadata: Metadata
    scope: Clause
    marker: Marker
    on_failure: OnFailure
    is_complete: bool = True

    def corrected(self, pids: list[str]) -> Iterator[Batch]:
        for first in range(0, len(pids), _PIDS_AT_ONCE):
            where = And((self.scope, Term("pid", tuple(pids[first : first + _PIDS_AT_ONCE]))))
            indexed = _pids(self.index, where)
            fetched = self.metadata.fetch(indexed, self.on_failure)
            self.is_complete &= len(fetched) == len(indexed)
            for records in self.index.scan(where) if fetched else ():
                changed = []
                for record in records:
                    held = fields_of(record, OBJECT_FIELDS)
                    if fetched.get(record.pid, held) != held:
                        set_object(record, object_values(fetched[record.pid]))
                        self.marker.place(record)
                        changed.append(touch(record))
                yield Batch(changed)


def _standing(service: Service) -> bool | RemoteError:
    """Return whether a server is seen to trust us, or its refusal of our credentials.

    /object takes a refused caller for an anonymous one, and says nothing. /log does say.
    """
    try:
        return not service.is_anonymous and shows_its_log(log_of(service), now() + _AHEAD)
    except RemoteError as error:
        if error.name == "NotAuthorized":
            return error
        if is_absent(error):
            return False
        raise


def _due(index: Index, scope: Clause, last: int, began: int) -> list[str]:
    """Return the unknown pids to ask for: at the first check, and after 1, 2, 4 and more days."""

    def step(age: int) -> int:
        return (
            -1
            if age <= 0
            else min(age // DAY, _LONGEST_WAIT).bit_length() + age // DAY // _LONGEST_WAIT
        )

    unknown = index.stats_by(And((scope, Not(Exists("formatId")))), "dateUpdated", "pid")
    fresh = And((scope, Exists("formatId"), Range("dateUpdated", last, None)))
    found = set(_pids(index, fresh)) if unknown and last else set()
    return sorted(
        str(pid)
        for pid, times in unknown.items()
        if not last
        or pid in found
        or step(last - int(times.min or 0)) != step(began - int(times.min or 0))
    )


def _untyped(index: Index, scope: Clause, metadata: Metadata) -> list[str]:
    """Return the pids whose format has come to have a type, as when a list is first given."""
    where = And((scope, Not(Exists("formatType"))))
    formats = [str(name) for name, _ in index.buckets(where, Facet("formatId", limit=None))]
    typed = metadata.typed(formats)
    return _pids(index, And((where, Term("formatId", typed)))) if typed else []


def _scope(service: Service, skip: tuple[str, ...]) -> Clause:
    if local_name(description := service.description()) == "node":
        return Term("nodeId", (text(description, "identifier"),))
    return Not(Term("nodeId", skip)) if skip else EVERYTHING


def _last_check(index: Index, name: str, scope: Clause) -> int | None:
    """Before the first check, no metadata in the index is older than its first harvest."""
    if mark := index.marks().get(("metadata", name)):
        return millis(mark)
    harvests = index.stats(scope, "dateAggregated")
    if harvests.missing:
        return 0
    return int(harvests.min) if harvests.min is not None else None


def _pids(index: Index, where: Clause) -> list[str]:
    return [str(pid) for pid, _ in index.buckets(where, Facet("pid", limit=None, by_count=False))]
