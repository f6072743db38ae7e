"""Opening a ledger of any format as it is, and migrating one of format 1 or 2."""

import os
from collections.abc import Callable, Collection, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple, Protocol, TypeVar

from xxhash import xxh3_128

from logpp_filters.store import layout
from logpp_filters.store.events import processed
from logpp_filters.store.events.balance import Means, balance, by_day
from logpp_filters.store.events.shares import Events, batches
from logpp_filters.store.files import FORMAT, Damaged, checksum_of, fault, read_record
from logpp_filters.store.identity.entering import regroup
from logpp_filters.store.ledger import audit, journal
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.ledger.commits import Ledger, finish_moves, month_files
from logpp_filters.store.legacy import format1, format2, logppj
from logpp_filters.store.legacy.format2 import OldLog
from logpp_filters.store.legacy.importing import LETTERS, from_kept
from logpp_filters.store.legacy.provisional import with_keys
from logpp_filters.store.names import Grouping
from logpp_filters.store.records import (
    Log,
    Processed,
    is_current,
    is_forgotten,
    name_of,
    wanted,
)
from logpp_filters.streams.errors import LogppError

T = TypeVar("T")


class RunAll(Protocol):
    """Runs tasks, each given with its size, and returns each one's result or failure."""

    def __call__(self, tasks: Sequence[tuple[Callable[[str], T], int]]) -> list[T | LogppError]: ...


class View(NamedTuple):
    """A ledger of any format, opened read-only for `status` and `check`."""

    ledger: Ledger
    book: Book
    olds: list[OldLog] | None  # None for today's format.
    record: dict[str, Any]

    def is_aggregated(self, name: str) -> bool | None:
        """Say whether a month of format 1 is aggregated. For other formats, return None."""
        is_told = self.record.get("format") == 1 and name in self.record["months"]
        return format1.is_aggregated(self.record, name) if is_told else None

    def audits(self) -> Iterator[audit.Audit]:
        logs = self.book.every_log()
        if self.olds is None:
            findings = list(audit.bookkeeping(self.ledger, self.book, logs))
            yield audit.Audit(findings.copy, 1)
        else:
            _add_checksums(self.olds)
        yield from audit.of_files(self.ledger, logs)
        if self.record["format"] == 1:
            events = {name: sum(m["days"].values()) for name, m in self.ledger.months.items()}
            yield from format1.audits(self.record, events)

    def caveat(self) -> str:
        is_first = self.record["format"] == 1
        note = "; logpp 1.0 kept no checksums of counts, so only their totals were checked"
        return f"{note}; the next run migrates the base" if is_first else ""


def read_ledger(adopt: bool = False) -> dict[str, Any]:
    """Return the ledger's record in any format, which is empty for a base that has none yet."""
    record = read_record(layout.LEDGER)
    if not record and not adopt and (months := layout.months_on_disk()):
        signs = [layout.JOURNAL, layout.DATA, format1.OLD_COUNTS]
        if any(map(os.path.lexists, signs)) or any(map(logppj.has_our_total, months)):
            raise LogppError(
                f"{layout.LEDGER} is missing, though logpp wrote this base; restore ledger/ from a "
                "backup, or move processed/ and aggregated/ away to count the logs afresh, or run "
                "once with --adopt to keep these months as they are"
            )
    return record


def is_old(record: dict[str, Any]) -> bool:
    return bool(record.get("format", FORMAT) < FORMAT)


def view(record: dict[str, Any]) -> View:
    if not is_old(record):
        return View(ledger := Ledger(record), Book(ledger), None, record)
    if record["format"] == 1:
        months, old_book = format1.as_format_2(record)
    else:
        months, old_book = {n: dict(m) for n, m in record["months"].items()}, _old_book(record)
    for name, month in months.items():
        size = sum(piece["size"] for piece in old_book["pieces"].get(name, ()))
        month["processed"] = Processed(number=format2.PROCESSED_NUMBER, size=size)
        month["tables"], month["clients"] = LETTERS, False
    kept = {"generation": record.get("generation", 0), "moves": record.get("moves", [])}
    book = Book(ledger := Ledger({**kept, "months": months}))
    olds = format2.enter(old_book, book)
    book.head["left_out"] = format2.left_out(olds)
    return View(ledger, book, olds, record)


