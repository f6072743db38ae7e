"""A month's report: whole, in parts that the hub will take, or as a table."""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, islice
from typing import Any

import orjson

from logpp_filters.counts.spilling import table_budget
from logpp_filters.parsing.datasets import dataset_name
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import LogppError, UsageError, plural, warn
from logpp_filters.streams.months import days_of, months_named, today, zone_named
from logpp_filters.streams.sources import Source
from logpp_filters.usage.software import Software, software_named
from logpp_filters.usage.sushi import entries, figures
from logpp_filters.usage.sushi.catalog import read_catalog
from logpp_filters.usage.sushi.counting import Dataset, count_datasets
from logpp_filters.usage.sushi.coverage import NOT_OVER, gap, named_days
from logpp_filters.usage.sushi.dataverse import common_name
from logpp_filters.usage.sushi.losses import Losses
from logpp_filters.usage.sushi.matching import Uses, identifier_by_url
from logpp_filters.usage.sushi.parts import (
    BATCH,
    Json,
    exception,
    gzipped,
    hub_part,
    in_parts,
    json_text,
)
from logpp_filters.usage.sushi.visits import LeftOut, Plan, Remainder

MEMORY = 256 << 20  # Sorting in more is no faster.
_ASK_FOR_PATTERNS = "say which URLs count, with --software, or --request and --investigation"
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
    software: str | None = None
    filters: Sequence[tuple[str, str]] = ()  # The options that changed the counts, for the record.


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
    software: str | None = None,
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
        software=software,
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


def _paths_of(order: Order) -> Software:
    """An option overrides the software's pattern. With neither, the logs are Dataverse's own."""
    given = {
        "request": order.requests,
        "investigation": order.investigations,
        "identifier": order.identifiers,
    }
    own: dict[str, Any] = {name: texts for name, texts in given.items() if texts}
    if order.resolutions and (own or order.software):
        raise UsageError("--resolutions goes without --software and the patterns")
    if order.software:
        return software_named(order.software)._replace(**own)
    if order.requests or order.investigations or order.resolutions:
        return Software(**own)
    if order.identifiers:
        raise UsageError(f"for a web server's log, {_ASK_FOR_PATTERNS}")
    dataverse = software_named("dataverse")
    return Software(request=dataverse.request, investigation=dataverse.investigation)


