"""Double clicks and unique visits, judged on clicks in order of time. judging.c is its twin."""

import os
from bisect import bisect_left
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress, count, groupby
from operator import add, itemgetter
from typing import NamedTuple

from logpp_filters.streams import tuned
from logpp_filters.usage.clicks import (
    COUNTED,
    DIGEST,
    DOUBLE,
    Screening,
    are_apart,
    clicks_in,
    digest_of,
    has_sessions,
    milliseconds,
)
from logpp_filters.usage.users import DAY, DOUBLE_CLICK, HOUR

_TIME = len("YYYY-MM-DDThh:mm:ss.mmmZ\t")
_MACHINE = b"machine\t"


class _Judged(NamedTuple):
    clicks: list[bytes]
    stands: list[bool]  # For each, that its user did not repeat it within 30 s.


class _Sizes(NamedTuple):
    """Where the parts of a click are."""

    digests: int  # Its last so many bytes.
    period: int  # The start of its time that no session outlasts.
    method_end: int  # The bytes after its method.


def marked(
    blocks: Iterable[bytes], columns: Sequence[str], flag: bool, account: Screening
) -> Iterator[bytes]:
    """Turn sorted blocks of clicks into events, with a 1 on each session's first for a DOI."""
    digests = 2 * DIGEST if has_sessions(columns) else DIGEST
    visit = len("0123456789abcdef\t") if "url" in columns else 0
    sizes = _Sizes(digests, DAY if "session_cookie" in columns else HOUR, digests + visit)
    if not tuned.available("logpp_filters.usage._screening"):
        yield from _marked(_judged(blocks), sizes, flag, account)
        return
    from logpp_filters.usage._screening import Judge

    words = (COUNTED * flag, DOUBLE * flag, _MACHINE)
    judge = Judge(*sizes, DOUBLE_CLICK, *words, int.from_bytes(os.urandom(8)))
    yield from filter(None, (judge.marked(block, False) for block in blocks))
    yield from filter(None, [judge.marked(b"", True)])
    account.kept, account.unique, account.machine = map(
        add, (account.kept, account.unique, account.machine), judge.figures()
    )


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
    batches: Iterable[_Judged], sizes: _Sizes, flag: bool, account: Screening
) -> Iterator[bytes]:
    digests = sizes.digests
    columns_of = itemgetter(slice(_TIME, -digests))  # They end with a tab.
    use_of = itemgetter(slice(-digests, DIGEST - digests or None))
    period_of = itemgetter(slice(sizes.period))
    method_of = itemgetter(slice(-sizes.method_end - len(_MACHINE), -sizes.method_end))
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
        account.machine += list(map(method_of, kept)).count(_MACHINE)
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
