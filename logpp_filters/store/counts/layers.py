"""Layers: files of a month's largest table that are left unmerged. Readers add them up.

Nearly every pair of a DOI and a domain is new. Merging those each day would rewrite the table, and
hardly shrink it. So for many events, tallying.py writes two sorted runs. One has only the tables
that the schema calls layered, and is a layer. The other has the rest, and is merged as usual.
"""

from logpp_filters.store import schema
from logpp_filters.store.records import Month, Run

LEAST_EVENTS = 1 << 20  # For a layer. A smaller one would cost its readers more than its merge.
# A lookup reads a block of each. A month of 400 million lines leaves 60 in three logs, or 93 in
# daily logs, and so is never merged.
_MOST_LAYERS = 128


def kept_and_merged(month: Month) -> tuple[list[Run], list[Run]]:
    """Return the month's layers after its next merge, and the runs that go into that merge."""
    old = None if month["afresh"] else month["counts"]
    runs = [*(old.get("layers", ()) if old else ()), *month["runs"]]
    layers = [run for run in runs if "layer" in run]
    # Rows that are taken off may be in any layer.
    if len(layers) > _MOST_LAYERS or any(run["sign"] < 0 for run in runs) or not letters(month):
        return [], runs
    return layers, [run for run in runs if "layer" not in run]


def letters(month: Month) -> str:
    """Return the letters by which the schema knows the month's layered tables."""
    return "".join(t.letter.decode() for t in schema.tables_of(month["tables"]) if t.is_layered)
