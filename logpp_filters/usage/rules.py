"""Double clicks and unique visits, judged on clicks in order of time."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, compress, count, groupby
from operator import add

from logpp_filters.counts.headed import Events, open_events
from logpp_filters.counts.reading import checked_merge
from logpp_filters.counts.spilling import DEFAULT_MEMORY, resorted, table_budget
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.sources import Source
from logpp_filters.usage.clicks import (
    FIELDS,
    Screening,
    as_block,
    clicks_in,
    columns_of,
    digest_of,
    hour_of,
    milliseconds,
    read_clicks,
)
from logpp_filters.usage.robots import classifier
from logpp_filters.usage.window import within_window

_DOUBLE_CLICK = 30_000
_MARKS = ("method", "unique")
_PERSONAL = ("address", "agent")


def screen(
    *sources: Source,
    robots: Sequence[Source] = (),
    window: int | None = None,
    keep_users: bool = False,
    max_memory: int = DEFAULT_MEMORY,
    account: Screening | None = None,
) -> Iterator[bytes]:
    """Yield a header and the events that COUNTER counts, in order of time, with two marks.

    Events may come in any order. With `window`, each source must be in order to within that
    many seconds, and output flows. `account` is complete once the last block has been taken.
    """
    account = Screening() if account is None else account
    classify = classifier(*robots)
    inputs = filter(None, (open_events(source, FIELDS) for source in sources))
    first = next(inputs, None)
    if first is None:
        return
    hidden = _MARKS if keep_users else _MARKS + _PERSONAL
    shown = [index for index, name in enumerate(first.columns) if name not in hidden]
    streams = (
        (events.name, read_clicks(_like(first, events), shown, classify, account))
        for events in chain([first], inputs)
    )
    if window is None:
        blocks = (as_block(clicks.rows) for _, batches in streams for clicks in batches)
        ordered = resorted(blocks, table_budget(max_memory))
    else:
        runs = [(name, within_window(batches, window, name)) for name, batches in streams]
        ordered = checked_merge(runs, keyed=True) if len(runs) > 1 else runs[0][1]
    header = "\t".join([*(first.columns[index] for index in shown), *_MARKS]).encode() + b"\n"
    for block in _marked(_last_clicks(ordered), account):
        yield header + block
        header = b""
    if header:  # It waits for the first events, so that refused input leaves no output.
        yield header
    account.double_clicks = account.events - account.failed - account.robots - account.kept


def _like(first: Events, events: Events) -> Events:
    if events.columns != first.columns:
        raise LogppError(
            f"{events.name}: its columns differ from those of {first.name}; "
            "give logpp-parse the same --fields for both"
        )
    return events


def _last_clicks(blocks: Iterable[bytes]) -> Iterator[Iterable[bytes]]:
    """Yield the clicks that their users did not repeat within 30 s."""
    recent: list[bytes] = []  # The clicks that a later one may yet repeat.
    stands: list[bool] = []
    latest: dict[bytes, int] = {}  # Each digest's last click, numbered from the very first.
    passed = 0
    for block in blocks:
        clicks = clicks_in(block)
        first = passed + len(recent)
        recent += clicks
        stands += [True] * len(clicks)
        for number, digest in enumerate(map(digest_of, clicks), first):
            if digest in latest and (before := latest[digest] - passed) >= 0:
                apart = milliseconds(recent[number - passed]) - milliseconds(recent[before])
                stands[before] = apart > _DOUBLE_CLICK
            latest[digest] = number
        end = bisect_left(recent, milliseconds(recent[-1]) - _DOUBLE_CLICK, key=milliseconds)
        yield compress(recent[:end], stands[:end])
        del recent[:end], stands[:end]
        passed += end
        if len(latest) > 2 * len(recent):
            latest = dict(zip(map(digest_of, recent), count(passed)))
    yield compress(recent, stands)


def _marked(batches: Iterable[Iterable[bytes]], account: Screening) -> Iterator[bytes]:
    """Yield events, with a 1 on each user's first for a DOI in an hour."""
    this_hour, seen = b"", set[bytes]()
    for batch in batches:
        for hour, group in groupby(batch, hour_of):
            if hour != this_hour:
                this_hour, seen = hour, set()
            clicks, marks = list(group), []
            for digest in map(digest_of, clicks):
                marks.append(b"0\n" if digest in seen else b"1\n")
                seen.add(digest)
            block = b"".join(map(add, map(columns_of, clicks), marks))
            account.kept += len(marks)
            account.unique += marks.count(b"1\n")
            account.machine += block.count(b"\tmachine\t0\n") + block.count(b"\tmachine\t1\n")
            yield block
