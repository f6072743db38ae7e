"""Which events of each stripe a clause selects."""

import sqlite3
from collections.abc import Callable, Iterator
from functools import reduce

import numpy as np

from logpp_filters.dataone.index.segments import LAST, NO_DATE, Numbers, Stripe, numbers, stripes
from logpp_filters.dataone.index.sql import Statement, by_homes, flat, homes
from logpp_filters.dataone.query.tree import And, Clause, Exists, Not, Or, Range, Term

_KEPT_TESTS = 32


class Selector:
    """Selects events within one read transaction. It cannot test id or entryId."""

    def __init__(self, db: sqlite3.Connection, check_time: Callable[[], None]) -> None:
        self.db, self._check_time = db, check_time
        self._passing: dict[Clause, Numbers] = {}
        self.totals: dict[Clause, int] = {}  # The number of events that each select() found.

    def select(self, where: Clause, after: int = 0) -> Iterator[tuple[Stripe, Numbers]]:
        """Yield each stripe with the indexes of its matching events that come after a position."""
        clause, total = flat(where), 0
        test = self._test(clause)
        for stripe in stripes(self.db, after, date_span(clause)):
            self._check_time()
            chosen = test(stripe) & stripe.alive
            places = np.flatnonzero(chosen & (stripe["position"] > after) if after else chosen)
            if len(places):
                total += len(places)
                yield stripe, places
        if not after:
            self.totals[where] = total

    def keys_in(self, home: str) -> int:
        """Return a number above every key of a shared table."""
        return int(self.db.execute(f"SELECT coalesce(max(key), 0) + 1 FROM {home}s").fetchone()[0])

    def _test(self, clause: Clause) -> Callable[[Stripe], Numbers]:
        if len(where := homes(clause)) == 1 and (home := next(iter(where))):
            passing = self._keys(home, clause)
            if passing[1:].all() or not passing.any():
                return lambda stripe: np.full(stripe.size, passing[-1])
            return lambda stripe: passing.take(stripe[home])
        match clause:
            case And() | Or():
                tests, is_and = list(map(self._test, by_homes(clause))), isinstance(clause, And)
                join = np.logical_and if is_and else np.logical_or
                return lambda f: reduce(join, (test(f) for test in tests), np.full(f.size, is_and))
            case Not(inner):
                test = self._test(inner)
                return lambda stripe: ~test(stripe)
            case Term(field, values):
                return lambda stripe: np.isin(stripe[field], values)
        assert isinstance(clause, Range | Exists)
        (low, high), field = _bounds(clause), clause.field
        return lambda stripe: (stripe[field] >= low) & (stripe[field] <= high)

    def _keys(self, home: str, clause: Clause) -> Numbers:
        """Return whether each row of a shared table passes."""
        if clause not in self._passing:
            if len(self._passing) >= _KEPT_TESTS:
                self._passing.popitem()
            sql = Statement()
            text = f"SELECT group_concat(key) FROM {home}s WHERE {sql.on_row(clause)}"
            passing = np.zeros(self.keys_in(home), bool)
            passing[numbers(self.db.execute(text, sql.parameters).fetchone()[0])] = True
            self._passing[clause] = passing
        return self._passing[clause]


def date_span(clause: Clause) -> tuple[int, int]:
    """Return the first and last instant at which a flat clause can select an event."""
    parts = clause.clauses if isinstance(clause, And) else [clause]
    spans = [_bounds(p) for p in parts if isinstance(p, Range) and p.field == "dateLogged"]
    return max([NO_DATE, *(low for low, _ in spans)]), min([LAST, *(high for _, high in spans)])


def _bounds(test: Range | Exists) -> tuple[int, int]:
    test = test if isinstance(test, Range) else Range(test.field, None, None)
    low = NO_DATE + 1 if test.low is None else int(test.low) + (not test.includes_low)
    return low, LAST if test.high is None else int(test.high) - (not test.includes_high)
