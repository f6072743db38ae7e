"""Double clicks and unique visits, judged on clicks in order of time."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from logpp_filters.counts.reading import checked_merge
from logpp_filters.counts.spilling import DEFAULT_MEMORY, resorted, table_budget
from logpp_filters.reports.events import Events, open_events
from logpp_filters.reports.robots import classifier
from logpp_filters.reports.screening.clicks import (
    FIELDS,
    Screening,
    as_block,
    milliseconds,
    read_clicks,
)
from logpp_filters.reports.screening.window import within_window
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.sources import Source

_DOUBLE_CLICK = 30_000
_HOUR = len("YYYY-MM-DDThh")
_TIME_COLUMN = len("YYYY-MM-DDThh:mm:ss.mmmZ\t")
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
        if text := header + block:
            yield text
        header = b""
    account.double_clicks = account.events - account.failed - account.robots - account.kept


def _like(first: Events, events: Events) -> Events:
    if events.columns != first.columns:
        raise LogppError(
            f"{events.name}: its columns differ from those of {first.name}; "
            "give logpp-parse the same --fields for both"
        )
    return events


def _last_clicks(blocks: Iterable[bytes]) -> Iterator[list[list[bytes]]]:
    """Yield the clicks that the same user did not repeat within 30 s, split at their digest."""
    recent: deque[tuple[int, list[bytes]]] = deque()
    latest: dict[bytes, list[bytes]] = {}
    for block in blocks:
        settled = []
        for row in block[:-1].split(b"\n"):
            now = milliseconds(row)
            while recent and now - recent[0][0] > _DOUBLE_CLICK:
                _, old = recent.popleft()
                if latest[old[1]] is old:
                    settled.append(latest.pop(old[1]))
            click = row.rsplit(b"\t", 3)
            latest[click[1]] = click
            recent.append((now, click))
        yield settled
    yield [click for _, click in recent if latest[click[1]] is click]


def _marked(batches: Iterable[list[list[bytes]]], account: Screening) -> Iterator[bytes]:
    """Yield events, with a 1 on each user's first for a DOI in an hour."""
    hour, seen = b"", set[bytes]()
    for clicks in batches:
        lines = []
        for text, digest, _, _ in clicks:
            if text[:_HOUR] != hour:
                hour, seen = text[:_HOUR], set()
            lines.append(text[_TIME_COLUMN:] + (b"\t0\n" if digest in seen else b"\t1\n"))
            seen.add(digest)
        block = b"".join(lines)
        account.kept += len(lines)
        account.unique += block.count(b"\t1\n")
        account.machine += block.count(b"\tmachine\t0\n") + block.count(b"\tmachine\t1\n")
        yield block
