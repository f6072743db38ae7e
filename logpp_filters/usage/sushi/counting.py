"""Screened events to the counts and facts of each dataset, in bounded memory.

Both go through the tally as rows that start with the dataset, and come back together.
"""

from collections.abc import Iterable, Iterator
from itertools import chain, compress, groupby, repeat
from operator import itemgetter
from typing import NamedTuple

from logpp_filters.counts.spilling import resorted
from logpp_filters.streams.sources import Source
from logpp_filters.usage.sushi.catalog import FACTS, Facts
from logpp_filters.usage.sushi.matching import Use
from logpp_filters.usage.sushi.visits import CODES, COUNTS, MONTH, Plan, Remainder, rows_of

# Which it adds to, of the total and the unique investigations and the same of requests.
_ADDS = {
    CODES[use][before]: list(compress(range(4), [True, not before, is_request, is_first]))
    for use in Use
    for before in Use
    for is_request, is_first in [(use is Use.REQUEST, before < use is Use.REQUEST)]
}


class Dataset(NamedTuple):
    month: bytes
    name: bytes
    facts: Facts
    counts: dict[str, dict[str, list[int]]]  # By access method, and then by country.


def count_datasets(
    sources: Iterable[Source], plan: Plan, remainder: Remainder, budget: int
) -> Iterator[Dataset]:
    """Yield the datasets in order of month and name. By the first, `remainder` is complete."""
    blocks = resorted(rows_of(sources, plan, remainder), budget)
    lines = chain.from_iterable(block[:-1].split(b"\n") for block in blocks)
    rows = map(bytes.split, lines, repeat(b"\t"))
    for name, group in groupby(rows, itemgetter(0)):
        counts: dict[str, dict[str, list[int]]] = {}
        texts = [b""] * len(FACTS)
        last_method = last_country = None
        for row in group:
            if row[1] != COUNTS:
                texts = [new or old for new, old in zip(row[4:], texts, strict=False)]
                continue
            _, _, method, country, code, _, times = row
            if method != last_method:
                countries = counts[method.decode()] = {}
            if country != last_country or method != last_method:
                sums = countries[country.decode()] = [0, 0, 0, 0]
                last_method, last_country = method, country
            number = int(times)
            for place in _ADDS[code]:
                sums[place] += number
        told = b"\t".join(texts).decode(errors="replace").split("\t")
        yield Dataset(
            name[:MONTH], name[MONTH:], dict(compress(zip(FACTS, told, strict=True), told)), counts
        )
