"""Screened events to the counts and facts of each dataset, in bounded memory.

Counts and facts are rows that start with the dataset's name, so sorting brings them together.
"""

import re
from collections.abc import Iterable, Iterator
from itertools import chain, compress, groupby
from operator import itemgetter
from typing import NamedTuple

from logpp_filters.counts.spilling import resorted
from logpp_filters.streams.sources import Source
from logpp_filters.usage.sushi.catalog import FACTS, Facts
from logpp_filters.usage.sushi.visits import MONTH, Plan, Remainder, rows_of

# A dataset's month and name, its rows of counts, and its rows of facts.
_ONE_DATASET = re.compile(rb"(?=([^\t]++)\t)((?>\1\tc\t.*+\n)*+)((?>\1\tf\t.*+\n)*+)")
_FACT_CELLS = slice(4, 4 + len(FACTS))


class Dataset(NamedTuple):
    month: bytes
    name: bytes
    facts: Facts
    count_rows: bytes  # As the tally wrote them. figures.py reads them.


def count_datasets(
    sources: Iterable[Source], plan: Plan, remainder: Remainder, budget: int
) -> Iterator[Dataset]:
    """Yield the datasets in order of month and name. `remainder` is filled before the first."""
    blocks = resorted(rows_of(sources, plan, remainder), budget)
    pieces = chain.from_iterable(map(_ONE_DATASET.findall, blocks))
    for name, own_pieces in groupby(pieces, itemgetter(0)):  # A dataset may span blocks.
        count_rows, facts = b"", dict[str, str]()
        for _, more_counts, fact_rows in own_pieces:
            count_rows += more_counts
            facts |= _best_facts(fact_rows)
        yield Dataset(name[:MONTH], name[MONTH:], facts, count_rows)


def _best_facts(rows: bytes) -> Facts:
    """Take each fact from the last row that has it."""
    facts: Facts = {}
    for row in reversed(rows.split(b"\n")[:-1]):
        cells = row.decode(errors="replace").split("\t")[_FACT_CELLS]
        facts = dict(compress(zip(FACTS, cells, strict=True), cells)) | facts
        if len(facts) == len(FACTS):
            break
    return facts
