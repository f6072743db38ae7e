"""Carrying changes of system metadata over to the events already indexed."""

from collections.abc import Iterable, Iterator

from logpp_filters.dataone.batches import Batch, Mark
from logpp_filters.dataone.failures import OnFailure, give_up
from logpp_filters.dataone.index.base import Index
from logpp_filters.dataone.metadata import Metadata
from logpp_filters.dataone.protocol import local_name, text
from logpp_filters.dataone.query.tree import EVERYTHING, And, Clause, Exists, Facet, Not, Term
from logpp_filters.dataone.records import OBJECT_FIELDS, fields_of, replace_fields
from logpp_filters.dataone.times import DAY, millis, now, stamp
from logpp_filters.dataone.windows import Listing

# A CN lists a change under the time it was made, which is before the CN heard of it.
_OVERLAP = DAY
_PIDS_AT_ONCE = 200


def refresh(
    index: Index, metadata: Metadata, *, skip: Iterable[str] = (), on_failure: OnFailure = give_up
) -> Iterator[Batch]:
    """Yield the indexed events whose object has changed, or is known at last, as they now are.

    A Member Node speaks for its own events, and a Coordinating Node for those of every node but
    the ones in `skip`.
    """
    scope = _scope(metadata, tuple(skip))
    name, began = metadata.service.url, now()
    complete = True

    def corrected(pids: list[str]) -> Iterator[Batch]:
        nonlocal complete
        for first in range(0, len(pids), _PIDS_AT_ONCE):
            where = And((scope, Term("pid", tuple(pids[first : first + _PIDS_AT_ONCE]))))
            indexed = _pids(index, where)
            fetched = metadata.fetch(indexed, on_failure)
            complete &= len(fetched) == len(indexed)
            for records in index.scan(where) if fetched else ():
                changed = []
                for record in records:
                    held = fields_of(record, OBJECT_FIELDS)
                    if fetched.get(record.pid, held) != held:
                        replace_fields(record, OBJECT_FIELDS, fetched[record.pid])
                        # It must outrank a version from a site whose clock is ahead.
                        record.dateUpdated = stamp(max(now(), millis(record.dateUpdated) + 1))
                        changed.append(record)
                yield Batch(changed)

    since = _last_check(index, name, scope)
    if since is None:
        return
    objects = Listing(
        *(metadata.service, "object", "objectList", "objectInfo"),
        date="dateSysMetadataModified",
        cells=("identifier",),
    )
    for _, rows in objects.windows(max(0, since - _OVERLAP), began + _OVERLAP):
        yield from corrected(sorted({pid for _, (pid,) in rows}))
    if metadata.service.is_anonymous:
        # To a stranger, an object made private is not listed as changed: it is not listed at all.
        unlisted = set(_pids(index, And((scope, Term("isPublic", (True,))))))
        for _, rows in objects.windows(0, began + _OVERLAP):
            unlisted.difference_update(pid for _, (pid,) in rows)
        yield from corrected(sorted(unlisted))
    if complete:
        yield Batch([], (Mark("metadata", name, stamp(began)),))
    yield from corrected(_pids(index, And((scope, Not(Exists("formatId"))))))


def _scope(metadata: Metadata, skip: tuple[str, ...]) -> Clause:
    description = metadata.service.description()
    if local_name(description) == "node":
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