class Report:
    """An order that has been checked, with its files read."""

    def __init__(self, order: Order) -> None:
        self.paths = paths = _paths_of(order)
        _check_name(order.platform, "platform")
        _check_name(order.created_by or order.platform, "creator")
        self._order, self._zone = order, zone_named(order.zone)
        names = months_named(order.month, self._zone)
        self._months, self._days = names, days_of(names)
        months = {name.encode() for name in names}
        if len(months) > 1 and not order.csv:
            raise UsageError("a report is for one month; a range of months needs --csv")
        self._uses = Uses(paths.request, paths.investigation, paths.other)
        self._collection_in, self._collections = identifier_by_url(paths.collection), set[bytes]()
        self._notes: dict[str, list[str]] = {}  # Why each month is partial.
        self.size = 0  # The datasets so far.
        self.missing_days: str | None = None  # Known once the first part has been asked for.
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
            None if order.resolutions else self._use_of,
            self._uses.sees_queries,
            self._identifier_finder() if paths.identifier else None,
            country_of,
            self._catalog.names,
        )

    def _use_of(self, url: bytes) -> int:
        """Also note the collections, unless --datasets says which names are items."""
        use = self._uses.of(url)
        may_tell = not use and self.paths.collection and not self._catalog.names
        if may_tell and (found := self._collection_in(url)):
            self._collections.add(common_name(dataset_name(found)))
        return use

    def _identifier_finder(self) -> Callable[[bytes], bytes]:
        find, listed = identifier_by_url(self.paths.identifier), self._catalog.names

        def identifier_of(url: bytes) -> bytes:
            for pattern, reason in self.paths.needs_list.items():
                if not listed and re.search(pattern.encode(), url):
                    raise LogppError(reason)
            found = find(url)
            is_needed = self.paths.listed_only and listed
            return b"" if is_needed and common_name(dataset_name(found)) not in listed else found

        return identifier_of

    def parts(
        self, sources: Iterable[Source], size: int | None = None, losses: Losses | None = None
    ) -> Iterator[Iterator[bytes]]:
        """Yield the blocks of each file, and read the files in turn.

        With `size`, a file has at most so many datasets, and JSON is made for the hub.
        """
        order, remainder = self._order, Remainder(losses=losses or Losses())
        counted = count_datasets(sources, self._plan, remainder, table_budget(order.max_memory))
        datasets = self._completed(counted, remainder.losses)
        first = list(islice(datasets, 1))
        self._tell_of_left_out(remainder, bool(first))
        for month in self._months:
            self._notes[month] = self._notes_of(month, remainder)
        for part in in_parts(chain(first, datasets), size):
            if order.csv:
                yield gzipped(self._table(part)) if order.gzip else self._table(part)
            elif size:
                yield hub_part(self._header(), map(self._entry, part))
            else:
                yield json_text(self._header(), map(self._entry, part), order.gzip)
        remainder.losses.warn_of_downloads()
        for fact, number in (+self._lacking).items():
            warn(f"warning: {plural(number, 'dataset')} with {_FILLED_IN[fact]}; see --datasets")

    def _tell_of_left_out(self, remainder: Remainder, has_usage: bool) -> None:
        order = self._order
        has_own_patterns = order.requests or order.investigations
        if remainder.left_out[LeftOut.UNMATCHED] and not (has_usage or has_own_patterns):
            advice = "" if order.software else f"; {_ASK_FOR_PATTERNS}, or give --resolutions"
            raise LogppError(f"no event has a path of {order.software or 'Dataverse'}{advice}")
        for why, place in sorted(remainder.first_places.items()):
            reason = _LEFT_OUT[why]
            if why is LeftOut.UNNAMED and self.paths.listed_only:
                reason = "whose item or file is not in --datasets"
            # Most of a site's paths are rightly no items.
            if why is not LeftOut.UNMATCHED or not order.software:
                events = plural(remainder.left_out[why], "event")
                warn(f"warning: left out {events} {reason}; the first is {place}")

    def _notes_of(self, month: str, remainder: Remainder) -> list[str]:
        days, now = days_of([month]), today(self._zone)
        notes = list(remainder.losses.notes(month))
        lack = gap(days, now, remainder.hours, *self._known_days)
        if lack and lack != NOT_OVER:
            self.missing_days = lack
        # A nightly run stays quiet about the days to come.
        if lack and not (lack == NOT_OVER and now >= days[0]):
            notes.append(lack)
        if notes:
            warn(f"warning: {month} is partial: {'; '.join(notes)}")
        return notes if not lack or lack in notes else [*notes, lack]

    def _completed(self, datasets: Iterable[Dataset], losses: Losses) -> Iterator[Dataset]:
        lacks_countries = self._order.geoip is not None
        for dataset in datasets:
            if dataset.name in self._collections and not figures.has_request(dataset.count_rows):
                continue
            dataset.facts.update(self._catalog.facts.get(dataset.name, ()))
            lacks_countries = lacks_countries and not figures.has_country(dataset.count_rows)
            key = dataset.month + dataset.name
            if key in losses.uncounted and figures.has_request(dataset.count_rows):
                del losses.uncounted[key]  # The ranges and redirects may be of that download.
            self.size += 1
            yield dataset
        if self.size and lacks_countries:
            warn(f"warning: {self._order.geoip} has a country for none of the addresses")

    def _table(self, datasets: Iterator[Dataset]) -> Iterator[bytes]:
        yield entries.table_header(self._metrics)
        filters = "; ".join(f"{name}: {value}" for name, value in self._order.filters)
        of_months = {
            month.encode(): (self._order.platform, "; ".join(notes), filters)
            for month, notes in self._notes.items()
        }
        while batch := list(islice(datasets, BATCH)):
            rows = (entries.table_rows(own, self._metrics, of_months[own.month]) for own in batch)
            yield b"".join(chain.from_iterable(rows))

    def _header(self) -> Json:
        order, (notes,) = self._order, self._notes.values()
        return {
            "report-name": "resolution report" if order.resolutions else "dataset report",
            "report-id": "drl" if order.resolutions else "DSR",
            "release": "drl" if order.resolutions else "rd1",  # The hub picks its schema by this.
            "created": str(today(self._zone)),
            "created-by": order.created_by or order.platform,
            "reporting-period": self._period,
            "report-filters": [{"name": name, "value": value} for name, value in order.filters],
            "report-attributes": [],
            "exceptions": [exception(3040, "partial data returned", note) for note in notes],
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
