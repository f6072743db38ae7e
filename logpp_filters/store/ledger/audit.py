"""Checking the stored files against their checksums, and the totals against each other."""

import os
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

from logpp_filters.counts.engine import groups
from logpp_filters.store import layout
from logpp_filters.store.counts.merging import kept_and_merged
from logpp_filters.store.counts.tables import LAST_KEY, TableFile
from logpp_filters.store.files import File, checksum_of, fault
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.ledger.commits import Ledger, table_files
from logpp_filters.store.month_files import current_path
from logpp_filters.store.records import (
    Log,
    Month,
    Piece,
    held,
    name_of,
    pieces_by_month,
    total_days,
    wanted,
)


class Finding(NamedTuple):
    path: str
    fault: str
    remedy: str


class Audit(NamedTuple):
    """One task of `logpp check`, and how many bytes it reads."""

    findings: Callable[[], Iterable[Finding]]
    size: int


def of_file(file: File, remedy: str) -> Audit:
    return Audit(partial(_file, file, remedy), file["size"])


def of_base(ledger: Ledger, book: Book) -> Iterator[Audit]:
    logs = book.every_log()
    yield Audit(list(bookkeeping(ledger, book, logs)).copy, 1)
    yield from of_files(ledger, logs)


def of_files(ledger: Ledger, logs: Sequence[Log]) -> Iterator[Audit]:
    # If a run was killed just after its commit, some files still have their drafts' names.
    drafts = {target: draft for draft, target in ledger.moves if draft and os.path.lexists(draft)}
    for log in logs:
        if log.keys["file"]["path"]:
            months = " --rebuild ".join(sorted({day[:7] for day in log.days}))
            remedy = (
                f"{rebuilding(months)} while {name_of(log)} is in place; "
                "if that log is gone, add --force"
            )
            yield of_file(log.keys["file"], remedy)
    pieces = pieces_by_month(logs)
    for name, month in ledger.months.items():
        again = "delete it, and the next logpp run writes it again"
        if month.adopted:
            again = "restore it from a backup, or the next logpp run accepts it as it is"
        for output in month.aggregated.values():
            if output["file"]["path"] not in drafts:
                yield of_file(output["file"], again)
        yield Audit(partial(_counts, name, month), sum(f["size"] for f in table_files(month)))
        frames = filter(None, (piece.frames for piece in pieces[name]))
        yield from (of_file(file, rebuilding(name)) for file in frames if file["path"])
        path = drafts.get(layout.processed(name), current_path(name))
        if path and not month.adopted:
            yield Audit(partial(_processed, name, month, path, pieces[name]), os.path.getsize(path))


def bookkeeping(ledger: Ledger, book: Book, logs: Sequence[Log]) -> Iterator[Finding]:
    pieces = pieces_by_month(logs)
    for name in sorted({*pieces, *(n for n, month in ledger.months.items() if not month.adopted)}):
        days = ledger.months[name].days if name in ledger.months else {}
        if total_days(piece.days for piece in pieces[name]) != days:
            yield Finding(
                layout.LEDGER, f"the logs of {name} do not add up to its total", rebuilding(name)
            )
    should = sum(wanted(log).bit_count() for log in logs) - sum(book.head.left_out.values())
    if should + sum(book.head.excess.values()) != (has := sum(held(g).bit_count() for g in logs)):
        cause = f"the months hold {has:,} lines, where {should:,} should count"
        yield Finding(layout.LEDGER, cause, "restore ledger/ from a backup")


def has_pieces(path: str, month: Month, pieces: Iterable[Piece]) -> bool:
    """Say whether a file starts with all that was written to the month's processed file."""
    own = (piece for piece in pieces if piece.processed == month.processed["number"])
    return os.path.getsize(path) >= month.processed["size"] and all(
        checksum_of(path, piece.start, piece.size) == piece.checksum for piece in own
    )


def rebuilding(name: str) -> str:
    return f"restore it from a backup, or run with --rebuild {name}"


def _file(file: File, remedy: str) -> Iterator[Finding]:
    if cause := fault(file):
        yield Finding(file["path"], cause, remedy)


def _counts(name: str, month: Month) -> Iterator[Finding]:
    remedy = rebuilding(name)
    if month.adopted:
        remedy = "restore it from a backup, or move it away and run logpp again"
    if found := [finding for file in table_files(month) for finding in _file(file, remedy)]:
        yield from found
        return
    if month.adopted or not table_files(month):
        return
    shards = month.counts["shards"] if month.counts and not month.afresh else []
    runs = chain(*kept_and_merged(month))
    parts = [*((s["table"], 1) for s in shards), *((r["table"], r["sign"]) for r in runs)]
    totals: Counter[str] = Counter()
    for file, sign in parts:
        for block in TableFile(file).blocks(b"", LAST_KEY):
            for start, attempts, _, _ in groups(block):
                totals[start[:1].decode()] += sign * attempts
    events = month.events
    if any(totals[letter] != events for letter in month.tables):
        yield Finding(layout.DATA, f"the counts of {name} do not add up to {events:,}", remedy)


def _processed(name: str, month: Month, path: str, pieces: Sequence[Piece]) -> Iterator[Finding]:
    remedy = f"{rebuilding(name)}, or move it away and keep it: it may hold events that no log has"
    size, written = os.path.getsize(path), month.processed["size"]
    if size < written or (size > written and path != layout.aside(name)):
        yield Finding(path, f"{size:,} bytes, where {written:,} were written", remedy)
    elif not has_pieces(path, month, pieces):
        yield Finding(path, "changed", remedy)
