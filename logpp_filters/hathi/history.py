"""A history: every item that each record has ever had. It is kept sorted, in scratch files."""

from collections.abc import Iterable, Iterator
from itertools import islice
from operator import itemgetter

from logpp_filters.hathi import redirects
from logpp_filters.hathi.dumps import DumpReport, Placing, read_dump
from logpp_filters.hathi.months import dump_month
from logpp_filters.hathi.records import Record, Span, coalesced, json_lines, read_records
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.output import Path, whole_file
from logpp_filters.streams.sorting import Sorter
from logpp_filters.streams.sources import Source, source_name

MAX_RECORD_ITEMS = 200_000


class History:
    """Starts empty, or from `History.load`. A method that fails leaves it as it was."""

    def __init__(self) -> None:
        self._month = 0
        self._items = 0  # In that month.
        self._settled: Sorter[Record] = Sorter(itemgetter(0))
        # The newest dump is merged in on the way out, which saves a pass over the history.
        self._newest: Sorter[Placing] | None = None

    @classmethod
    def load(cls, source: Source) -> "History":
        """Read and check a whole history, in any order."""
        history = cls()
        for batch in read_records(source):
            _keep(history._settled, batch)
            month = max(map(itemgetter(1), batch))
            if month > history._month:
                history._month, history._items = month, 0
            if month == history._month:
                history._items += [
                    last for _, _, spans in batch for _, last in spans.values()
                ].count(month)
        if not history._month:
            raise LogppError(f"{source_name(source)}: the history is empty")
        return history

    @property
    def month(self) -> int | None:
        """The newest month as YYYYMM, or None if the history is empty."""
        return self._month or None

    def add(self, dump: Source, month: int | None = None, *, force: bool = False) -> DumpReport:
        """Add a later month's full dump. `month` is for a dump whose name does not give it.

        A dump with over 10% fewer items than the month before is refused, unless `force`.
        """
        month = dump_month(dump, month)
        if month <= self._month:
            name = source_name(dump)
            raise LogppError(
                f"{name}: the history already has {month}"
                if month == self._month
                else f"{name}: {month} is older than the history, which is at {self._month}"
            )
        placings, report = read_dump(dump, month)
        if report.items * 10 < self._items * 9 and not force:
            rejected = f" (lines rejected: {report.rejected:,})" if report.rejected else ""
            raise LogppError(
                f"{report.name}: {report.items:,} items{rejected}, more than 10% fewer than the "
                f"{self._items:,} of {self._month}; if that is right, use --force"
            )
        if self._newest is not None:
            settled: Sorter[Record] = Sorter(itemgetter(0))
            records = self._records()
            while batch := list(islice(records, 64)):
                _keep(settled, batch)
            self._settled = settled
        self._month, self._items, self._newest = month, report.items, placings
        return report

    def dump(self) -> Iterator[bytes]:
        """Yield the history as blocks of JSON Lines, sorted by record id."""
        return json_lines(self._records())

    def save(self, path: Path) -> None:
        """Write a new file, whole or not at all. A name that ends in .gz is compressed."""
        with whole_file(path, overwrite=False) as write:
            for block in self.dump():
                write(block)

    def redirects(self) -> Iterator[tuple[int, int]]:
        """Yield (old record id, current record id), sorted."""
        return redirects.redirects(self._records, self._month)

    def missing(self) -> Iterator[str]:
        """Yield the ids of the items that no longer exist, sorted."""
        return redirects.missing_items(self._records, self._month)

    def _records(self) -> Iterator[Record]:
        records = coalesced(self._settled.batches())
        if self._newest is None:
            return records
        return _merged(records, self._newest.batches(), self._month)


def _keep(sorter: Sorter[Record], batch: list[Record]) -> None:
    sorter.extend(batch, len(batch) + sum(map(len, map(itemgetter(2), batch))))


def _merged(
    records: Iterator[Record], placings: Iterable[list[Placing]], month: int
) -> Iterator[Record]:
    """Yield the records as they stand after a month's placings. Both come by record id."""
    old = next(records, None)
    current = -1
    spans: dict[str, Span] = {}
    arrival = month, month
    for batch in placings:
        for record, item in batch:
            if record != current:
                if spans:
                    yield current, month, spans
                while old is not None and old[0] < record:
                    yield old
                    old = next(records, None)
                current, spans = record, {}
                if old is not None and old[0] == record:
                    spans = old[2]
                    old = next(records, None)
            spans[item] = spans.get(item, arrival)[0], month
        if len(spans) > MAX_RECORD_ITEMS:
            raise LogppError(f"record {current:09} has over {MAX_RECORD_ITEMS:,} items")
    if spans:
        yield current, month, spans
    if old is not None:
        yield old
        yield from records
