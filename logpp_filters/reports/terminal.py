"""A table of counts for a terminal: a line per key, with a bar and a sparkline."""

from collections import defaultdict
from collections.abc import Collection, Iterator
from datetime import date
from math import ceil

from logpp_filters.counts.rows import Period, first_day
from logpp_filters.counts.tables import Grid
from logpp_filters.reports.names import legible

_EIGHTHS = " ▏▎▍▌▋▊▉"
_LEVELS = "_▁▂▃▄▅▆▇█"
_GAP = "·"
_NARROWEST = 40


def pretty(grid: Grid, width: int = 80) -> Iterator[bytes]:
    """Yield a line for each key. Each sparkline has its own scale, from zero.

    The lines fit a terminal of `width` columns, which is taken to be at least 40.
    """
    if not grid.columns:
        yield b"no counts\n"
        return
    width = max(width, _NARROWEST)
    totals = [sum(cells.values()) for cells in grid.columns.values()]
    most = max(totals) or 1
    digits = max(len("total"), len(f"{most:,}"))
    names = [_fitted(key, (width - digits) // 2) for key in grid.columns]
    name_width = max(len("name"), *map(_width, names))
    room = width - name_width - digits - 6
    bar_width = max(1, min(20, room // 3))
    slots, unit, span = _slots(grid.periods, max(1, room - bar_width))

    def line(name: str, total: str, bar: str, trend: str) -> bytes:
        padded = name + " " * (name_width - _width(name))
        return f"{padded}  {total:>{digits}}  {bar:<{bar_width}}  {trend}".rstrip().encode() + b"\n"

    yield line("name", "total", "", "trend"[: room - bar_width])
    for name, total, cells in zip(names, totals, grid.columns.values(), strict=True):
        yield line(name, f"{total:,}", _bar(total / most, bar_width), _sparkline(cells, slots))
    notes = [span, f"a mark is {unit}", *([] if all(slots) else [f"{_GAP} is no data"])]
    yield ("; " if len("; ".join(notes)) <= width else "\n").join(notes).encode() + b"\n"


def one_key(grid: Grid, unit: str, partial: Collection[bytes], width: int) -> Iterator[bytes]:
    """Yield a line for each period of a grid's only key. Mark the periods in `partial`."""
    ((key, cells),) = grid.columns.items()
    width, total = max(width, _NARROWEST), f"{sum(cells.values()):,}"
    yield _fitted(key, width).encode() + b"\n"
    size, mark = max(len("total"), len(_named(grid.periods[0], unit))), f" (incomplete {unit})"
    room = max(1, min(40, width - size - len(total) - len(" (incomplete month)") - 4))
    for period in grid.periods:
        count = cells.get(period, 0)
        bar = _bar(count / max(cells.values()), room) + mark * (period in partial)
        line = f"{_named(period, unit):<{size}}  {count:>{len(total)},}  {bar}"
        yield line.rstrip().encode() + b"\n"
    yield f"{'total':<{size}}  {total}\n".encode()


def _bar(share: float, width: int) -> str:
    eighths = ceil(8 * width * share)
    return "█" * (eighths // 8) + _EIGHTHS[eighths % 8].strip()


def _slots(periods: list[bytes], room: int) -> tuple[list[list[bytes]], str, str]:
    """Group the periods for a sparkline of at most `room` marks.

    Return each mark's periods, what a mark stands for ("a month"), and the whole span in words.
    """
    days = [date.fromisoformat(period.decode()) for period in periods]
    unit = _unit(periods)
    numbers = [_ordinal(day, unit) for day in days]
    size = ceil((numbers[-1] - numbers[0] + 1) / room)
    slots = defaultdict(list)
    for number, period in zip(numbers, periods, strict=True):
        slots[(number - numbers[0]) // size].append(period)
    ends = dict.fromkeys(_named(period, unit) for period in (periods[0], periods[-1]))
    return (
        [slots[index] for index in range(max(slots) + 1)],
        f"a {unit}" if size == 1 else f"the mean of {size:,} {unit}s",
        " to ".join(ends),
    )


def _unit(periods: list[bytes]) -> str:
    """Return the longest kind of period that all these days are the first day of."""
    if len(periods) == 1:
        return "period"
    kinds = (Period.YEAR, Period.MONTH, Period.WEEK, Period.DAY)
    return next(k for k in kinds if all(first_day(day, k) == day for day in periods)).name.lower()


def _ordinal(day: date, unit: str) -> int:
    """Number the periods, so that each has the number of the period before it plus one."""
    numbers = {"year": day.year, "month": 12 * day.year + day.month, "week": day.toordinal() // 7}
    return numbers.get(unit, day.toordinal())


def _named(period: bytes, unit: str) -> str:
    return period[: {"year": 4, "month": 7}.get(unit)].decode()


def _sparkline(cells: dict[bytes, int], slots: list[list[bytes]]) -> str:
    means = [sum(cells.get(period, 0) for period in slot) / (len(slot) or 1) for slot in slots]
    peak = max(means) or 1
    marks = zip(means, slots, strict=True)
    return "".join(_LEVELS[ceil(8 * mean / peak)] if slot else _GAP for mean, slot in marks)


def _fitted(key: bytes, room: int) -> str:
    text = key.replace(b"\t", b" ").decode(errors="backslashreplace")
    cuts = (legible(text, limit) for limit in range(room, 0, -1))
    return next(name for name in cuts if _width(name) <= room)


def _width(text: str) -> int:
    if text.replace("…", "").isascii():
        return len(text)
    from wcwidth import wcswidth

    return wcswidth(text)
