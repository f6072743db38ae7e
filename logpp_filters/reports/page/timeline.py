"""The time axis that the charts share: where each day lies, and which days are missing."""

from collections.abc import Iterable, Iterator, Sequence, Set
from datetime import date, timedelta
from itertools import groupby, pairwise
from typing import NamedTuple

from logpp_filters.reports.page.analyzed import Series
from logpp_filters.reports.page.wording import MONTHS

_DAY = timedelta(days=1)
_MOST_DAILY = 200
_MOST_TICKS = 8
_FAR = timedelta(days=366)
_MOST_STRAY_DAYS = 31
_LARGEST_STRAY_SHARE = 0.05


class Stretch(NamedTuple):
    """Days in a row, and their place on the axis, whose unit is a day."""

    first: date
    last: date
    x: int
    width: int

    @property
    def length(self) -> int:
        return (self.last - self.first).days + 1

    @property
    def days(self) -> list[date]:
        return [self.first + offset * _DAY for offset in range(self.length)]


def stray_days(days: Series) -> Series:
    """Return the few quiet days that lie over a year from the rest, as a wrong clock's do."""
    clusters: list[Series] = []
    last = None
    for day, count in days.items():
        if last is None or day - last > _FAR:
            clusters.append({})
        clusters[-1][day], last = count, day
    limit = _LARGEST_STRAY_SHARE * max(sum(cluster.values()) for cluster in clusters)
    return {
        day: count
        for cluster in clusters
        if len(cluster) <= _MOST_STRAY_DAYS and sum(cluster.values()) < limit
        for day, count in cluster.items()
    }


def runs_of(days: Iterable[date]) -> list[Stretch]:
    """Join the days that follow each other. They must be in order, and get no place on the axis."""
    numbered = groupby(enumerate(days), lambda pair: pair[1].toordinal() - pair[0])
    runs = ([day for _, day in run] for _, run in numbered)
    return [Stretch(run[0], run[-1], 0, len(run)) for run in runs]


class Timeline:
    """Lays out days that are in order.

    A gap far longer than the data is drawn short, so that it does not squeeze the data into
    a corner.
    """

    def __init__(self, days: Sequence[date], gap_days: Set[date]) -> None:
        self.runs: list[Stretch] = []
        self.gaps: list[Stretch] = []
        self.width = 0
        for run in runs_of(days):
            if self.runs:
                gap = Stretch(self.runs[-1].last + _DAY, run.first - _DAY, self.width, 0)
                is_vast = gap.length > max(92, 2 * len(days))
                self._lay(self.gaps, gap, max(2, len(days) // 8) if is_vast else gap.length)
            self._lay(self.runs, run._replace(x=self.width), run.length)
        # The days that have data, but not from every source.
        self.partial = [
            part._replace(x=run.x + (part.first - run.first).days)
            for run in self.runs
            for part in runs_of(filter(gap_days.__contains__, run.days))
        ]
        self.daily = self.width <= _MOST_DAILY
        self.days = frozenset(days)
        # What the charts draw one value for: days, or the parts of each span in each month.
        self.steps = [list(self._steps(span)) for span in self._spans()]

    def period(self, step: Stretch) -> date:
        """Return the day or month that a step is part of."""
        return step.first if self.daily else step.first.replace(day=1)

    def ticks(self) -> list[tuple[int, str]]:
        """Return labels for the starts of days, months or years, as few as will fit."""
        drawn = sorted(part for part in self.runs + self.gaps if part.width == part.length)
        places = [(part.x + n, day) for part in drawn for n, day in enumerate(part.days)]
        if self.width <= 70:
            every = next(n for n in (1, 2, 7, 14) if self.width <= n * _MOST_TICKS)
            due = [(x, day, f"{day.day} {MONTHS[day.month - 1][:3]}") for x, day in places[::every]]
        else:
            sizes = (1, 2, 3, 6, 12, 24, 60, 120, 1200, 12000, 120000)
            months = next(n for n in sizes if self.width <= n * 31 * _MOST_TICKS)
            due = [
                (x, day, MONTHS[day.month - 1][:3] if months < 12 else "")
                for x, day in places
                if day.day == 1 and (day.year * 12 + day.month - 1) % months == 0
            ]
        ticks: list[tuple[int, str]] = []
        year = 0
        for x, day, label in due:
            # A label needs room on its right, and a shortened gap can bring two together.
            if x < 0.93 * self.width and (not ticks or x - ticks[-1][0] > self.width / 12):
                ticks.append((x, label if day.year == year else f"{label} {day.year}".strip()))
                year = day.year
        return ticks

    def _lay(self, stretches: list[Stretch], stretch: Stretch, width: int) -> None:
        stretches.append(stretch._replace(width=width))
        self.width += width

    def _spans(self) -> list[Stretch]:
        """Join the runs across gaps too thin to draw, which keeps a quiet site's page small."""
        spans = self.runs[:1]
        for gap, run in zip(self.gaps, self.runs[1:], strict=True):
            if gap.length < min(28, self.width / _MOST_DAILY):
                spans[-1] = spans[-1]._replace(last=run.last, width=run.x + run.width - spans[-1].x)
            else:
                spans.append(run)
        return spans

    def _steps(self, run: Stretch) -> Iterator[Stretch]:
        days = run.days
        starts = [n for n, day in enumerate(days) if self.daily or day.day == 1 or not n]
        for start, end in pairwise([*starts, len(days)]):
            yield Stretch(days[start], days[end - 1], run.x + start, end - start)
