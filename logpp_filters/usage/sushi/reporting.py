"""A month's report: whole, in parts that the hub will take, or as a table."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import orjson

from logpp_filters.counts.spilling import table_budget
from logpp_filters.streams.errors import UsageError, excerpt, plural, warn
from logpp_filters.streams.output import Path, gzip_member
from logpp_filters.streams.sources import Source
from logpp_filters.usage.sushi import entries
from logpp_filters.usage.sushi.catalog import read_catalog
from logpp_filters.usage.sushi.counting import Dataset, count_datasets
from logpp_filters.usage.sushi.coverage import days_of, gap, named_days, today
from logpp_filters.usage.sushi.entries import Json
from logpp_filters.usage.sushi.matching import identifier_by_url, use_by_url
from logpp_filters.usage.sushi.visits import Plan, Remainder

MOST_DATASETS = 50_000  # In one upload.
MEMORY = 256 << 20  # Sorting in more is no faster.
_BATCH = 256
_FILLED_IN = {
    "title": "no title, so the identifier stands for it",
    "publisher": "no publisher, so the platform stands for it",
    "publisher_id": "no publisher id of a type that the hub takes (GRID, ISNI, ORCID, URN, client)",
}


@dataclass(frozen=True)
class Order:
    """What logpp-sushi is asked for. Each field is the option of that name."""

    month: str
    platform: str
    requests: Sequence[str] = ()
    investigations: Sequence[str] = ()
    identifiers: Sequence[str] = ()
    datasets: Source | None = None
    geoip: Path | None = None
    resolutions: bool = False
    covered: Sequence[str] = ()
    created_by: str | None = None
    csv: bool = False
    gzip: bool = False
    max_memory: int = MEMORY
    lacking: Sequence[str] = ()


def sushi(
    *sources: Source,
    month: str,
    platform: str,
    requests: Sequence[str] = (),
    investigations: Sequence[str] = (),
    identifiers: Sequence[str] = (),
    datasets: Source | None = None,
    geoip: Path | None = None,
    resolutions: bool = False,
    covered: Sequence[str] = (),
    created_by: str | None = None,
    csv: bool = False,
    max_memory: int = MEMORY,
) -> Iterator[bytes]:
    """Yield the text of a month's report on screened events, as logpp-sushi writes it."""
    lists = ([one] if isinstance(one, str) else one for one in (requests, investigations))
    ids, days = ([one] if isinstance(one, str) else one for one in (identifiers, covered))
    order = Order(
        *(month, platform, next(lists), next(lists), ids, datasets, geoip, resolutions, days),
        created_by=created_by,
        csv=csv,
        max_memory=max_memory,
    )
    return chain.from_iterable(Report(order).parts(sources))


