"""Series as drawings. In SVG path data, the unit across is a day, and a chart is HEIGHT high."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from datetime import date
from itertools import chain, count, groupby
from math import ceil
from typing import NamedTuple

from logpp_filters.reports.page.analyzed import Series
from logpp_filters.reports.page.months import Month
from logpp_filters.reports.page.timeline import Stretch, Timeline

HEIGHT = 1000


class Curve(NamedTuple):
    line: str
    area: str
    peak: float


class Monthly(NamedTuple):
    """A column for each month, and None for each gap between them."""

    columns: list[tuple[Month, float | None] | None]
    scale: list[float]


class Daily(NamedTuple):
    scale: list[int]
    columns: str
    mean: Curve
    steps: list[tuple[Stretch, int]]


def daily(days: Series, timeline: Timeline, left_out: Collection[date] = ()) -> Daily:
    values = scale(max(1, *days.values()))
    steps = [(step, total(days, step)) for run in timeline.steps for step in run]
    mean = curve(days, timeline, left_out, values[-1])
    return Daily(values, columns(days, timeline, values[-1]), mean, steps)


def monthly(months: Sequence[Month], values: Mapping[date, float]) -> Monthly:
    """A month with no value is unknown. Incomplete months do not set the scale of a rate."""
    columns: list[tuple[Month, float | None] | None] = []
    for month in months:
        columns += [None] * bool(columns and month.skipped) + [(month, values.get(month.start))]
    known = [month for month in months if month.start in values]
    is_rate = any(isinstance(value, float) for value in values.values())
    setting = [month for month in known if month.is_whole and is_rate] or known
    unit = 1000 if is_rate else 1
    peak = max((ceil(unit * values[month.start]) for month in setting), default=0)
    return Monthly(columns, [value / unit for value in scale(max(1, peak))] if known else [])


def total(series: Series, step: Stretch) -> int:
    return sum(series.get(day, 0) for day in step.days)


def scale(peak: int) -> list[int]:
    """Return round values from 0 to the peak or just above, at most five steps apart."""
    sizes = (digit * 10**power for power in count() for digit in (1, 2, 5))
    size = next(size for size in sizes if 5 * size >= peak)
    return list(range(0, peak + size, size))


def columns(series: Series, timeline: Timeline, top: int) -> str:
    """A column for each day. The smallest count stays visible, unlike a missing day."""
    shapes = []
    for run in timeline.runs:
        tops = [min(_y(series[day], top), HEIGHT - 5 * bool(series[day])) for day in run.days]
        if timeline.daily:
            shapes += [f"M{x}.1 {HEIGHT}V{y}h.8V{HEIGHT}z" for x, y in enumerate(tops, run.x)]
        else:
            shapes += [f"M{run.x} {HEIGHT}", *(f"V{y}h1" for y in tops), f"V{HEIGHT}z"]
    return "".join(shapes)


def curve(
    series: Series, timeline: Timeline, left_out: Collection[date], top: float | None = None
) -> Curve:
    """Each day, or each month's mean per day, broken at the gaps and the months left out.

    By default it fills the chart.
    """
    runs = [
        list(steps)
        for run in timeline.steps
        for is_out, steps in groupby(run, lambda step: step.first.replace(day=1) in left_out)
        if not is_out
    ]
    sums, days = Counter[date](), Counter[date]()
    for step in chain.from_iterable(runs):
        sums[timeline.period(step)] += total(series, step)
        days[timeline.period(step)] += len(timeline.days.intersection(step.days))
    periods = [[timeline.period(step) for step in steps] for steps in runs]
    means = [[sums[start] / days[start] for start in starts] for starts in periods]
    peak = max(map(max, means), default=0)
    line = area = ""
    for steps, values in zip(runs, means, strict=True):
        left, right = steps[0].x, steps[-1].x + steps[-1].width
        ys = [_y(value, top or peak or 1) for value in values]
        middles = (f"{step.x + step.width / 2:.1f} {y}" for step, y in zip(steps, ys, strict=True))
        path = f"M{left} {ys[0]}L{' '.join(middles)}H{right}"
        line += path
        area += f"{path}V{HEIGHT}H{left}z"
    return Curve(line, area, peak)


def layers(parts: Sequence[Series], whole: Series, timeline: Timeline) -> Iterator[str]:
    """Yield each part's share of the whole, as a band on top of those before it."""
    steps = [step for run in timeline.steps for step in run]
    wholes = [total(whole, step) for step in steps]
    below = [0] * len(steps)
    for part in parts:
        band = ""
        for n, step in enumerate(steps):
            floor = _y(below[n], wholes[n] or 1)
            below[n] += total(part, step)
            if (ceiling := _y(below[n], wholes[n] or 1)) < floor:
                band += f"M{step.x} {floor}V{ceiling}h{step.width}V{floor}z"
        yield band


def _y(value: float, top: float) -> int:
    return round(HEIGHT * (1 - value / top))