def migrate(
    record: dict[str, Any], grouping: Grouping, rebuild: Collection[str], budget: int, run: RunAll
) -> None:
    """Convert the ledger to today's format. The old ledger stays valid until the final commit."""
    finish_moves(record.get("moves", []))
    if record["format"] == 1:
        format1.restore_spares(record)
    ledger, book, olds, _ = view(record)
    assert olds is not None
    ledger.moves = []
    ledger.finish()
    processed.put_back(ledger.months)
    _add_checksums(olds)
    kept = {file["path"] for month in ledger.months.values() for file in month_files(month)}
    ours = f"{layout.DATA}/{ledger.generation + 1}-"
    unused = {f"{layout.DATA}/{name}" for name in layout.entries(layout.DATA)} - kept
    for path in [path for path in unused if path.startswith(ours)]:
        layout.discard(path)
        unused.remove(path)
    if record["format"] == 1:
        _import_counts(record, ledger, rebuild, budget, run)
    for old in olds:
        _drop_what_is_damaged(old, rebuild)
    tasks = [(partial(with_keys, old), old.record["lines"]) for old in olds]
    for old, log in zip(olds, run(tasks), strict=True):
        if isinstance(log, LogppError):
            raise LogppError(f"not migrated, so nothing is changed: {log}")
        book.head["legacy"]["has_doubtful_lines"] |= log["lines"] > sum(log["days"].values())
        old.log.update(log)
        book.add(old.log)
    regroup(book, Grouping({}, grouping.separate))
    plan = balance(book, book.every_day(), (), (), Means((), lambda _: False, str, budget))
    book.head["left_out"] = by_day(plan.missing)
    book.head["excess"] = by_day([*plan.stuck, *plan.removals])
    # If the journal has entries, the base was migrated before and this ledger is from a backup.
    entry = None if journal.last_serial() else _first_entry([old.log for old in olds])
    ledger.commit([*(book.save(ledger) or ()), *((None, path) for path in sorted(unused))], entry)


def _first_entry(logs: Sequence[Log]) -> journal.Entry:
    """List what was counted and forgotten, in case an earlier ledger is restored."""
    entry = journal.blank_entry()
    for log in filter(is_current, logs):
        months = sorted({day[:7] for day in log["days"]})
        if is_forgotten(log):
            entry["forgotten"][log["text"]] = True
        elif wanted(log):
            counted = journal.Evidence(text=log["text"], name=name_of(log), months=months, lines=[])
            entry["counted"].append(counted)
    return entry


def discard_remains() -> None:
    layout.discard(format1.OLD_COUNTS)


def _old_book(record: dict[str, Any]) -> dict[str, Any]:
    if not (file := record["book"]):
        return format1.as_format_2({"names": {}, "logs": {}, "months": {}})[1]
    if fault(file):
        raise LogppError(f"{file['path']}: damaged; restore ledger/ from a backup")
    return read_record(file["path"])


def _drop_what_is_damaged(old: OldLog, rebuild: Collection[str]) -> None:
    """Drop damaged prints and frames if their months are to be rebuilt. Otherwise fail."""
    months = {day[:7] for day in old.record["days"]}
    frames = [holding.piece["frames"] for holding in old.holdings if holding.piece["frames"]]
    for file in [*(file for file, _ in old.prints), *frames]:
        if cause := fault(file):
            if not months <= set(rebuild):
                raise LogppError(
                    f"not migrated, so nothing is changed: {file['path']}: {cause}; "
                    + audit.rebuilding(" --rebuild ".join(sorted(months)))
                )
            old.prints = [own for own in old.prints if own[0] != file]
            old.holdings = [holding for holding in old.holdings if holding.piece["frames"] != file]


def _import_counts(
    record: dict[str, Any], ledger: Ledger, rebuild: Collection[str], budget: int, run: RunAll
) -> None:
    sources = format1.sources(record)
    sizes = (sum(ledger.months[name]["days"].values()) for name in sources)
    calls = (partial(from_kept, kept, events, budget) for kept, events in sources.values())
    for name, runs in zip(sources, run(list(zip(calls, sizes, strict=True))), strict=True):
        if not isinstance(runs, LogppError):
            ledger.months[name]["runs"] = list(map(ledger.keep_run, runs))
        elif name not in rebuild:
            raise LogppError(
                f"{name}: not migrated, so nothing is changed: {runs}; "
                f"if it cannot be mended, use --rebuild {name}"
            )
        if not ledger.months[name]["days"]:
            del ledger.months[name]


def _add_checksums(olds: Sequence[OldLog]) -> None:
    """Give a checksum to each piece of format 1 whose events still match their stored hash."""
    for holding in (holding for old in olds for holding in old.holdings):
        piece, path = holding.owned, layout.processed(holding.month)
        if piece and piece["size"] and not piece["checksum"] and os.path.exists(path):
            digest, events = xxh3_128(), Events(path, piece["start"], piece["size"], None)
            try:
                for batch in batches(events):
                    digest.update(batch.events)
            except Damaged:
                continue
            if digest.hexdigest() == holding.piece["events_hash"]:
                piece["checksum"] = checksum_of(*events[:3])
