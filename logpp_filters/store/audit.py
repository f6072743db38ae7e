"""Holding the stored files against their checksums, and the totals against each other."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from xxhash import xxh3_128

from logpp_filters.store import layout, migration, ranges
from logpp_filters.store.engine import groups
from logpp_filters.store.files import Damaged, File, checksum_of, fault
from logpp_filters.store.importing import KEPT
from logpp_filters.store.ledger import Ledger, month_files
from logpp_filters.store.logs import counted_ids, held_ids, labels, total_days
from logpp_filters.store.plans import processed_path
from logpp_filters.store.records import Book, Month, Piece
from logpp_filters.store.shares import Events, batches
from logpp_filters.store.tables import CODES, DOMAINS, HOSTS, ITEMS, Table, after
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.lines import read_blocks


class Finding(NamedTuple):
    path: str
    fault: str
    remedy: str


class Audit(NamedTuple):
    """A part of the work, and how many bytes it reads."""

    findings: Callable[[], Iterable[Finding]]
    size: int


def of_file(file: File, remedy: str) -> Audit:
    return Audit(partial(_file, file, remedy), file["size"])


def of_ledger(ledger: Ledger) -> Iterator[Audit]:
    book = ledger.book
    # A run that was killed just after its commit has left these under their drafts' names.
    drafts = {target: draft for draft, target in ledger.moves if draft and os.path.lexists(draft)}
    for key, label in labels(book).items():
        if prints := book["logs"][key]["prints"]:
            yield of_file(
                prints, f"restore it from a backup, or delete it and run with {label} in place"
            )
    for name, month in ledger.months.items():
        pieces = book["pieces"].get(name, [])
        if month["adopted"]:
            again = "restore it from a backup, or run to take it as it is"
        else:
            again = "delete it and run, which writes it again"
            yield Audit(partial(_bookkeeping, name, month, book), 1)
        for output in month["aggregated"].values():
            if output["file"]["path"] not in drafts:
                yield of_file(output["file"], again)
        yield Audit(partial(_counts, name, month), sum(f["size"] for f in month_files(month)))
        yield from (of_file(p["frames"], _rebuild(name)) for p in pieces if p["frames"])
        if not month["adopted"] and (
            path := drafts.get(layout.processed(name), processed_path(name))
        ):
            yield Audit(partial(_processed, name, path, pieces), os.path.getsize(path))


def of_format_1(record: Mapping[str, Any]) -> list[Audit]:
    """It kept the hashes of events, and no checksums of counts: their totals must do."""
    ledger, sources = migration.converted(record)
    audits = []
    for name, month in ledger.months.items():
        pieces = ledger.book["pieces"][name]
        if os.path.exists(path := layout.processed(name)):
            audits.append(Audit(partial(_processed, name, path, pieces), os.path.getsize(path)))
        if (kept := sources[name].kept) and not sources[name].events:
            audits.append(Audit(partial(_old_counts, name, kept, month), 1))
        if not record["months"][name]["stale"]:
            audits.append(Audit(partial(_old_outputs, name, month), 1))
    return audits


def _rebuild(name: str) -> str:
    return f"restore it from a backup, or run with --rebuild {name}"


def _file(file: File, remedy: str) -> Iterator[Finding]:
    if cause := fault(file):
        yield Finding(file["path"], cause, remedy)


def _bookkeeping(name: str, month: Month, book: Book) -> Iterator[Finding]:
    pieces = book["pieces"].get(name, [])
    held = held_ids(pieces)
    if total_days(piece["days"] for piece in pieces) != month["days"]:
        yield Finding(layout.LEDGER, f"the logs of {name} do not add up to it", _rebuild(name))
    if ranges.size(held) != sum(length for piece in pieces for *_, length in piece["spans"]):
        yield Finding(layout.LEDGER, f"{name} counts some lines twice", _rebuild(name))
    if ranges.minus(held, counted_ids(book["logs"].values())):
        yield Finding(layout.LEDGER, f"{name} counts lines of no log", _rebuild(name))


def _counts(name: str, month: Month) -> Iterator[Finding]:
    remedy = _rebuild(name)
    if month["adopted"]:
        remedy = "restore it from a backup, or delete it and run"
    if found := [finding for file in month_files(month) for finding in _file(file, remedy)]:
        yield from found
        return
    if month["adopted"]:
        return
    shards = month["counts"]["shards"] if month["counts"] and not month["afresh"] else []
    parts = [*((s["table"], 1) for s in shards), *((r["table"], r["sign"]) for r in month["runs"])]
    totals: Counter[bytes] = Counter()
    for file, sign in parts:
        for block in Table(file).blocks(b"", after(ITEMS)):
            for start, attempts, _, _ in groups(block):
                totals[start[:1]] += sign * attempts
    events = sum(month["days"].values())
    if any(totals[table] != events for table in (CODES, DOMAINS, HOSTS, ITEMS)):
        yield Finding(layout.DATA, f"the counts of {name} do not add up to {events:,}", remedy)


def _processed(name: str, path: str, pieces: Sequence[Piece]) -> Iterator[Finding]:
    remedy = f"{_rebuild(name)}, or delete it, as no count depends on it"
    size, start = os.path.getsize(path), 0
    wanted = sum(piece["size"] for piece in pieces)
    if size < wanted or (size > wanted and path != layout.aside(name)):
        yield Finding(path, f"{size:,} bytes, where {wanted:,} were written", remedy)
        return
    for piece in (piece for piece in pieces if piece["size"]):
        if not _is_intact(Events(path, start, piece["size"], None), piece):
            yield Finding(path, "changed", remedy)
            return
        start += piece["size"]


def _is_intact(events: Events, piece: Piece) -> bool:
    if piece["checksum"]:
        return checksum_of(events.path, events.start, events.size) == piece["checksum"]
    digest = xxh3_128()
    try:
        for batch in batches(events, []):
            digest.update(batch.events)
    except Damaged:
        return False
    return digest.hexdigest() == piece["events_hash"]


def _old_counts(name: str, kept: str, month: Month) -> Iterator[Finding]:
    for path in (f"{kept}/{own}" for own in KEPT.values()):
        yield from _total(path, b"\t", month, _rebuild(name))


def _old_outputs(name: str, month: Month) -> Iterator[Finding]:
    for kind in layout.KINDS:
        if kind not in ("month-doi", "grouped-fulldomain"):  # These two have no total.
            path = layout.aggregated(name, kind)
            yield from _total(
                path, b"-01," if "month" in kind else b",", month, "a run writes it again"
            )


def _total(path: str, separator: bytes, month: Month, remedy: str) -> Iterator[Finding]:
    try:
        lines = (line for block in read_blocks(path, verbatim=True) for line in block.split(b"\n"))
        counts = (line.rpartition(separator) for line in lines)
        total = sum(int(count) for _, found, count in counts if found and count.isdigit())
    except LogppError as error:
        yield Finding(path, str(error).removeprefix(f"{path}: "), remedy)
        return
    if total != (events := sum(month["days"].values())):
        yield Finding(path, f"it adds up to {total:,}, not {events:,}", remedy)
