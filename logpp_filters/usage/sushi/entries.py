"""One dataset as an entry of a report, and as rows of a table."""

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import lru_cache
from urllib.parse import quote

from logpp_filters.counts.rows import is_day
from logpp_filters.parsing.datasets import bare_doi
from logpp_filters.streams.spreadsheet import csv_line
from logpp_filters.usage.sushi.catalog import Facts
from logpp_filters.usage.sushi.counting import Dataset
from logpp_filters.usage.sushi.figures import sums
from logpp_filters.usage.sushi.parts import Json

_FOURS = r"\d{4}[- ]?\d{4}[- ]?\d{4}[- ]?\d{3}[\dX]"
_PUBLISHER_IDS = [
    # Dataverse writes tbd, and the hub then knows the publisher by the account that uploads.
    ("grid", r"(?:grid: ?|https?://(?:www\.)?grid\.ac/institutes/)?(grid\.\S+|tbd)"),
    ("orcid", rf"(?:orcid: ?|https?://orcid\.org/)({_FOURS})"),
    ("isni", rf"(?:isni:? ?|https?://(?:www\.)?isni\.org/(?:isni/)?)?({_FOURS})"),
    ("urn", r"(urn:\S+)"),
    ("client-id", r"(?:client-id: ?)?([a-z][-\w]*\.[-\w]+)"),
]
_YEAR = re.compile(r"\d{4}")
_URL = re.compile(r"(?i)https?://[^?#]")
_HANDLE = re.compile(r"(?i)(?:hdl:|(?=\d[\d.]*/))(.+)")
_HANDLE_ADDRESS = re.compile(r"(?i)https?://hdl\.handle\.net/(.+)")


def identifier_of(dataset: Dataset) -> Json:
    given = dataset.facts.get("identifier") or dataset.name.decode(errors="replace")
    if doi := bare_doi(given.encode()):
        return {"type": "doi", "value": doi.decode()}
    return {"type": "uri" if _URL.match(given) else "proprietary", "value": given}


def description(dataset: Dataset, platform: str, lacking: Counter[str]) -> Json:
    """What the schema requires and the logs lack is filled in, and counted in `lacking`."""
    facts, identifier = dataset.facts, identifier_of(dataset)
    publisher_id = _publisher_id(facts.get("publisher_id", ""))
    for fact in ("title", "publisher"):
        lacking[fact] += fact not in facts
    lacking["publisher_id"] += not publisher_id
    authors = filter(None, map(str.strip, facts.get("authors", "").split("|")))
    published = facts.get("publication_date", "")
    entry = {
        "dataset-title": facts.get("title", identifier["value"]),
        "dataset-id": [identifier],
        "dataset-contributors": [{"type": "name", "value": name} for name in authors],
        "dataset-dates": _dates(published[:10]),
        "platform": platform,
        "publisher": facts.get("publisher", platform),
        "publisher-id": publisher_id,
        "data-type": "dataset",
    }
    if year := _YEAR.match(facts.get("publication_year", published)):
        entry["yop"] = year[0]
    if uri := _uri(facts, identifier):
        entry["uri"] = uri
    return entry


def table_header(metrics: Sequence[str]) -> bytes:
    names = ["month", "dataset", "title", "publisher", "access-method", "country", *metrics]
    return csv_line(
        map(str.encode, [*names, "uri", "collection", "platform", "partial", "filters"])
    )


def table_rows(
    dataset: Dataset, metrics: Sequence[str], of_month: Sequence[str]
) -> Iterator[bytes]:
    """Yield a row for each method and country. No row is a subtotal, so columns add up."""
    facts, identifier = dataset.facts, identifier_of(dataset)
    start = [dataset.month.decode(), identifier["value"]]
    start += [facts.get("title", ""), facts.get("publisher", "")]
    end = [
        text.encode()
        for text in (_uri(facts, identifier) or "", facts.get("collection", ""), *of_month)
    ]
    for method, countries in sums(dataset.count_rows).items():
        for country, counts in countries.items():
            yield csv_line(
                [*map(str.encode, [*start, method, country]), *counts[: len(metrics)], *end]
            )


@lru_cache(maxsize=1 << 14)
def _dates(day: str) -> list[Json]:
    return [{"type": "pub-date", "value": day}] if is_day(day.encode()) else []


@lru_cache(maxsize=256)
def _publisher_id(text: str) -> list[Json]:
    matches = ((kind, re.fullmatch(pattern, text, re.I)) for kind, pattern in _PUBLISHER_IDS)
    return [{"type": kind, "value": match[1]} for kind, match in matches if match][:1]


def _uri(facts: Facts, identifier: Json) -> str | None:
    """Neither the hub nor Dataverse needs a uri, so a dataset with no known address gets none."""
    if "target_url" in facts:  # Only --datasets gives it.
        return facts["target_url"]
    if identifier["type"] == "doi":
        return f"https://doi.org/{quote(identifier['value'])}"
    if handle := _HANDLE.fullmatch(identifier["value"]):
        return f"https://hdl.handle.net/{quote(handle[1])}"
    if address := _HANDLE_ADDRESS.fullmatch(identifier["value"]):
        return f"https://hdl.handle.net/{address[1]}"
    return None
