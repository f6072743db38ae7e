"""A site's own table of its datasets, as a spreadsheet saves it."""

import re
from collections.abc import Iterator
from typing import NamedTuple, TypeAlias

from logpp_filters.parsing.datasets import dataset_name
from logpp_filters.parsing.personal import private_url
from logpp_filters.streams.errors import LogppError, excerpt, plural, shape, warn
from logpp_filters.streams.sheets import read_sheet
from logpp_filters.streams.sources import Source, source_name
from logpp_filters.usage.sushi.dataverse import common_name
from logpp_filters.usage.sushi.dates import Order, order_of, read_date

Facts: TypeAlias = dict[str, str]
# The facts that a log may give. Its target_url is not among them: that is a visitor's own URL.
FACTS = (
    *("identifier", "title", "publisher", "publisher_id", "authors", "publication_date"),
    "publication_year",
)
_ALIASES = {
    **dict.fromkeys(["id", "dataset", "dataset_id"], "identifier"),
    **dict.fromkeys(["uri", "url"], "target_url"),
    **dict.fromkeys(["year", "yop"], "publication_year"),
    **dict.fromkeys(["author", "creator", "creators"], "authors"),
    "dataset_title": "title",
}
_ADVICE = {
    "publication_date": "write it as YYYY-MM-DD, which leaves no doubt about the day and the month",
    "publication_year": "write it with four digits",
    "target_url": "it must start with https:// or http://, and have a public host and no login",
}


class Catalog(NamedTuple):
    names: dict[bytes, bytes]  # A dataset's name in the report, by its name in the logs.
    facts: dict[bytes, Facts]


def read_catalog(source: Source | None) -> Catalog:
    """In a row with both, `identifier` is what the logs call the dataset that has this `doi`."""
    catalog = Catalog({}, {})
    faults: dict[str, list[str]] = {}
    rows = list(_rows(source)) if source is not None else []
    order = order_of(facts.get("publication_date", "") for _, facts in rows)
    for place, facts in rows:
        for fact, shown in list(_drop_unreadable(facts, order)):
            faults.setdefault(fact, []).append(f"{place}: the {fact} {shown} is left out")
        logged = facts.get("identifier") or facts.get("doi")
        if not logged:
            raise LogppError(f"{place}: this row has no identifier")
        if not re.search(r"[:.]\S*/.", facts.get("doi", "10.1/a")):
            raise LogppError(f"{place}: '{facts['doi'][:60]}' is no DOI; leave that cell empty")
        facts["identifier"] = facts.pop("doi", logged)
        name = common_name(dataset_name(facts["identifier"].encode()))
        if catalog.names.setdefault(common_name(dataset_name(logged.encode())), name) != name:
            raise LogppError(f"{place}: an earlier row gives {logged} another DOI")
        known = catalog.facts.setdefault(name, {})
        for fact, text in facts.items():
            if known.setdefault(fact, text) != text and fact != "identifier":
                raise LogppError(f"{place}: an earlier row gives this dataset another {fact}")
    for fact, (first, *others) in faults.items():
        more = f", and likewise in {plural(len(others), 'later row')}" if others else ""
        warn(f"warning: {first}{more}; {_ADVICE[fact]}")
    return catalog


def _drop_unreadable(facts: Facts, order: Order | None) -> Iterator[tuple[str, str]]:
    """Put a row's date in ISO form. Remove the facts that cannot be used, and yield them quoted."""
    if "publication_year" in facts and not re.match(r"\d{4}", facts["publication_year"]):
        yield "publication_year", excerpt(facts.pop("publication_year").encode())
    url = facts.get("target_url", "").encode()
    if url and (not re.match(rb"(?i)https?://", url) or private_url(url)):
        del facts["target_url"]
        yield "target_url", shape(url)
    if text := facts.pop("publication_date", ""):
        if date := read_date(text, order):
            facts["publication_date"] = date
        else:
            yield "publication_date", excerpt(text.encode())
        if year := re.search(r"(?<!\d)[12]\d{3}(?!\d)", date or text):
            facts.setdefault("publication_year", year[0])


def _rows(source: Source) -> Iterator[tuple[str, Facts]]:
    """Yield each row's facts. A cell is read in the light of the other cells of its column."""
    header, rows = read_sheet(source, lambda cell: bool(_column(cell)))
    columns, table = _columns(header, source_name(source)), []
    for place, cells in rows:
        pairs = zip(columns, cells, strict=True)
        table.append((place, {column: cell for column, cell in pairs if column and cell}))
    # A spreadsheet may save 7 as 7.0. But beside an id such as 7.1, that is an id of its own.
    has_fractions = any(re.fullmatch(r"\d+\.0*[1-9]\d*", f.get("identifier", "")) for _, f in table)
    for place, facts in table:
        if not has_fractions and (whole := re.fullmatch(r"(\d+)\.0+", facts.get("identifier", ""))):
            facts["identifier"] = whole[1]
        yield place, facts


def _column(cell: str) -> str:
    """Return the fact that a header's cell names, or nothing."""
    word = re.sub(r"[-\s]+", "_", cell.lower())
    word = _ALIASES.get(word, word)
    return word if word in (*FACTS, "doi", "target_url", "collection") else ""


def _columns(header: list[str], name: str) -> list[str]:
    columns = list(map(_column, header))
    if {"identifier", "doi"}.isdisjoint(columns):
        raise LogppError(f"{name}: expected a header line such as identifier,title,publisher")
    if twice := [column for column in columns if column and columns.count(column) > 1]:
        raise LogppError(f"{name}: two columns give the {twice[0]}")
    if unknown := [
        cell for cell, column in zip(header, columns, strict=True) if cell and not column
    ]:
        warn(f"warning: {name}: these columns are not used: {', '.join(unknown)}")
    return columns
