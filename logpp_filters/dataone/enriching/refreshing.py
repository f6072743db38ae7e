"""Applying changes of system metadata to the events that are already indexed."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import groupby

from xxhash import xxh3_64_hexdigest

from logpp_filters.dataone.batches import Batch, Mark
from logpp_filters.dataone.enriching.clients import ClientLookup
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
    Value,
)
from logpp_filters.dataone.records import OBJECT_FIELDS, fields_of, object_values, set_object, touch
from logpp_filters.dataone.remote.logs import is_absent, log_of, refuse_hidden, shows_its_log
from logpp_filters.dataone.remote.protocol import Service, local_name, text
from logpp_filters.dataone.remote.web import RemoteError
from logpp_filters.dataone.remote.windows import Listing, Row
from logpp_filters.dataone.times import DAY, HOUR, millis, now, stamp
from logpp_filters.streams.drafts import Path

# How far to look back. A CN hears of a change late, but lists it under the time it was made.
_LAG = 7 * DAY
_AHEAD = DAY  # How far to look ahead, in case the server's clock is fast.
_PIDS_AT_ONCE = 500
_LONGEST_WAIT = 128  # The most days between two requests for an object that is unknown.
_HOURS_KEPT = 1000  # This many fingerprints fit in one of Solr's values.
_PUBLIC = Term("isPublic", (True,))
_KNOWN_PRIVATE = And((Not(_PUBLIC), Exists("formatId")))


def refresh(
    index: Index,
    metadata: Metadata,
    *,
    skip: Iterable[str] = (),
    only: str | None = None,
    geoip: Path | None = None,
    verify_from: int | None = None,
    quick: bool = False,
    on_failure: OnFailure = give_up,
) -> Iterator[Batch]:
    """Yield the indexed events whose object's metadata has changed, with the new metadata.

    A Member Node is asked about its own events. A Coordinating Node is asked about the events of
    the node `only`, or else of every node that is not in `skip`. With `geoip`, the changed events
    are also looked up again in that database.

    It checks the objects that were modified since a week before the last full check, or since
    `verify_from`. A `quick` check skips the changes that an earlier quick check has applied, and
    does not ask again about objects whose metadata is unknown.
    """
    service, began = metadata.service, now()
    scope = Term("nodeId", (only,)) if only else _scope(service, tuple(skip))
    if (since := _last_check(index, service.url, scope)) is None:
        return
    check = _Check(index, metadata, scope, ClientLookup(geoip), on_failure)
    objects = Listing(
        *(service, "object", "objectList", "objectInfo"),
        date="dateSysMetadataModified",
        cells=("identifier",),
    )
    # If the index has private objects' metadata, a check without credentials has lost them.
    needs_trust = not service.is_anonymous or index.count(And((scope, _KNOWN_PRIVATE))) > 0
    trusted = needs_trust and _trusts_us(service)
    since = min(since - _LAG, since if verify_from is None else verify_from)
    windows = objects.windows(max(0, since), began + _AHEAD)
    if quick:
        yield from _new_changes(check, [row for window in windows for row in window.rows])
    else:
        for window in windows:
            yield from check.corrected(sorted({pid for _, (pid,) in window.rows}))
    # Asked a second time, as the credentials may have been revoked while the list was read.
    if trusted is not True or (trusted := _trusts_us(service)) is not True:
        # An untrusted caller's list omits private objects, so look for public ones that left it.
        unlisted = set(_pids(index, And((scope, _PUBLIC))))
        for window in objects.windows(0, began + _AHEAD):
            unlisted.difference_update(pid for _, (pid,) in window.rows)
        yield from check.corrected(sorted(unlisted))
    if isinstance(trusted, RemoteError):
        on_failure(f"{trusted}; until then, changes to private objects cannot be seen")
        return
    if quick:
        return
    last = millis(mark) if (mark := index.marks().get(("metadata", service.url))) else 0
    yield from check.corrected(_unknown_pids_due(index, scope, last, began))
    yield from check.corrected(_pids_with_new_type(index, scope, metadata))
    if not check.failed:
        yield Batch([], (Mark("metadata", service.url, stamp(began)),))


@dataclass
class _Check:
    index: Index
    metadata: Metadata
    scope: Clause
    clients: ClientLookup
    on_failure: OnFailure
    failed: set[str] = field(default_factory=set)  # Pids whose metadata could not be fetched.
    changed: set[str] = field(default_factory=set)  # Pids whose events were corrected.

    def events_of(self, pids: list[str]) -> Iterator[Clause]:
        """Yield clauses that select these objects' events, a few hundred objects at a time."""
        for first in range(0, len(pids), _PIDS_AT_ONCE):
            yield And((self.scope, Term("pid", tuple(pids[first : first + _PIDS_AT_ONCE]))))

    def corrected(self, pids: list[str]) -> Iterator[Batch]:
        """Fetch these objects' metadata, and yield their events that differed from it."""
        for where in self.events_of(pids):
            indexed = _pids(self.index, where)
            fetched = self.metadata.fetch(indexed, self.on_failure)
            self.failed |= set(indexed) - fetched.keys()
            for records in self.index.scan(where) if fetched else ():
                changed = []
                for record in records:
                    held = fields_of(record, OBJECT_FIELDS)
                    if fetched.get(record.pid, held) != held:
                        set_object(record, object_values(fetched[record.pid]))
                        self.clients.place(record)
                        changed.append(touch(record))
                self.changed.update(record.pid for record in changed)
                yield Batch(changed)


