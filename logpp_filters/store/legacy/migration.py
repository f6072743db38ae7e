"""Opening a ledger of any format as it is, and migrating one of format 1 or 2."""

import os
from collections.abc import Collection, Iterator, Mapping, Sequence
from functools import partial
from typing import Any, NamedTuple

from xxhash import xxh3_128

from logpp_filters.store import layout, month_files
from logpp_filters.store.arrivals import regrouped
from logpp_filters.store.events.pieces import events_in
from logpp_filters.store.files import Damaged, checksum_of, fault, read_record
from logpp_filters.store.identity.keys import days_of_lines
from logpp_filters.store.identity.matching import Choice, paired
from logpp_filters.store.ledger import audit
from logpp_filters.store.ledger.book import Book, open_book
from logpp_filters.store.ledger.commits import (
    Commit,
    Entry,
    Evidence,
    Ledger,
    blank_entry,
    finish_moves,
    finished,
    last_serial,
    table_files,
)
from logpp_filters.store.legacy import format1, format2
from logpp_filters.store.legacy.format2 import OldLog
from logpp_filters.store.legacy.importing import LETTERS, from_kept
from logpp_filters.store.legacy.provisional import with_keys
from logpp_filters.store.records import (
    Days,
    Log,
    Month,
    Processed,
    held,
    is_current,
    is_forgotten,
    name_of,
    total_days,
    wanted,
)
from logpp_filters.store.settings import Grouping, Settings
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.tasks import Runner, Task


class OldBase(NamedTuple):
    """What only a ledger of format 1 or 2 has."""

    record: dict[str, Any]
    logs: list[OldLog]

    def is_aggregated(self, name: str) -> bool | None:
        """Say whether a month of format 1 is aggregated. For other months, return None."""
        is_told = self.record["format"] == 1 and name in self.record["months"]
        return format1.is_aggregated(self.record, name) if is_told else None

    def audits(self, ledger: Ledger) -> Iterator[audit.Audit]:
        _add_checksums(self.logs)
        yield from audit.of_files(ledger, [old.with_pieces() for old in self.logs])
        if self.record["format"] == 1:
            events = {name: month.events for name, month in ledger.months.items()}
            yield from format1.audits(self.record, events)

    def caveat(self) -> str:
        is_first = self.record["format"] == 1
        note = "; logpp 1.0 kept no checksums of counts, so only their totals were checked"
        return f"{note}; the next run migrates the base" if is_first else ""


def converted(record: dict[str, Any]) -> tuple[Ledger, Book, OldBase]:
    """Return an old ledger in today's terms, as far as that goes without reading other files."""
    if record["format"] == 1:
        old_months, old_book = format1.as_format_2(record)
    else:
        old_months, old_book = record["months"], _old_book(record)
    months = {}
    for name, month in old_months.items():
        size = sum(piece["size"] for piece in old_book["pieces"].get(name, ()))
        processed = Processed(number=format2.PROCESSED_NUMBER, size=size)
        fields = {field: month[field] for field in Month._fields if field in month}
        months[name] = Month(**fields)._replace(processed=processed, tables=LETTERS, clients=False)
    ledger = Ledger(record.get("generation", 0), moves=record.get("moves", []), months=months)
    book, olds = format2.enter(old_book, open_book(ledger))
    return ledger, book, OldBase(record, olds)


