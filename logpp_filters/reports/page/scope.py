"""What all the pages of one run have in common: their period, and the base's gaps and outages."""

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import cached_property

from logpp_filters.counts.rows import NO_PREFIX
from logpp_filters.parsing.gate import gate_of
from logpp_filters.reports import unknowns
from logpp_filters.reports.completeness import lacking_in
from logpp_filters.reports.page.stories import Story, outages
from logpp_filters.store.counts.snapshot import StoredMonth, month_span, snapshot
from logpp_filters.store.schema import PREFIXES
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.months import as_range, month_after, months_named


class Scope:
    """`asked` has the months of the period, and is empty for all time.

    `every` has the stored months of the period, and of the twelve months before it.
    """

    def __init__(self, base: Path, asked: Sequence[str], every: Sequence[StoredMonth]) -> None:
        self.asked, self.every = asked, every
        self.stored = [month for month in every if not asked or month.name >= asked[0]]
        self.lacking, self.gate = lacking_in(base, going_out=asked), gate_of(base)
        # The months of the period that have no events, or whose counts a page cannot use.
        self.absent = sorted({*asked} - {month.name for month in self.stored})
        self.is_whole = not self.absent and self.lacking.months.isdisjoint(asked)
        # The months in which a DOI or a prefix must have resolved, to be taken for a real one.
        oldest = min(asked[0], month_after(asked[-1], -11)) if asked else ""
        self.recent = [month for month in every if month.name >= oldest]

    @cached_property
    def outages(self) -> list[Story]:
        return outages(self.every, self.stored, self.lacking.days)

    @cached_property
    def attempts(self) -> Counter[bytes]:
        """Return those of each prefix in the period."""
        found = Counter[bytes]()
        for month in self.stored:
            found.update({prefix: tried for prefix, (tried, _) in month.derived(PREFIXES).items()})
        return found

    @cached_property
    def real_prefixes(self) -> set[bytes]:
        """A prefix under which nothing has resolved is a typing error."""
        totals = (row for month in self.recent for row in month.derived(PREFIXES).items())
        return {prefix for prefix, (tried, failed) in totals if tried > failed} - {NO_PREFIX}

    @cached_property
    def failure_rate(self) -> float | None:
        """Return that of all DOIs in the period, as far as its months have failures."""
        judged = (month for month in self.stored if month.has_outcomes)
        totals = [row for month in judged for row in month.derived(PREFIXES).items()]
        real = [figures for prefix, figures in totals if prefix in self.real_prefixes]
        return sum(failed for _, failed in real) / sum(tried for tried, _ in real) if real else None


@contextmanager
def scope_of(base: Path, period: str | None, by_prefix: bool = True) -> Iterator[Scope]:
    """With `by_prefix`, leave out the months of LogPPJ's that lack the counts of rare DOIs."""
    asked = [] if period is None else months_named(period)
    first, last = (month_after(asked[0], -12), asked[-1]) if asked else (None, None)
    with snapshot(base, first, last, quiet=not (asked or by_prefix)) as every:
        inside = [month for month in every if not asked or month.name >= asked[0]]
        if asked and not inside:
            raise LogppError(f"{as_range(asked)}: the base has no events then; see logpp status")
        if by_prefix:
            unknowns.with_prefixes(inside)
            every = [month for month in every if month.has_prefixes]
        scope = Scope(base, asked, every)
        if short := sorted({*scope.absent, *scope.lacking.months.intersection(asked)}):
            warn(f"{month_span(short)}: warning: incomplete; logpp status says what is lacking")
        yield scope