class Report:
    """An order that has been checked, with its files read."""

    def __init__(self, order: Order) -> None:
        patterns = [*order.requests, *order.investigations]
        if order.resolutions and (patterns or order.identifiers):
            raise UsageError("--resolutions goes without --request, --investigation, --identifier")
        if not order.resolutions and not patterns:
            raise UsageError("say which URLs count, with --request and --investigation")
        for name in (order.platform, order.created_by or order.platform):
            if not name.strip() or not name.isprintable():
                raise UsageError("the platform and the creator need a name, in UTF-8")
        self._order, self._days = order, days_of(order.month)
        self._known_days = set(named_days(order.covered)), set(named_days(order.lacking))
        self._period = {"begin-date": str(self._days[0]), "end-date": str(self._days[-1])}
        self._metrics = entries.RESOLUTION_METRICS if order.resolutions else entries.USAGE_METRICS
        self._catalog, self._lacking = read_catalog(order.datasets), Counter[str]()
        country_of = None
        if order.geoip is not None:
            from logpp_filters.usage.geoip import country_code, looker

            country_of = looker(order.geoip, country_code)
        self._plan = Plan(
            order.month.encode(),
            use_by_url(order.requests, order.investigations) if patterns else None,
            identifier_by_url(order.identifiers) if order.identifiers else None,
            country_of,
            self._catalog.names,
        )

    def parts(
        self, sources: Iterable[Source], size: int | None = None
    ) -> Iterator[Iterator[bytes]]:
        """Yield the blocks of each file, which holds `size` datasets. Take each to its end."""
        remainder, budget = Remainder(), table_budget(self._order.max_memory)
        datasets = self._completed(count_datasets(sources, self._plan, remainder, budget), size)
        first = list(islice(datasets, 1))
        _tell_of(remainder)
        if lack := gap(self._days, remainder.hours, *self._known_days):
            warn(f"warning: {self._order.month} is partial: {lack}")
        while True:
            some = islice(chain(first, datasets), size)
            blocks = self._table(some) if self._order.csv else self._json(some, lack)
            yield _gzipped(blocks) if self._order.gzip else blocks
            if not (first := list(islice(datasets, 1))):
                break
        for fact, number in (+self._lacking).items():
            warn(f"warning: {plural(number, 'dataset')} with {_FILLED_IN[fact]}; see --datasets")

    def _completed(self, datasets: Iterable[Dataset], size: int | None) -> Iterator[Dataset]:
        number, has_countries = 0, False
        for dataset in datasets:
            dataset.facts.update(self._catalog.facts.get(dataset.name, ()))
            has_countries = has_countries or any(map(any, dataset.counts.values()))
            number += 1
            yield dataset
        if number and self._order.geoip is not None and not has_countries:
            warn(f"warning: {self._order.geoip} has a country for none of the addresses")
        if number > MOST_DATASETS and not size and not self._order.csv:
            warn(f"warning: the hub takes {MOST_DATASETS:,} datasets at a time; give --split DIR")

    def _table(self, datasets: Iterator[Dataset]) -> Iterator[bytes]:
        yield entries.table_header(self._metrics)
        while batch := list(islice(datasets, _BATCH)):
            rows = (entries.table_rows(one, self._order.month, self._metrics) for one in batch)
            yield b"".join(chain.from_iterable(rows))

    def _json(self, datasets: Iterator[Dataset], lack: str | None) -> Iterator[bytes]:
        """Each dataset has a line of its own."""
        yield b'{"report-header":%s,\n"report-datasets":[' % orjson.dumps(self._header(lack))
        before = b"\n"
        while batch := list(islice(datasets, _BATCH)):
            yield before + b",\n".join(orjson.dumps(self._entry(one)) for one in batch)
            before = b",\n"
        yield b"\n]}\n"

    def _header(self, lack: str | None) -> Json:
        order, exceptions = self._order, []
        if order.gzip:
            exceptions.append((69, "Report is compressed using gzip", "unpack it to read it"))
        if lack:
            exceptions.append((3040, "partial data returned", lack))
        return {
            "report-name": "resolution report" if order.resolutions else "dataset report",
            "report-id": "drl" if order.resolutions else "DSR",
            "release": "rd1",
            "created": str(today()),
            "created-by": order.created_by or order.platform,
            "reporting-period": self._period,
            "report-filters": [],
            "report-attributes": [],
            "exceptions": [
                {"code": code, "severity": "warning", "message": message, "data": data}
                for code, message, data in exceptions
            ],
        }

    def _entry(self, dataset: Dataset) -> Json:
        order = self._order
        if order.resolutions:
            ids = [entries.identifier_of(dataset)]
            entry: Json = {"dataset-id": ids, "platform": order.platform, "data-type": "dataset"}
        else:
            entry = entries.description(dataset, order.platform, self._lacking)
        instances = list(entries.instances(dataset, self._metrics, order.geoip is not None))
        return entry | {"performance": [{"period": self._period, "instance": instances}]}


def _tell_of(remainder: Remainder) -> None:
    for number, url, what in (
        (remainder.unmatched, remainder.first_unmatched, "neither --request nor --investigation"),
        (remainder.unnamed, remainder.first_unnamed, "no --identifier"),
    ):
        if number:
            path = excerpt(url.partition(b"?")[0])  # A query may hold a visitor's key.
            warn(f"warning: left out {plural(number, 'event')} that matched {what}, such as {path}")


def _gzipped(blocks: Iterable[bytes]) -> Iterator[bytes]:
    compress, finish = gzip_member()
    yield from map(compress, blocks)
    yield finish()
