"""A history: every item that each record has ever had. It is kept sorted, in scratch files."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from operator import itemgetter

from logpp_filters.hathi import redirects
from logpp_filters.hathi.dumps import MOST_UNPLACED, DumpReport, read_dump
from logpp_filters.hathi.months import dump_month
from logpp_filters.hathi.process import beside
from logpp_filters.hathi.records import (
    MAX_RECORD_ITEMS,
    Span,
    json_lines,
    read_entries,
    too_many_items,
)
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import DamagedInput, LogppError, plural
from logpp_filters.streams.output import whole_file
from logpp_filters.streams.sorting import CrowdedKey, Sorter, Table, aligned, in_order
from logpp_filters.streams.sources import Source, source_name


class History:
    """Starts empty, or from `History.load`. A method that fails leaves it as it was."""

    def __init__(self) -> None:
        self._month = 0
        self._items = 0  # In that month.
        self._settled = Sorter(MAX_RECORD_ITEMS)
        # The newest dump is merged only when the history is read, which saves a pass.
        self._newest: Sorter | None = None

    @classmethod
    def load(cls, source: Source) -> "History":
        """Read and check a whole history, in any order."""
        history, record_ids = cls(), Sorter()
        with _within_limit(source):
            for ids, table in read_entries(source):
                record_ids.add([ids])
                history._take(table)
            history._settled.flush()
            if any(len(set(ids)) < len(ids) for (ids,) in record_ids.tables()):
                repeating, history = history, cls()
                for table in repeating._entries():
                    history._take(_coalesced(table))
        if not history._month:
            raise LogppError(f"{source_name(source)}: the history is empty")
        return history

    @property
    def month(self) -> int | None:
        """The newest month as YYYYMM, or None if the history is empty."""
        return self._month or None

    def add(self, dump: Source, month: int | None = None, *, force: bool = False) -> DumpReport:
        """Add a later month's full dump. `month` is for a dump whose name does not give it.

        Without `force`, a dump is refused if it has over 10% fewer items than the month before.
        An uncompressed dump with no last newline is refused if it has fewer items at all.
        """
        month = dump_month(dump, month)
        by_record = Sorter(MAX_RECORD_ITEMS)
        self._check_is_later(dump, month)
        with _within_limit(dump):
            report = read_dump(dump, month, by_record)
        self._accept(by_record, report, force)
        return report

    def dump(self) -> Iterator[bytes]:
        """Yield the history as blocks of JSON Lines, sorted by record id."""
        return json_lines(self._entries())

    def save(self, path: Path) -> None:
        """Write a new file, whole or not at all. A name that ends in .gz is compressed."""
        with whole_file(path, overwrite=False) as write:
            for block in self.dump():
                write(block)

    def redirects(self) -> Iterator[tuple[int, int]]:
        """Yield (old record id, current record id), sorted."""
        self._settle()
        return redirects.redirects(self._settled.tables, self._month, self._items)

    def missing(self) -> Iterator[str]:
        """Yield the ids of the items that no longer exist, sorted."""
        self._settle()
        return redirects.missing_items(self._settled.tables, self._month, self._items)

    def _check_is_later(self, dump: Source, month: int) -> None:
        name = source_name(dump)
        if month == self._month:
            raise LogppError(f"{name}: the history already has {month}")
        if month < self._month:
            raise LogppError(f"{name}: {month} is older than the history, which has {self._month}")

    def _accept(self, by_record: Sorter, report: DumpReport, force: bool) -> None:
        if report.items * 10 < self._items * 9 and not force:
            rejected = f" (lines rejected: {report.rejected:,})" if report.rejected else ""
            raise LogppError(
                f"{report.name}: {plural(report.items, 'item')}{rejected}, more than 10% fewer "
                f"than the {self._items:,} of {self._month}; if that is right, use --force"
            )
        # A cut in the last column leaves a line of the right shape.
        if report.may_be_cut and report.items < self._items and not force:
            raise DamagedInput(
                f"{report.name}: probably truncated, as it has no last newline and fewer items "
                f"than {self._month}; if it is whole, use --force"
            )
        if len(report.unplaced) > MOST_UNPLACED and self._month and not force:
            raise DamagedInput(
                f"{report.name}: over {MOST_UNPLACED:,} lines are rejected, so redirects could be "
                "wrong; fetch the file again, or use --force"
            )
        self._settle()
        kept = self._keep_in_place(set(report.unplaced), by_record) if self._month else 0
        self._month, self._items, self._newest = report.month, report.items + kept, by_record

    def _keep_in_place(self, unplaced: set[str], by_record: Sorter) -> int:
        """Add the items of damaged lines to a dump, on last month's records. Return their number.

        Such an item still exists. If it passed for gone, its record could get a wrong redirect.
        """
        if not unplaced:
            return 0
        for _, items in by_record.tables():
            unplaced.difference_update(items)
        kept = [
            (record, item)
            for table in self._settled.tables()
            if not unplaced.isdisjoint(table[1])
            for record, item, span in zip(*table, strict=True)
            if item in unplaced and span[1] == self._month
        ]
        if kept:
            by_record.add([[record for record, _ in kept], [item for _, item in kept]])
            by_record.flush()
        return len(kept)

    def _settle(self) -> None:
        """Merge the newest dump into the stored history, before work that takes several passes."""
        if self._newest is not None:
            settled = Sorter()
            for table in self._entries():
                settled.add(table)
            settled.flush()
            self._settled, self._newest = settled, None

    def _take(self, table: Table) -> None:
        self._settled.add(table)
        month = max(map(itemgetter(2), table[2]))
        if month > self._month:
            self._month, self._items = month, 0
        self._items += [span[1] for span in table[2]].count(self._month)

    def _entries(self) -> Iterator[Table]:
        if self._newest is None:
            return self._settled.tables()
        return _updated(aligned([self._settled.tables(), self._newest.tables()]), self._month)


def load_and_add(
    previous: Source, dump: Source, month: int, force: bool
) -> tuple[History, DumpReport]:
    """Do History.load and then add, but read the two inputs at once. This forks."""
    by_record = Sorter(MAX_RECORD_ITEMS)
    with beside(lambda: (read_dump(dump, month, by_record), by_record.hand_over())) as result:
        history = History.load(previous)
        history._check_is_later(dump, month)
        with _within_limit(dump):
            report, index = result()
    by_record.take_over(index)
    history._accept(by_record, report, force)
    return history, report


@contextmanager
def _within_limit(source: Source) -> Iterator[None]:
    try:
        yield
    except CrowdedKey as error:
        raise LogppError(f"{source_name(source)}: {too_many_items(error.args[0])}") from None


def _updated(steps: Iterable[list[Table | None]], month: int) -> Iterator[Table]:
    """Yield the entries as they stand after a month's dump. New ones follow a record's old ones."""

    @cache
    def renewed(span: Span) -> Span:  # One tuple for equal spans makes scratch files small.
        return span[0], month, month

    for old, new in steps:
        records, items, spans = old or ([], [], [])
        new_records, new_items = new or ([], [])
        unmatched: dict[object, int] = dict(zip(new_items, new_records, strict=True))
        keys: Iterable[object] = items
        if len(unmatched) < len(new_items):  # An item is repeated, so key by record and item.
            pairs = zip(new_records, new_items, strict=True)
            unmatched = dict(zip(pairs, new_records, strict=True))
            keys = zip(records, items, strict=True)
        existing, new_spans = set(new_records), []
        for key, record, span in zip(keys, records, spans, strict=True):
            if unmatched.get(key) == record:
                del unmatched[key]
                new_spans.append(renewed(span))
            else:
                new_spans.append((span[0], span[1], month) if record in existing else span)
        arrivals = [key[1] if isinstance(key, tuple) else key for key in unmatched]
        yield in_order(
            [
                [records, items, new_spans],
                [list(unmatched.values()), arrivals, [(month, month, month)] * len(unmatched)],
            ]
        )


def _coalesced(table: Table) -> Table:
    """Join the entries of lines that are about one record, such as those for 7 and "007"."""
    entries: dict[tuple[int, str], tuple[int, int]] = {}
    seen: dict[int, int] = {}
    for record, item, (first, last, month) in zip(*table, strict=True):
        other_first, other_last = entries.get((record, item), (first, last))
        entries[record, item] = min(first, other_first), max(last, other_last)
        seen[record] = max(month, seen.get(record, month))
    return [
        [record for record, _ in entries],
        [item for _, item in entries],
        [(*months, seen[record]) for (record, _), months in entries.items()],
    ]
