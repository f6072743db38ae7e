"""A month's report: whole, in parts that the hub will take, or as a table."""

import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice

import orjson

from logpp_filters.counts.spilling import table_budget
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import LogppError, UsageError, plural, warn
from logpp_filters.streams.months import as_range, days_of, months_named, today, zone_named
from logpp_filters.streams.sources import Source
from logpp_filters.usage.sushi import dataverse, entries, figures
from logpp_filters.usage.sushi.catalog import read_catalog
from logpp_filters.usage.sushi.counting import Dataset, count_datasets
from logpp_filters.usage.sushi.coverage import NOT_OVER, gap, named_days
from logpp_filters.usage.sushi.matching import Uses, identifier_by_url
from logpp_filters.usage.sushi.parts import (
    BATCH,
    MOST_DATASETS,
    Json,
    exception,
    gzipped,
    in_parts,
    json_text,
)
from logpp_filters.usage.sushi.visits import LeftOut, Plan, Remainder

TOO_LARGE = f"warning: the hub takes {MOST_DATASETS:,} datasets at a time; give --split DIR"
MEMORY = 256 << 20  # Sorting in more is no faster.
_ASK_FOR_PATTERNS = "say which URLs count, with --request and --investigation"
_LEFT_OUT = {
    LeftOut.UNMATCHED: "that matched neither --request nor --investigation",
    LeftOut.UNNAMED: "that matched no --identifier",
    LeftOut.PRIVATE: "whose identifier has an e-mail address, a query or a private host, "
    "and is not in --datasets",
}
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
    zone: str | None = None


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
    zone: str | None = None,
) -> Iterator[bytes]:
    """Yield the text of a month's report on screened events, as logpp-sushi writes it."""
    lists = ([one] if isinstance(one, str) else one for one in (requests, investigations))
    ids, days = ([one] if isinstance(one, str) else one for one in (identifiers, covered))
    order = Order(
        *(month, platform, next(lists), next(lists), ids, datasets, geoip, resolutions, days),
        created_by=created_by,
        csv=csv,
        max_memory=max_memory,
        zone=zone,
    )
    return chain.from_iterable(Report(order).parts(sources))


def creator_fault(name: str) -> str | None:
    """Say why the hub would refuse this name as `created-by`, if it would."""
    if re.match(r"[-._;()/:*~$=a-zA-Z0-9]", name[-1:]):
        return None
    return (
        f"the hub refuses the creator '{name}', which must end in an ASCII letter, a digit "
        "or one of -._;()/:*~$=; give another name with --created-by"
    )


def _check_name(name: str, what: str) -> None:
    if not name.strip():
        raise UsageError(f"the {what} needs a name")
    if re.search("[\ud800-\udfff]", name):
        raise UsageError(f"the {what}'s name is not in UTF-8")
    if control := re.search("[\0-\x1f\x7f-\x9f]", name):
        raise UsageError(f"the {what}'s name has the control character {control[0]!r}")


