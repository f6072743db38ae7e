"""Double clicks, monitors, floods and unique visits, judged on clicks in order of time.

judging.c is the twin of the class Judge.
"""

import os
from bisect import bisect_right
from collections import Counter, deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from datetime import date
from functools import partial
from itertools import groupby
from operator import itemgetter
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from logpp_filters.streams import tuned
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.spill import held
from logpp_filters.usage.clicks import (
    DIGEST,
    TAIL,
    Screening,
    clicks_in,
    has_sessions,
    milliseconds,
)
from logpp_filters.usage.criteria import COUNTED, DOUBLE, FLOOD, MONITOR, Trait
from logpp_filters.usage.floods import Census, Floods
from logpp_filters.usage.monitors import PERIODS, Monitors, period_of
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
    monitor: bytes


def marked(
    blocks: Iterable[bytes],
    columns: Sequence[str],
    flag: bool,
    counts_ranges: bool,
    has_zone: bool,
    monitors: Monitors,
    floods: Floods | None,
    flows: bool,
    account: Screening,
) -> Iterator[bytes]:
    """Turn sorted blocks of clicks into events, and mark a session's first use of each DOI.

    One judge counts the clicks, and a day later another marks them. With `flows` no click waits,
    so a monitor is dropped only from the time at which it has shown itself.
    """
    local_hour = HOUR if has_zone else 0
    hidden = local_hour + TAIL + (2 * DIGEST if has_sessions(columns) else DIGEST)
    visit = len("0123456789abcdef\t") if "url" in columns else 0
    session = DAY if "session_cookie" in columns else HOUR
    gaps = (DOUBLE_CLICK, NEXT_RANGE if counts_ranges else DOUBLE_CLICK)
    sizes = _Sizes(hidden, local_hour, session, hidden + visit, *gaps)
    words = _Words(*(word * flag for word in (COUNTED, DOUBLE, FLOOD, MONITOR)))
    new_judge: Callable[[], _AnyJudge] = partial(Judge, sizes, words)
    if tuned.available("logpp_filters.usage._screening"):
        from logpp_filters.usage import _screening

        new_judge = partial(_screening.Judge, sizes, words, _MACHINE, int.from_bytes(os.urandom(8)))
    judge, periods = new_judge(), _periods(blocks)
    if flows and not floods:
        judged = _as_they_come(periods, new_judge(), monitors)
    else:
        judged = ahead(_counted_first(periods, new_judge(), monitors, floods), 2)
    for period in judged:
        judge.drop(period.flooding, list(period.monitors))
        yield from filter(None, (judge.marked(block, False) for block in period.blocks))
    yield from filter(None, [judge.marked(b"", True)])
    account.add(("kept", "unique", "machine", "floods", "monitors"), figures := judge.figures())
    account.robots += sum(figures[3:])


@dataclass
class _Period:
    """Two hours of clicks, and whose clicks to drop."""

    number: int
    blocks: Iterable[bytes]
    monitors: set[bytes] = field(default_factory=set)
    flooding: list[bytes] = field(default_factory=list)


def _periods(blocks: Iterable[bytes]) -> Iterator[_Period]:
    for number, parts in groupby(_cut(blocks), itemgetter(0)):
        yield _Period(number, map(itemgetter(1), parts))


def _cut(blocks: Iterable[bytes]) -> Iterator[tuple[int, bytes]]:
    """Cut sorted blocks where a period ends, and yield the parts with their periods' numbers."""

    def period_at(block: bytes, at: int) -> int:
        start = block.rfind(b"\n", 0, at) + 1
        return period_of(block[start : start + HOUR])

    for block in blocks:
        start = 0
        while start < len(block):
            number = period_at(block, start)
            end = bisect_right(range(len(block)), number, start, key=partial(period_at, block))
            yield number, block[start:end]
            start = end


def _as_they_come(
    periods: Iterable[_Period], counter: _AnyJudge, monitors: Monitors
) -> Iterator[_Period]:
    for period in periods:
        known = monitors.among(counter.tireless(period.number, PERIODS))
        yield _Period(period.number, _counted(period.blocks, counter, False), set(known))


def _counted_first(
    periods: Iterable[_Period], counter: _AnyJudge, monitors: Monitors, floods: Floods | None
) -> Iterator[_Period]:
    """Yield each period once the day after it has been counted. Large ones wait in TMPDIR."""
    waiting = deque[_Period]()
    for period in periods:
        day = period.number // PERIODS
        if floods and waiting and waiting[-1].number // PERIODS < day:
            _note_floods(waiting, counter, floods)
        while waiting and waiting[0].number <= period.number - PERIODS:
            yield waiting.popleft()
        counter.tireless(period.number, PERIODS)
        period.blocks = held(_counted(period.blocks, counter, bool(floods)))
        waiting.append(period)
        found = monitors.among(counter.tireless(period.number + 1, PERIODS))
        for earlier in waiting:
            earlier.monitors.update(found)
    if floods and waiting:
        _note_floods(waiting, counter, floods)
    yield from waiting


