"""A lookup's counts, drawn on a terminal."""

from collections.abc import Collection, Iterable, Iterator
from shutil import get_terminal_size

from logpp_filters.counts.tables import Grid, full_grid
from logpp_filters.reports import terminal
from logpp_filters.reports.lookups import Question
from logpp_filters.store.counts.completeness import is_complete
from logpp_filters.store.counts.snapshot import snapshot
from logpp_filters.store.gaps import gap_days, stored_gaps
from logpp_filters.streams.output import Path


def drawn_history(
    counts: Iterable[bytes], base: Path, question: Question, left_out: Collection[str]
) -> Iterator[bytes]:
    """A period that the base has and the key has not is a zero. Any other is unknown.

    `left_out` is read once the counts have all come.
    """
    columns, per = full_grid(counts, form="counts").columns, question.per
    with snapshot(base, question.first, question.last, quiet=True) as stored:
        months = [month for month in stored if month.name not in left_out]
    periods = {period for cells in columns.values() for period in cells}
    for month in months:
        if per == "day":
            periods.update(map(str.encode, month.days))
        elif month.has_every_item:
            periods.add(month.period)
    grid, width = Grid(sorted(periods), columns), get_terminal_size().columns
    if len(columns) != 1:
        yield from terminal.pretty(grid, width)
        return
    gaps = gap_days(stored_gaps(base))
    partial = {m.period for m in months if per == "month" and not is_complete(m.name, m.days, gaps)}
    yield from terminal.one_key(grid, per == "month", partial, width)
