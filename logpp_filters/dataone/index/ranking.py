"""Narrowing a sorted query to a few events with numpy, so that SQL has only those to sort."""

from collections.abc import Callable, Sequence
from itertools import takewhile

import numpy as np

from logpp_filters.dataone.index.segments import LAST, NO_DATE, SIZE, Numbers, Stripe
from logpp_filters.dataone.index.selecting import Selector
from logpp_filters.dataone.index.tables import DATES, HOME
from logpp_filters.dataone.index.tallies import Coding
from logpp_filters.dataone.query.tree import Clause, Order

_MOST_TIED = 1 << 20


def candidates(
    selector: Selector, where: Clause, sort: Sequence[Order], wanted: int
) -> list[int] | None:
    """Return the positions of the first `wanted` events, and of the events that tie with the last.

    Return None if the sort starts with an id, or if too many events tie.
    """
    orders = takewhile(lambda order: order.field in HOME or order.field in DATES, sort)
    if not (ranks := [_rank(selector, order) for order in orders]):
        return None
    pool, last = np.zeros((len(ranks) + 1, 0), np.int64), None  # Its last row is the positions.
    kept = wanted  # Grows with ties, which may be many: a bulk upload has one timestamp.
    for stripe, places in selector.select(where):
        if last is not None:
            places = places[ranks[0](stripe)[places] <= last[0]]
        if len(places):
            new = np.array([*(rank(stripe)[places] for rank in ranks), stripe["position"][places]])
            pool = np.hstack([pool, new if last is None else new[:, _no_later(new, last)]])
        if pool.shape[1] > 2 * kept + SIZE:
            pool, last = _first(pool, wanted)
            if (kept := pool.shape[1]) > wanted + _MOST_TIED:
                return None
    positions = (_first(pool, wanted)[0] if pool.shape[1] > wanted else pool)[-1]
    return None if len(positions) > wanted + _MOST_TIED else list(positions.tolist())


def _rank(selector: Selector, order: Order) -> Callable[[Stripe], Numbers]:
    """Return a function that gives each event's sort key. A missing value always sorts last."""
    sign, field = -1 if order.descending else 1, order.field
    if field in DATES:
        return lambda stripe: np.where(stripe[field] == NO_DATE, LAST, sign * stripe[field])
    coding = Coding(selector, field)
    ranks = np.where(coding.codes == len(coding.values) - 1, LAST, sign * coding.codes)
    return lambda stripe: ranks.take(stripe[HOME[field]])


def _first(pool: Numbers, wanted: int) -> tuple[Numbers, Numbers]:
    last = pool[:-1, np.lexsort(pool[-2::-1])[wanted - 1]]
    return pool[:, _no_later(pool, last)], last


def _no_later(pool: Numbers, last: Numbers) -> Numbers:
    chosen = np.ones(pool.shape[1], bool)
    for row, limit in zip(pool[-2::-1], last[::-1], strict=True):
        chosen = (row < limit) | ((row == limit) & chosen)
    return chosen
