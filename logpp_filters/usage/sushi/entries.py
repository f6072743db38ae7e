"""One dataset as an entry of a report, and as rows of a table."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from itertools import compress
from urllib.parse import quote, unquote

from logpp_filters.counts.rows import is_day
from logpp_filters.parsing.datasets import bare_doi, dataset_name
from logpp_filters.parsing.web import SESSION
from logpp_filters.streams.spreadsheet import csv_line
from logpp_filters.usage.sushi.catalog import Facts
from logpp_filters.usage.sushi.counting import Dataset
from logpp_filters.usage.sushi.parts import Json

# In the order of a dataset's counts.
USAGE_METRICS = [
    f"{kind}-dataset-{use}"
    for use in ("investigations", "requests")
    for kind in ("total", "unique")
]
RESOLUTION_METRICS = ["total-resolutions", "unique-resolutions"]
_FOURS = r"\d{4}[- ]?\d{4}[- ]?\d{4}[- ]?\d{3}[\dX]"
_PUBLISHER_IDS = [
    # Dataverse writes tbd, and the hub then knows the publisher by the account that uploads.
    ("grid", r"(?:grid: ?|https?://(?:www\.)?grid\.ac/institutes/)?(grid\.\S+|tbd)"),
    ("orcid", rf"(?:orcid: ?|https?://orcid\.org/)({_FOURS})"),
    ("isni", rf"(?:isni:? ?|https?://(?:www\.)?isni\.org/(?:isni/)?)?({_FOURS})"),
    ("urn", r"(urn:\S+)"),
    ("client-id", r"(?:client-id: ?)?([a-z][-\w]*\.[-\w]+)"),
]
_DAY, _YEAR = re.compile(r"^\d{4}-\d\d-\d\d"), re.compile(r"\d{4}")
_BETWEEN_PAIRS = re.compile("[&;?]")
_URL = re.compile(r"(?i)(https?://)(?:[^/?#]*@)?([^?#]+)(?:\?([^#]*))?.*")


def identifier_of(dataset: Dataset) -> Json:
    given = dataset.facts.get("identifier") or dataset.name.decode(errors="replace")
    if doi := bare_doi(given.encode()):
        return {"type": "doi", "value": doi.decode()}
    return {"type": "uri" if _URL.match(given) else "proprietary", "value": given}


def description(dataset: Dataset, platform: str, lacking: Counter[str]) -> Json:
    """What the schema requires and the logs lack is filled in, and counted in `lacking`."""
    facts, identifier = dataset.facts, identifier_of(dataset)
    publisher_id = _publisher_id(facts.get("publisher_id", ""))
    lacking.update(fact for fact in ("title", "publisher") if fact not in facts)
    lacking["publisher_id"] += not publisher_id
    authors = filter(None, map(str.strip, facts.get("authors", "").split("|")))
    published = _DAY.findall(facts.get("publication_date", ""))
    year = _YEAR.match(facts.get("publication_year") or facts.get("publication_date", ""))
    entry = {
        "dataset-title": facts.get("title", identifier["value"]),
        "dataset-id": [identifier],
        "dataset-contributors": [{"type": "name", "value": name} for name in authors],
        "dataset-dates": [
            {"type": "pub-date", "value": day} for day in published if is_day(day.encode())
        ],
        "platform": platform,
        "publisher": facts.get("publisher", platform),
        "publisher-id": publisher_id,
        "data-type": "dataset",
        "yop": year and year[0],
        "uri": _uri(facts, identifier),
    }
    return {key: value for key, value in entry.items() if value is not None}


def instances(dataset: Dataset, metrics: Sequence[str], by_country: bool) -> Iterator[Json]:
    for method in ("regular", "machine"):
        countries = dataset.counts.get(method, {})
        for metric, column in zip(metrics, zip(*countries.values(), strict=True), strict=False):
            if total := sum(column):
                instance: Json = {"access-method": method, "metric-type": metric, "count": total}
                if by_country:
                    counts = dict(compress(zip(countries, column, strict=True), column))
                    counts.pop("", 0)
                    instance["country-counts"] = counts
                yield instance


def table_header(metrics: Sequence[str]) -> bytes:
    names = ["month", "dataset", "title", "publisher", "access-method", "country", *metrics]
    return csv_line(map(str.encode, names))


def table_rows(dataset: Dataset, metrics: Sequence[str]) -> Iterator[bytes]:
    """No figure stands twice, so that a column's sum is the total."""
    facts = (dataset.facts.get(fact, "") for fact in ("title", "publisher"))
    start = [dataset.month.decode(), identifier_of(dataset)["value"], *facts]
    for method, countries in dataset.counts.items():
        for country, sums in countries.items():
            yield csv_line([*map(str.encode, [*start, method, country]), *sums[: len(metrics)]])


@lru_cache(maxsize=256)
def _publisher_id(text: str) -> list[Json]:
    matches = ((kind, re.fullmatch(pattern, text, re.I)) for kind, pattern in _PUBLISHER_IDS)
    return [{"type": kind, "value": match[1]} for kind, match in matches if match][:1]


def _uri(facts: Facts, identifier: Json) -> str | None:
    """Dataverse logs the visitor's own URL as the target, with any key or session in it."""
    if match := _URL.fullmatch(facts.get("target_url", "")):
        path, name = SESSION.sub(b"", match[2].encode()).decode(), _name(identifier["value"])
        pairs = (pair.partition("=") for pair in _BETWEEN_PAIRS.split(match[3] or ""))
        naming = [f"?{key}={value}" for key, _, value in pairs if _name(unquote(value)) == name]
        if "&" not in path and "=" not in path and (naming or not match[3]):
            return match[1] + path + "".join(naming[:1])
    if identifier["type"] == "doi":
        return f"https://doi.org/{quote(identifier['value'])}"
    return None


def _name(identifier: str) -> bytes:
    return dataset_name(identifier.encode())
