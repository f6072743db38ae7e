"""Double clicks, floods and unique visits, judged on clicks in order of time.

judging.c is the twin of the class Judge.
"""

import os
import re
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from logpp_filters.streams import tuned
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.spill import PackedSpill
from logpp_filters.usage.clicks import (
    DIGEST,
    TAIL,
    Screening,
    clicks_in,
    has_sessions,
    milliseconds,
)
from logpp_filters.usage.criteria import COUNTED, DOUBLE, FLOOD, OUTDATED, Trait
from logpp_filters.usage.floods import Census, Floods
from logpp_filters.usage.origins import HOST_BITS, ORIGIN
from logpp_filters.usage.users import DAY, DOUBLE_CLICK, HOUR, NEXT_RANGE

if TYPE_CHECKING:
    from logpp_filters.usage import _screening

_TIME = len("YYYY-MM-DDThh:mm:ss.mmmZ\t")
_NETWORK = ORIGIN - HOST_BITS // 4
_MACHINE = b"machine\t"
_AnyJudge: TypeAlias = "Judge | _screening.Judge"


class _Sizes(NamedTuple):
    """Where the parts of a click are, and how far apart its repeats may be."""

    hidden: int  # The bytes at the end that are not written: the local hour, digests and tail.
    local_hour: int  # The size of the local hour, which is 0 if sessions are cut in UTC.
    period: int  # Every session ends when these first bytes of the time (or local hour) change.
    method_end: int  # The bytes after the access method.
    double_click: int  # The most milliseconds between a click and its repeat.
    next_range: int  # The most milliseconds between a click and a further range of its file.


class _Words(NamedTuple):
    """The flags to write, which are all empty without --flag."""

    counted: bytes
    doubled: bytes
    flood: bytes
    outdated: bytes


def marked(
    blocks: Iterable[bytes],
    columns: Sequence[str],
    flag: bool,
    counts_ranges: bool,
    has_zone: bool,
    floods: Floods,
    account: Screening,
) -> Iterator[bytes]:
    """Turn sorted blocks of clicks into events, and mark a session's first use of each DOI."""
    local_hour = HOUR if has_zone else 0
    hidden = local_hour + TAIL + (2 * DIGEST if has_sessions(columns) else DIGEST)
    visit = len("0123456789abcdef\t") if "url" in columns else 0
    period = DAY if "session_cookie" in columns else HOUR
    gaps = (DOUBLE_CLICK, NEXT_RANGE if counts_ranges else DOUBLE_CLICK)
    sizes = _Sizes(hidden, local_hour, period, hidden + visit, *gaps)
    words = _Words(*(word * flag for word in (COUNTED, DOUBLE, FLOOD, OUTDATED)))
    new_judge: Callable[[], _AnyJudge] = partial(Judge, sizes, words)
    if tuned.available("logpp_filters.usage._screening"):
        from logpp_filters.usage import _screening

        new_judge = partial(_screening.Judge, sizes, words, _MACHINE, int.from_bytes(os.urandom(8)))
    judge = new_judge()
    days = ((day, map(itemgetter(1), own)) for day, own in groupby(_cut(blocks), itemgetter(0)))
    if floods.are_dropped:
        for flooding, held in _counted_first(days, new_judge(), floods):
            judge.drop(flooding)
            yield from filter(None, (judge.marked(block, False) for block in ahead(held, 2)))
    else:
        for day, own in days:
            yield from filter(None, (judge.marked(block, False) for block in own))
            floods.on_day(day, Census(*judge.census(floods.busy_above)))
    yield from filter(None, [judge.marked(b"", True)])
    account.add(("kept", "unique", "machine", "floods", "outdated"), figures := judge.figures())
    account.robots += sum(figures[3:])


def _cut(blocks: Iterable[bytes]) -> Iterator[tuple[str, bytes]]:
    """Cut sorted blocks at each midnight, and yield the parts with their days."""
    for block in filter(None, blocks):
        start, last = 0, block.rfind(b"\n", 0, -1) + 1
        while (day := block[start : start + DAY]) != block[last : last + DAY]:
            end = next(re.compile(rb"\n(?!%s)" % day).finditer(block, start)).end()
            yield day.decode(), block[start:end]
            start = end
        yield day.decode(), block[start:]


def _counted_first(
    days: Iterable[tuple[str, Iterable[bytes]]], counter: _AnyJudge, floods: Floods
) -> Iterator[tuple[list[bytes], Iterator[bytes]]]:
    """For each day, yield the addresses that flood, and the day's blocks from a scratch file."""

    def counted(block: bytes) -> bytes:
        counter.count(block)
        return block

    for day, blocks in days:
        held = PackedSpill(map(counted, blocks))
        yield floods.on_day(day, Census(*counter.census(floods.busy_above))), held.blocks()


