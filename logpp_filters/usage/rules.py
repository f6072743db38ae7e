"""Double clicks and unique visits, judged on clicks in order of time."""

from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, compress, count, groupby
from operator import add, itemgetter
from typing import NamedTuple

from logpp_filters.counts.headed import Events, open_events
from logpp_filters.counts.reading import checked_merge
from logpp_filters.counts.spilling import DEFAULT_MEMORY, resorted, table_budget
from logpp_filters.parsing.clients.classifier import Classifier
from logpp_filters.parsing.clients.own_lists import read_own_lists
from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.sources import Source
from logpp_filters.usage.clicks import (
    COUNTED,
    DIGEST,
    DOUBLE,
    FIELDS,
    VERBS,
    Screening,
    are_apart,
    as_block,
    clicks_in,
    digest_of,
    has_sessions,
    milliseconds,
    read_clicks,
)
from logpp_filters.usage.users import DAY, DOUBLE_CLICK, HOUR, PERSONAL
from logpp_filters.usage.window import within_window

_TIME = len("YYYY-MM-DDThh:mm:ss.mmmZ\t")


class _Judged(NamedTuple):
    clicks: list[bytes]
    stands: list[bool]  # For each, that its user did not repeat it within 30 s.


def screen(
    *sources: Source,
    robots: Sequence[Source] = (),
    machines: Sequence[Source] = (),
    exclude_addresses: Sequence[Source] = (),
    flag: bool = False,
    window: int | None = None,
    keep_users: bool = False,
    max_memory: int = DEFAULT_MEMORY,
    account: Screening | None = None,
) -> Iterator[bytes]:
    """Yield a header and the events that COUNTER counts, in order of time, with their marks.

    With `flag` every event is kept, and a last column says why it does or does not count.
    Events may come in any order. With `window`, each source must be in order to within that
    many seconds, and output flows. `account` is complete once the last block has been taken.
    """
    account = Screening() if account is None else account
    lists = Classifier(read_own_lists(robots, machines, exclude_addresses))
    inputs = filter(None, (open_events(source, FIELDS) for source in sources))
    first = next(inputs, None)
    if first is None:
        return
    marks = ["method", *["visit"] * ("url" in first.columns), "unique", *["flag"] * flag]
    hidden = [*marks, *(() if keep_users else PERSONAL)]
    shown = [name for name in first.columns if name not in hidden]
    streams = (
        (events.name, read_clicks(_like(first, events), shown, lists, flag, account))
        for events in chain([_warning_of_heads(first)], inputs)
    )
    if window is None:
        blocks = (as_block(clicks.rows) for _, batches in streams for clicks in batches)
        ordered = resorted(blocks, table_budget(max_memory))
    else:
        runs = [(name, within_window(batches, window, name)) for name, batches in streams]
        ordered = checked_merge(runs, keyed=True) if len(runs) > 1 else runs[0][1]
    header = "\t".join([*shown, *marks]).encode() + b"\n"
    for block in _marked(_judged(ordered), first.columns, flag, account):
        yield header + block
        header = b""
    if header:  # It waits for the first events, so that refused input leaves no output.
        yield header
    account.double_clicks = account.events - account.failed - account.robots - account.kept


def _warning_of_heads(events: Events) -> Events:
    def blocks() -> Iterator[bytes]:
        for block in events.blocks:
            yield block
            cells = block.lstrip(b"\n").partition(b"\n")[0].split(b"\t")
            if dict(zip(events.columns, cells, strict=False)).get("doi", b"").startswith(b"/"):
                warn("warning: a HEAD counts as a view; add verb to logpp-parse's --fields")
                yield from events.blocks

    return events._replace(blocks=blocks()) if set(VERBS).isdisjoint(events.columns) else events


def _like(first: Events, events: Events) -> Events:
    if events.columns != first.columns:
        raise LogppError(
            f"{events.name}: its columns differ from those of {first.name}; "
            "give logpp-parse the same --fields for both"
        )
    return events


def _judged(blocks: Iterable[bytes]) -> Iterator[_Judged]:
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
                stands[before] = are_apart(recent[before], recent[number - passed])
            latest[digest] = number
        end = bisect_left(recent, milliseconds(recent[-1]) - DOUBLE_CLICK, key=milliseconds)
        yield _Judged(recent[:end], stands[:end])
        del recent[:end], stands[:end]
        passed += end
        if len(latest) > 2 * len(recent):
            latest = dict(zip(map(digest_of, recent), count(passed)))
    yield _Judged(recent, stands)


def _marked(
    batches: Iterable[_Judged], columns: Sequence[str], flag: bool, account: Screening
) -> Iterator[bytes]:
    """Yield events, with a 1 on each session's first for a DOI."""
    digests = 2 * DIGEST if has_sessions(columns) else DIGEST
    columns_of = itemgetter(slice(_TIME, -digests))  # They end with a tab.
    use_of = itemgetter(slice(-digests, DIGEST - digests or None))
    period_of = itemgetter(slice(DAY if "session_cookie" in columns else HOUR))
    method_end = -digests - (len("0123456789abcdef\t") if "url" in columns else 0)
    method_of = itemgetter(slice(method_end - len("machine\t"), method_end))
    first, again = (mark + (b"\t" + COUNTED) * flag + b"\n" for mark in (b"1", b"0"))
    this_period, seen = b"", set[bytes]()
    for clicks, stands in batches:
        if flag:  # In place of a digest, an event that never was a click has a padded reason.
            stands = [ok and click[-1:] != b" " for click, ok in zip(clicks, stands, strict=True)]
        kept, marks = list(compress(clicks, stands)), []
        for period, group in groupby(kept, period_of):
            if period != this_period:
                this_period, seen = period, set()
            for use in map(use_of, group):
                marks.append(again if use in seen else first)
                seen.add(use)
        account.kept += len(kept)
        account.unique += marks.count(first)
        account.machine += list(map(method_of, kept)).count(b"machine\t")
        if flag:
            kept, marks = clicks, _flagged(clicks, stands, iter(marks))
        if kept:
            yield b"".join(map(add, map(columns_of, kept), marks))


def _flagged(clicks: list[bytes], stands: list[bool], marks: Iterator[bytes]) -> list[bytes]:
    return [
        next(marks)
        if is_kept
        else b"0\t%s\n" % (click[-DIGEST:].rstrip() if click[-1:] == b" " else DOUBLE)
        for click, is_kept in zip(clicks, stands, strict=True)
    ]
