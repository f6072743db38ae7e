"""Screening: turn events into clicks, sort the clicks by time, and keep the ones that count."""

import re
from collections.abc import Collection, Iterator, Sequence
from datetime import UTC
from itertools import chain

from xxhash import xxh3_64_intdigest

from logpp_filters.counts.headed import Events, open_events
from logpp_filters.counts.reading import checked_merge
from logpp_filters.counts.spilling import DEFAULT_MEMORY, resorted, table_budget
from logpp_filters.parsing.clients import OUTDATED_YEARS
from logpp_filters.parsing.clients.classifier import Classifier
from logpp_filters.parsing.clients.own_lists import read_own_lists
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.errors import LogppError, UsageError
from logpp_filters.streams.months import months_named, zone_named
from logpp_filters.streams.sources import Source
from logpp_filters.usage.clicks import (
    FIELDS,
    VERBS,
    Clicking,
    Screening,
    read_clicks,
)
from logpp_filters.usage.criteria import Criteria, compiled
from logpp_filters.usage.floods import FLOOD_LIMIT, Floods
from logpp_filters.usage.judging import marked
from logpp_filters.usage.monitors import Monitors
from logpp_filters.usage.users import PERSONAL
from logpp_filters.usage.window import within_window

_ONE_RUN = 64 << 20  # Sorting more clicks at once takes more memory, and is no faster.
_WAITING = 32  # The blocks that are read while a run is being written.


def screen(
    *sources: Source,
    robots: Sequence[Source] = (),
    machines: Sequence[Source] = (),
    exclude_addresses: Sequence[Source] = (),
    floods: bool = False,
    flood_limit: int = FLOOD_LIMIT,
    outdated_years: int = OUTDATED_YEARS,
    proxies: Sequence[Source] = (),
    also_status: Collection[int] = (),
    skip: Sequence[str] = (),
    items: Sequence[str] = (),
    month: str | None = None,
    flag: bool = False,
    window: int | None = None,
    keep_users: bool = False,
    max_memory: int = DEFAULT_MEMORY,
    account: Screening | None = None,
    zone: str | None = None,
) -> Iterator[bytes]:
    """Yield a header and the events that COUNTER counts, in order of time, with their marks.

    With `flag` every event is kept, and a last column says why it does or does not count.
    Events may come in any order. With `window`, each source must be in order to within that
    many seconds, and output flows. `account` is complete once the last block has been taken.
    The other arguments are logpp-screen's options of the same names.
    """
    account = Screening() if account is None else account
    local = None if (named := zone_named(zone)) is UTC else named
    months = months_named(month, named) if month else ["0000-00", "9999-99"]
    lists = Classifier(read_own_lists(robots, machines, exclude_addresses), outdated_years)
    criteria = Criteria(lists, also_status, *checked_patterns(skip, items))
    spared = read_own_lists(addresses=proxies).networks
    fields = (*FIELDS, "url") if skip or items else FIELDS
    inputs = filter(None, (open_events(source, fields) for source in sources))
    first = next(inputs, None)
    if first is None:
        return
    first, mask = _with_mask(first)
    marks = ["method", *["visit"] * ("url" in first.columns), "unique", *["flag"] * flag]
    hidden = [*marks, *(() if keep_users else PERSONAL)]
    shown = [name for name in first.columns if name not in hidden]
    streams = (
        _with_same_columns(first, events) for events in chain([_refusing_paths(first)], inputs)
    )
    how = Clicking(shown, criteria, flag, mask, account, local)
    watch = Floods(flood_limit, spared, mask) if floods else None
    if window is None:
        blocks = (own.block for events in streams for own in read_clicks(events, how))
        budget = min(table_budget(max_memory), _ONE_RUN)
        ordered = ahead(resorted(ahead(blocks, _WAITING), budget), 2)
    else:
        runs = [(e.name, within_window(read_clicks(e, how), window, e.name)) for e in streams]
        ordered = checked_merge(runs, keyed=True) if len(runs) > 1 else runs[0][1]
    header = "\t".join([*shown, *marks]).encode() + b"\n"
    switches = (flag, criteria.counts_ranges, bool(local))
    watchers = (Monitors(spared, mask), watch, window is not None)
    for block in marked(ordered, first.columns, *switches, *watchers, account):
        yield header + block
        header = b""
    if header:  # The header waits for the first events, so refused input leaves no output.
        yield header
    account.double_clicks = account.events - account.failed - account.robots - account.kept
    if watch:
        account.networks = watch.busiest()
        watch.warn(months[0], months[-1])


def checked_patterns(
    skip: Sequence[str], items: Sequence[str]
) -> tuple[tuple[re.Pattern[str], ...], tuple[re.Pattern[str], ...]]:
    """Compile the patterns of --skip and --items. A single string is taken as one pattern."""
    skipped, wanted = (
        tuple(map(compiled, [texts] if isinstance(texts, str) else texts))
        for texts in (skip, items)
    )
    for pattern in skipped:
        if pattern.search("") and pattern.search("/a"):
            raise UsageError(f"--skip '{pattern.pattern}' would match every request")
    return skipped, wanted


def _with_mask(events: Events) -> tuple[Events, int]:
    """Derive the addresses' mask from the first event, so that a rerun sorts the same way."""
    block = next(events.blocks, b"")
    mask = xxh3_64_intdigest(block.lstrip(b"\n").partition(b"\n")[0])
    return events._replace(blocks=chain([block] * bool(block), events.blocks)), mask


def _refusing_paths(events: Events) -> Events:
    """Refuse a web server's events that have no verb, as a HEAD would count as a view."""

    def blocks() -> Iterator[bytes]:
        for block in events.blocks:
            cells = block.lstrip(b"\n").partition(b"\n")[0].split(b"\t")
            if dict(zip(events.columns, cells, strict=False)).get("doi", b"").startswith(b"/"):
                raise LogppError(
                    f"{events.name}: a HEAD would count; add verb to logpp-parse's --fields"
                )
            yield block

    return events._replace(blocks=blocks()) if set(VERBS).isdisjoint(events.columns) else events


def _with_same_columns(first: Events, events: Events) -> Events:
    if events.columns != first.columns:
        raise LogppError(
            f"{events.name}: its columns differ from those of {first.name}; "
            "give logpp-parse the same --fields for both"
        )
    return events