@dataclass(slots=True)
class _Click:
    text: bytes
    time: int  # Milliseconds.
    reason: bytes | None  # Why it does not count. None while it does.


class Judge:
    """Takes clicks in order of time, and holds each until no later click can be its repeat."""

    def __init__(self, sizes: _Sizes, words: _Words) -> None:
        self._sizes, self._words = sizes, words
        self._recent = deque[_Click]()
        self._latest: dict[bytes, _Click] = {}  # The last click in `_recent` with each digest.
        self._period, self._seen = b"", set[bytes]()
        self._flooding: set[bytes] | None = None
        self._figures, self._census, self._by_origin = (Counter[bytes]() for _ in range(3))

    def marked(self, block: bytes, is_end: bool) -> bytes:
        """Return the events that no later click can repeat, or at the end all of them."""
        return b"".join(map(self._event, self._settled(block, is_end)))

    def count(self, block: bytes) -> None:
        """Add clicks to the census, and write no events."""
        self._settled(block, False)

    def census(self, busy_above: int) -> tuple[int, int, list[tuple[bytes, int]]]:
        """Return the fields of a Census, for the clicks taken since the last call."""
        by_origin, by_network, census = self._by_origin, Counter[bytes](), self._census
        self._by_origin, self._census = Counter(), Counter()
        for origin, requests in by_origin.items():
            by_network[origin[:_NETWORK]] += requests
        busy = [pair for pair in by_origin.items() if by_network[pair[0][:_NETWORK]] > busy_above]
        return census[COUNTED], census[OUTDATED], busy

    def drop(self, flooding: list[bytes]) -> None:
        """From now on, drop outdated browsers and any browser at these origins. Take no census."""
        self._flooding = set(flooding)

    def figures(self) -> tuple[int, ...]:
        """Return the numbers of kept, unique, machine, flood and outdated events."""
        return tuple(self._figures[n] for n in (COUNTED, b"unique", _MACHINE, FLOOD, OUTDATED))

    def _settled(self, block: bytes, is_end: bool) -> list[_Click]:
        recent, settled = self._recent, []
        recent += map(self._taken, clicks_in(block))
        while recent and (is_end or recent[0].time < recent[-1].time - self._sizes.next_range):
            settled.append(click := recent.popleft())
            if self._latest.get(digest := click.text[-TAIL - DIGEST : -TAIL]) is click:
                del self._latest[digest]
        return settled

    def _taken(self, text: bytes) -> _Click:
        click = _Click(text, milliseconds(text), None)
        digest, origin, traits = text[-TAIL - DIGEST : -TAIL], text[-TAIL:-1], text[-1]
        if digest.endswith(b" "):  # In place of a digest, it has a padded reason.
            click.reason = digest.rstrip()
        elif self._flooding is not None and traits & Trait.OUTDATED:
            click.reason = self._words.outdated
            self._figures[OUTDATED] += 1
        elif self._flooding and not traits & Trait.TOOL and origin in self._flooding:
            click.reason = self._words.flood
            self._figures[FLOOD] += 1
        else:
            before, self._latest[digest] = self._latest.get(digest), click
            gap = self._sizes.next_range if traits & Trait.RANGE else self._sizes.double_click
            if before and click.time - before.time <= gap:
                before.reason = self._words.doubled
            elif traits & Trait.ITEM and self._flooding is None:
                self._census[COUNTED] += 1
                if traits & Trait.OUTDATED:
                    self._census[OUTDATED] += 1
                elif not traits & Trait.TOOL:
                    self._by_origin[origin] += 1
        return click

    def _event(self, click: _Click) -> bytes:
        text, sizes, counted = click.text, self._sizes, self._words.counted
        columns = text[_TIME : -sizes.hidden]  # They end with a tab.
        if click.reason is not None:
            return b"%s0\t%s\n" % (columns, click.reason) if counted else b""
        hidden = text[-sizes.hidden :]
        if (period := (hidden if sizes.local_hour else text)[: sizes.period]) != self._period:
            self._period, self._seen = period, set()
        is_first = (use := hidden[sizes.local_hour : sizes.local_hour + DIGEST]) not in self._seen
        self._seen.add(use)
        self._figures[COUNTED] += 1
        self._figures[b"unique"] += is_first
        self._figures[_MACHINE] += text.endswith(_MACHINE, 0, -sizes.method_end)
        return b"%s%d%s\n" % (columns, is_first, counted and b"\t" + counted)
