"""Telling the months that LogPPJ wrote from our own."""

import os
from collections import Counter
from contextlib import suppress

from logpp_filters.counts.engine import day_runs
from logpp_filters.store import layout
from logpp_filters.store.records import Days
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.lines import read_blocks

_COLUMNS = 7  # Our own events have six.


def wrote(month: str) -> bool:
    """Say whether LogPPJ wrote a month's files. If they could as well be ours, say no."""
    with suppress(LogppError, OSError):
        if events := next(read_blocks(layout.processed(month)), b""):
            return events.partition(b"\n")[0].count(b"\t") + 1 >= _COLUMNS
    # LogPPJ's month-all files hold days.
    path = layout.aggregated(month, "month-all")
    return not os.path.exists(path) or list(layout.day_totals(path)) != [f"{month}-01"]


def has_our_total(month: str) -> bool:
    with suppress(FileNotFoundError):
        total, days = (
            layout.day_totals(layout.aggregated(month, k)) for k in ("month-all", "day-all")
        )
        return len(total) == 1 and total != days
    return False


def days_on_disk(month: str) -> Days:
    """Return a month's events by its files alone, whoever wrote them."""
    if os.path.exists(totals := layout.aggregated(month, "day-all")):
        return layout.day_totals(totals)
    days = Counter[str]()
    for block in read_blocks(path) if os.path.exists(path := layout.processed(month)) else ():
        for start, _, lines in day_runs(block):
            days[start[:10].decode(errors="replace")] += lines
    return dict(days)
