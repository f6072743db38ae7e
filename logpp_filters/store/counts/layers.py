"""Layers: files of a month's largest table that are left unmerged. Readers add them up.

Nearly every pair of a DOI and a domain is new. Merging these pairs each day would rewrite the
table, and hardly shrink it. So for a large batch of events, tallying.py writes two sorted runs. The
first is the layer, and holds only the tables that the schema calls layered. The second holds the
other tables, and is merged as usual.
"""

from logpp_filters.store import schema
from logpp_filters.store.records import Month, Run

LEAST_EVENTS = 1 << 20  # In a layer. Merging a smaller run costs less than reading it apart.
# A lookup reads one block of each layer, so a month with more layers than this is merged. A month
# of 400 million lines stays below the limit, with 60 layers from three logs, or 93 from daily logs.
_MOST_LAYERS = 128


def kept_and_merged(month: Month) -> tuple[list[Run], list[Run]]:
    """Return the month's layers after its next merge, and the runs that go into that merge."""
    old = None if month["afresh"] else month["counts"]
    runs = [*(old.get("layers", ()) if old else ()), *month["runs"]]
    layers = [run for run in runs if "layer" in run]
    # A row that is taken off may be in any layer, so a removal merges all the layers.
    if len(layers) > _MOST_LAYERS or any(run["sign"] < 0 for run in runs) or not letters(month):
        return [], runs
    return layers, [run for run in runs if "layer" not in run]


def letters(month: Month) -> str:
    """Return the letters by which the schema knows the month's layered tables."""
    return "".join(t.letter.decode() for t in schema.tables_of(month["tables"]) if t.is_layered)