class Report:
    """An order that has been checked, with its files read."""

    def __init__(self, order: Order) -> None:
        patterns = [*order.requests, *order.investigations]
        if order.resolutions and (patterns or order.identifiers):
            raise UsageError("--resolutions goes without --request, --investigation, --identifier")
        if order.identifiers and not patterns:
            raise UsageError(f"for a web server's log, {_ASK_FOR_PATTERNS}")
        _check_name(order.platform, "platform")
        _check_name(order.created_by or order.platform, "creator")
        self._order, self._zone = order, zone_named(order.zone)
        names = months_named(order.month, self._zone)
        self._month, self._days = as_range(names), days_of(names)
        months = {name.encode() for name in names}
        if len(months) > 1 and not order.csv:
            raise UsageError("a report is for one month; a range of months needs --csv")
        self._assumes_dataverse = not (patterns or order.resolutions)
        paths = order.requests, order.investigations
        if self._assumes_dataverse:
            paths = dataverse.REQUESTS, dataverse.INVESTIGATIONS
        self._uses = Uses(*paths)
        self._known_days = set(named_days(order.covered)), set(named_days(order.lacking))
        self._period = {"begin-date": str(self._days[0]), "end-date": str(self._days[-1])}
        self._metrics = figures.RESOLUTION_METRICS if order.resolutions else figures.USAGE_METRICS
        self._instances = figures.instance_writer(self._metrics, order.geoip is not None)
        self._before_instances = b',"performance":[{"period":%s,"instance":' % orjson.dumps(
            self._period
        )
        self._catalog, self._lacking = read_catalog(order.datasets), Counter[str]()
        country_of = None
        if order.geoip is not None:
            from logpp_filters.usage.geoip import country_code, looker

            country_of = looker(order.geoip, country_code)
        self._plan = Plan(
            months,
            self._zone,
            None if order.resolutions else self._uses.of,
            identifier_by_url(order.identifiers) if order.identifiers else None,
            country_of,
            self._catalog.names,
        )

    def parts(
        self, sources: Iterable[Source], size: int | None = None
    ) -> Iterator[Iterator[bytes]]:
        """Yield the blocks of each file, with `size` datasets. Read the files in turn."""
        remainder, budget = Remainder(), table_budget(self._order.max_memory)
        datasets = self._completed(count_datasets(sources, self._plan, remainder, budget), size)
        first = list(islice(datasets, 1))
        unmatched = remainder.left_out[LeftOut.UNMATCHED]
        if self._assumes_dataverse and unmatched and not first:
            raise LogppError(
                f"no event has one of Dataverse's paths; {_ASK_FOR_PATTERNS}, or give --resolutions"
            )
        for why, place in sorted(remainder.first_places.items()):
            events = plural(remainder.left_out[why], "event")
            warn(f"warning: left out {events} {_LEFT_OUT[why]}; the first is {place}")
        if first or unmatched:
            self._uses.warn_of_queries()
        now = today(self._zone)
        lack = gap(self._days, now, remainder.hours, *self._known_days)
        if lack and not (lack == NOT_OVER and now >= self._days[0]):  # Nightly runs stay quiet.
            warn(f"warning: {self._month} is partial: {lack}")
        for part in in_parts(chain(first, datasets), size):
            if not self._order.csv:
                yield json_text(self._header(lack), map(self._entry, part), self._order.gzip)
            else:
                yield gzipped(self._table(part)) if self._order.gzip else self._table(part)
        for fact, number in (+self._lacking).items():
            warn(f"warning: {plural(number, 'dataset')} with {_FILLED_IN[fact]}; see --datasets")

    def _completed(self, datasets: Iterable[Dataset], size: int | None) -> Iterator[Dataset]:
        number, lacks_countries = 0, self._order.geoip is not None
        for dataset in datasets:
            dataset.facts.update(self._catalog.facts.get(dataset.name, ()))
            lacks_countries = lacks_countries and not figures.has_country(dataset.count_rows)
            number += 1
            yield dataset
        if number and lacks_countries:
            warn(f"warning: {self._order.geoip} has a country for none of the addresses")
        if number > MOST_DATASETS and not size and not self._order.csv:
            warn(TOO_LARGE)

    def _table(self, datasets: Iterator[Dataset]) -> Iterator[bytes]:
        yield entries.table_header(self._metrics)
        while batch := list(islice(datasets, BATCH)):
            rows = (entries.table_rows(dataset, self._metrics) for dataset in batch)
            yield b"".join(chain.from_iterable(rows))

    def _header(self, lack: str | None) -> Json:
        order = self._order
        return {
            "report-name": "resolution report" if order.resolutions else "dataset report",
            "report-id": "drl" if order.resolutions else "DSR",
            "release": "drl" if order.resolutions else "rd1",  # The hub picks its schema by this.
            "created": str(today(self._zone)),
            "created-by": order.created_by or order.platform,
            "reporting-period": self._period,
            "report-filters": [],
            "report-attributes": [],
            "exceptions": [exception(3040, "partial data returned", lack)] if lack else [],
        }

    def _entry(self, dataset: Dataset) -> bytes:
        order = self._order
        if order.resolutions:
            ids = [entries.identifier_of(dataset)]
            entry: Json = {"dataset-id": ids, "platform": order.platform, "data-type": "dataset"}
        else:
            entry = entries.description(dataset, order.platform, self._lacking)
        instances = self._instances(dataset.count_rows)
        return b"".join((orjson.dumps(entry)[:-1], self._before_instances, instances, b"}]}"))