def _new_changes(check: _Check, listed: list[Row]) -> Iterator[Batch]:
    """Correct the events of the listed objects, skipping the hours that are already checked.

    The objects are grouped by the hour of their last change. An hour's fingerprint covers its
    objects, their times, and how many public events each has in the index. So the fingerprint
    changes when the server lists a change late, and also when a harvest that is running stores
    public events of an object that has just been made private. A mark keeps the fingerprints
    of the hours that needed no correction.
    """
    index, url = check.index, check.metadata.service.url
    public: dict[Value, int] = {}
    for where in check.events_of(sorted({pid for _, (pid,) in listed})):
        public.update(index.buckets(And((where, _PUBLIC)), Facet("pid", limit=None)))
    changes = sorted((time or 0, pid, public.get(pid, 0)) for time, (pid,) in listed)
    hours: dict[str, set[str]] = {}
    for _, group in groupby(changes, lambda change: change[0] // HOUR):
        hour = list(group)
        hours[xxh3_64_hexdigest(repr(hour).encode())] = {pid for _, pid, _ in hour}
    checked = index.marks().get(("checked", url), "").split()
    due = {pid for fingerprint in hours.keys() - checked for pid in hours[fingerprint]}
    yield from check.corrected(sorted(due))
    check_again = check.changed | check.failed
    clean = [fingerprint for fingerprint, pids in hours.items() if pids.isdisjoint(check_again)]
    if (clean := clean[-_HOURS_KEPT:]) != checked:
        yield Batch([], (Mark("checked", url, " ".join(clean)),))


def _trusts_us(service: Service) -> bool | RemoteError:
    """Return True if our credentials open the server's log, its error if it refuses, or False.

    The log is the test because /object gives no error for bad credentials: it just treats
    the caller as anonymous.
    """
    try:
        if service.is_anonymous:
            refuse_hidden(log_of(service))
            return False
        return shows_its_log(log_of(service), now() + _AHEAD)
    except RemoteError as error:
        if error.name == "NotAuthorized":
            return error
        if is_absent(error):
            return False
        raise


def _unknown_pids_due(index: Index, scope: Clause, last: int, began: int) -> list[str]:
    """Return the pids with unknown metadata that are due to be asked for again.

    A pid is due at its first check, then 1, 2, 4, ... 128 days after its events were stored, and
    then every 128 days. It is also due once a newer event of the same pid has metadata.
    """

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


def _pids_with_new_type(index: Index, scope: Clause, metadata: Metadata) -> list[str]:
    """Return the pids that lack a formatType although the list of formats now gives one."""
    where = And((scope, Not(Exists("formatType"))))
    formats = [str(name) for name, _ in index.buckets(where, Facet("formatId", limit=None))]
    typed = metadata.typed(formats)
    return _pids(index, And((where, Term("formatId", typed)))) if typed else []


def _scope(service: Service, skip: tuple[str, ...]) -> Clause:
    if local_name(description := service.description()) == "node":
        return Term("nodeId", (text(description, "identifier"),))
    return Not(Term("nodeId", skip)) if skip else EVERYTHING


def _last_check(index: Index, name: str, scope: Clause) -> int | None:
    """Return the time of the last full check, or else of the first harvest, or else None."""
    if mark := index.marks().get(("metadata", name)):
        return millis(mark)
    harvests = index.stats(scope, "dateAggregated")
    if harvests.missing:
        return 0
    return int(harvests.min) if harvests.min is not None else None


def _pids(index: Index, where: Clause) -> list[str]:
    return [str(pid) for pid, _ in index.buckets(where, Facet("pid", limit=None, by_count=False))]
