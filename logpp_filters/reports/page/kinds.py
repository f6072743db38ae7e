"""The kinds of log that a base can hold, and the page's words for each."""

import os
from collections.abc import Collection
from typing import NamedTuple

from logpp_filters.reports.page.analyzed import Analysis
from logpp_filters.store import layout
from logpp_filters.store.counts.snapshot import StoredMonth
from logpp_filters.store.counts.tables import after
from logpp_filters.store.files import read_record
from logpp_filters.store.schema import ITEMS
from logpp_filters.streams.drafts import Path

# A resolver is asked for paths too, such as /favicon.ico. So a base counts as a repository's only
# if this share of its events are for paths, or are from Make Data Count logs.
_LEAST_SHARE = 0.9


class Kind(NamedTuple):
    title: str
    event: str
    item: str


RESOLVER = Kind("DOI resolutions", "attempt", "DOI")
WEB = Kind("Web traffic", "request", "path")
DATASETS = Kind("Dataset traffic", "request", "dataset")


def kind_of_base(base: Path, months: Collection[StoredMonth]) -> Kind:
    recorded = read_record(os.path.join(base, layout.LEDGER))["months"]
    datasets = sum(recorded.get(month.name, {}).get("dataset_events", 0) for month in months)
    start = ITEMS + b"/"
    paths = sum(attempts for month in months for _, attempts, _ in month.rows(start, after(start)))
    if paths + datasets < _LEAST_SHARE * sum(sum(month.days.values()) for month in months):
        return RESOLVER
    return WEB if paths > datasets else DATASETS


def kind_of_analysis(analysis: Analysis) -> Kind:
    """Without a base, only the names of the top items tell the kind."""
    items = [item for ranking in analysis.top_dois.values() for item, _ in ranking]
    return WEB if items and all(item.startswith("/") for item in items) else RESOLVER