def migrate(
    record: dict[str, Any], settings: Settings, rebuild: Collection[str], runner: Runner
) -> None:
    """Convert the ledger to today's format. The old ledger stays valid until the final commit."""
    finish_moves(record.get("moves", []))
    if record["format"] == 1:
        format1.restore_spares(record)
    ledger, book, (_, olds) = converted(record)
    ledger = finished(ledger._replace(moves=()))
    month_files.put_back(ledger.months)
    _add_checksums(olds)
    kept = {file["path"] for month in ledger.months.values() for file in table_files(month)}
    ours = f"{layout.DATA}/{ledger.generation + 1}-"
    unused = {f"{layout.DATA}/{name}" for name in layout.entries(layout.DATA)} - kept
    for path in [path for path in unused if path.startswith(ours)]:
        layout.discard(path)
        unused.remove(path)
    writer, budget = Commit(ledger), settings.budget()
    if record["format"] == 1:
        months = _with_counts(record, ledger.months, rebuild, budget, runner, writer)
        ledger = ledger._replace(months=months)
    for old in olds:
        _drop_what_is_damaged(old, rebuild)
    logs = []
    tasks = [Task(partial(with_keys, old), old.record["lines"], layout.SCRATCH) for old in olds]
    for log in runner.run("migrate", tasks):
        if isinstance(log, LogppError):
            raise LogppError(f"not migrated, so nothing is changed: {log}")
        logs.append(log)
    is_doubtful = any(log.lines > sum(log.days.values()) for log in logs)
    book = regrouped(book.with_logs(logs), Grouping({}, settings.separate))
    lacking = [Choice(log, wanted(log) & ~held(log)) for log in logs]
    surplus = [Choice(log, held(log) & ~wanted(log)) for log in logs]
    file, moves = book.with_head(
        left_out=_unmatched(lacking, surplus, budget),
        excess=_unmatched(surplus, lacking, budget),
        legacy={**book.head.legacy, "has_doubtful_lines": is_doubtful},
    ).save(writer)
    # If the journal has entries, the base was migrated before and this ledger is from a backup.
    entry = None if last_serial() else _first_entry(logs)
    writer.make(
        ledger._replace(book=file), [*moves, *((None, path) for path in sorted(unused))], entry
    )


def _unmatched(choices: Sequence[Choice], others: Sequence[Choice], budget: int) -> Days:
    """Count by day the chosen lines that no line of the others cancels."""
    pairs = zip(choices, paired(others, choices, budget), strict=True)
    return total_days(days_of_lines(log, lines & ~cancelled) for (log, lines), cancelled in pairs)


def _first_entry(logs: Sequence[Log]) -> Entry:
    """List what was counted and forgotten, in case an earlier ledger is restored."""
    entry = blank_entry()
    for log in filter(is_current, logs):
        months = sorted({day[:7] for day in log.days})
        if is_forgotten(log):
            entry["forgotten"][log.text] = True
        elif wanted(log):
            counted = Evidence(text=log.text, name=name_of(log), months=months, lines=[])
            entry["counted"].append(counted)
    return entry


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


def _with_counts(
    record: dict[str, Any],
    months: Mapping[str, Month],
    rebuild: Collection[str],
    budget: int,
    runner: Runner,
    writer: Commit,
) -> dict[str, Month]:
    """Return the months of format 1 with their counts as runs."""
    sources, months = format1.sources(record), dict(months)
    tasks = [
        Task(partial(from_kept, kept, events, budget), months[name].events, layout.SCRATCH)
        for name, (kept, events) in sources.items()
    ]
    for name, runs in zip(sources, runner.run("migrate", tasks), strict=True):
        if not isinstance(runs, LogppError):
            months[name] = months[name]._replace(runs=list(map(writer.keep_run, runs)))
        elif name not in rebuild:
            raise LogppError(
                f"{name}: not migrated, so nothing is changed: {runs}; "
                f"if it cannot be mended, use --rebuild {name}"
            )
        if not months[name].days:
            del months[name]
    return months


def _add_checksums(olds: Sequence[OldLog]) -> None:
    """Give a checksum to each piece of format 1 whose events still match their stored hash."""
    for old in olds:
        for number, holding in enumerate(old.holdings):
            piece, path = holding.owned, layout.processed(holding.month)
            if not (piece and piece.size and not piece.checksum and os.path.exists(path)):
                continue
            digest = xxh3_128()
            try:
                for events in events_in(path, piece.start, piece.size):
                    digest.update(events)
            except Damaged:
                continue
            if digest.hexdigest() == holding.piece["events_hash"]:
                piece = piece._replace(checksum=checksum_of(path, piece.start, piece.size))
                old.holdings[number] = holding._replace(owned=piece)