def _counted(blocks: Iterable[bytes], counter: _AnyJudge, for_floods: bool) -> Iterator[bytes]:
    for block in blocks:
        counter.count(block, for_floods)
        yield block


def _note_floods(waiting: Sequence[_Period], counter: _AnyJudge, floods: Floods) -> None:
    """The last period's day is over. Give each period of that day the addresses that flooded."""
    day = waiting[-1].number // PERIODS
    flooding = floods.on_day(str(date.fromordinal(day)), Census(*counter.census(floods.busy_above)))
    for period in waiting:
        if period.number // PERIODS == day:
            period.flooding = flooding


@dataclass(slots=True)
class _Click:
    text: bytes
    time: int  # Milliseconds.
    reason: bytes | None  # Why it does not count. None while it does.


class Judge:
    """Takes clicks in order of time, and holds each until no later click can be its repeat.

    A judge either counts or marks.
    """

    def __init__(self, sizes: _Sizes, words: _Words) -> None:
        self._sizes, self._words = sizes, words
        self._recent = deque[_Click]()
        self._latest: dict[bytes, _Click] = {}  # The last click in `_recent` with each digest.
        self._period, self._seen = b"", set[bytes]()
        self._flooding, self._monitors = set[bytes](), set[bytes]()
        self._figures, self._by_origin = Counter[bytes](), Counter[bytes]()
        self._is_counting, self._requests = False, 0
        # For how many periods in a row each user has asked for each item, up to this and the last.
        self._number, self._runs, self._last_runs = 0, dict[bytes, int](), dict[bytes, int]()

    def marked(self, block: bytes, is_end: bool) -> bytes:
        """Return the events that no later click can repeat, or at the end all of them."""
        return b"".join(map(self._event, self._settled(block, is_end)))

    def count(self, block: bytes, for_floods: bool) -> None:
        """Note who asks for what in this period, and add to the census. Write no events."""
        for click in clicks_in(block):
            if not click[:-TAIL].endswith(b" "):
                self._runs[click[-TAIL:-1]] = self._last_runs.get(click[-TAIL:-1], 0) + 1
        if for_floods:
            self._is_counting = True
            self._settled(block, False)

    def tireless(self, number: int, least: int) -> list[bytes]:
        """Go on to this period. Return those who asked in each of the `least` periods before it."""
        if number != self._number:
            self._last_runs = self._runs if number == self._number + 1 else {}
            self._number, self._runs = number, {}
        return [watch for watch, run in self._last_runs.items() if run >= least]

    def census(self, busy_above: int) -> tuple[int, list[tuple[bytes, int]]]:
        """Return the fields of a Census, for the clicks taken since the last call."""
        by_origin, by_network, requests = self._by_origin, Counter[bytes](), self._requests
        self._by_origin, self._requests = Counter(), 0
        for origin, own in by_origin.items():
            by_network[origin[:_NETWORK]] += own
        busy = [pair for pair in by_origin.items() if by_network[pair[0][:_NETWORK]] > busy_above]
        return requests, busy

    def drop(self, flooding: list[bytes], monitors: list[bytes]) -> None:
        """From now on, drop any browser at these origins, and these monitors."""
        self._flooding, self._monitors = set(flooding), set(monitors)

    def figures(self) -> tuple[int, ...]:
        """Return the numbers of kept, unique, machine, flood and monitor events."""
        return tuple(self._figures[n] for n in (COUNTED, b"unique", _MACHINE, FLOOD, MONITOR))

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
        digest, origin, traits = text[-TAIL - DIGEST : -TAIL], text[-ORIGIN - 1 : -1], text[-1]
        if digest.endswith(b" "):  # In place of a digest, it has a padded reason.
            click.reason = digest.rstrip()
        elif text[-TAIL:-1] in self._monitors:
            click.reason = self._words.monitor
            self._figures[MONITOR] += 1
        elif not traits & Trait.TOOL and origin in self._flooding:
            click.reason = self._words.flood
            self._figures[FLOOD] += 1
        else:
            before, self._latest[digest] = self._latest.get(digest), click
            gap = self._sizes.next_range if traits & Trait.RANGE else self._sizes.double_click
            if before and click.time - before.time <= gap:
                before.reason = self._words.doubled
            elif traits & Trait.ITEM and self._is_counting:
                self._requests += 1
                if not traits & Trait.TOOL:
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
