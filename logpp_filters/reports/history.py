"""A lookup's counts, drawn on a terminal."""

from collections import Counter
from collections.abc import Collection, Iterable, Iterator
from shutil import get_terminal_size

from logpp_filters.counts.rows import Period, first_day
from logpp_filters.counts.tables import Grid, full_grid
from logpp_filters.reports import terminal
from logpp_filters.reports.completeness import lacking_in
from logpp_filters.reports.lookups import Question
from logpp_filters.store.counts.snapshot import snapshot
from logpp_filters.streams.drafts import Path


def drawn_history(
    counts: Iterable[bytes], base: Path, question: Question, left_out: Collection[str]
) -> Iterator[bytes]:
    """Draw a lookup's counts. A key shows as 0 in a period only if the base covers that period.

    `left_out` has the months that the lookup could not use. It fills up as `counts` is read.
    """
    columns, per = full_grid(counts, form="counts").columns, question.per
    with snapshot(base, question.first, question.last, quiet=True) as stored:
        months = [month for month in stored if month.name not in left_out]
    periods = {period for cells in columns.values() for period in cells}
    for month in months:
        if per == "day":
            periods.update(map(str.encode, month.days))
        elif month.has_every_item:
            periods.add(first_day(month.period, Period[per.upper()]))
    grid, width = Grid(sorted(periods), columns), get_terminal_size().columns
    if len(columns) != 1:
        yield from terminal.pretty(grid, width)
        return
    incomplete = lacking_in(base).months
    whole = Counter(
        first_day(month.period, Period[per.upper()])
        for month in months
        if month.name not in incomplete
    )
    needed = {"day": 0, "month": 1, "year": 12}[per]  # The whole months in a whole period.
    yield from terminal.one_key(grid, per, {p for p in periods if whole[p] < needed}, width)
