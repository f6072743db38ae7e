"""The rule for copies: which lines of a log do not count, as longer logs have them too.

The same text in two files is either one request that was copied, or two requests that look alike,
as when a monitor asks two servers in the same second. A line is repeated if its text stands in a
longer log, or earlier in its own. A stretch of repeated lines is a copy if it is too long, or too
well placed, to be chance. All other lines count, repeated or not.
"""

from collections import Counter
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from enum import Enum
from itertools import product
from typing import NamedTuple, Protocol, TypeAlias

from logpp_filters.store.identity.keys import url_of

# A stretch of repeated lines is a copy if it has at least this many different lines, when it is:
LEAST_WHOLE = 2  # a whole log. One line over and over may be one client repeating a request.
LEAST_JOINING = 4  # the end of one log and the start of the other. Fewer may be health checks.
LEAST_ANYWHERE = 200  # anywhere else. A monitor's round of URLs is shorter than this.
LEAST_EDITED = 64  # nearly a whole log, with edits, and that log is too short for LEAST_ANYWHERE.
# A long or edited copy must ask for more URLs than this. All night long, a quiet server may log
# nothing but health checks of a few URLs.
MOST_MONITORED = 8
# An edited copy has at least this many unchanged lines for each edited line. With more edits, it
# looks like the log of a second server.
UNEDITED_PER_EDIT = 9

Stretch: TypeAlias = tuple[int, int]  # Its first line, and the line after its last.
Place: TypeAlias = tuple[int, int]  # A number for a longer log, and a line of that log.
Locate: TypeAlias = Callable[[Collection[int]], Mapping[int, Sequence[Place]]]  # Keys, to places.
_AS_ONES = b"\0" + b"\1" * 255


class Text(Protocol):
    """A log, as the key of each line."""

    def __len__(self) -> int: ...
    def keys(self, start: int, stop: int) -> Sequence[int]: ...


class Overlap(NamedTuple):
    """Lines that match a longer log in order, from the start of either log to the end of either."""

    start: int
    stop: int
    is_at_its_end: bool  # The overlap includes the first or the last line of the longer log.


class Reason(Enum):
    PART = "it is a part of a longer log"
    WHOLE = "longer logs have all its lines"
    JOINING = "it overlaps the start or the end of a longer log"
    LONG = "a long stretch of it is repeated"
    EDITED = "it repeats a longer log but for some edits"


class Copy(NamedTuple):
    start: int
    stop: int
    reason: Reason


def find_copies(
    text: Text, repeated: bytes, overlaps: Sequence[Overlap], locate: Locate
) -> list[Copy]:
    """Return the stretches of a log that do not count. They may overlap each other.

    `repeated` has a byte for each line, which is 0 if the line is not repeated.
    """
    size = len(text)

    def can_be_whole() -> bool:
        return size == 1 or _has_variety(text, [(0, size)], LEAST_WHOLE)

    if any(o.stop - o.start == size and (o.is_at_its_end or can_be_whole()) for o in overlaps):
        return [Copy(0, size, Reason.PART)]
    if 0 not in repeated and can_be_whole():
        return [Copy(0, size, Reason.WHOLE)]
    copies = [
        Copy(start, stop, Reason.JOINING)
        for start, stop, _ in overlaps
        if _has_variety(text, [(start, stop)], LEAST_JOINING)
    ]
    if repeated == bytes(size):
        return copies
    ones = repeated.translate(_AS_ONES)
    for stretch in _stretches(ones, shortest=LEAST_ANYWHERE):
        if _has_variety(text, [stretch], LEAST_ANYWHERE, MOST_MONITORED + 1):
            copies.append(Copy(*stretch, Reason.LONG))
    for chain in _chains(
        text, _without_health_checks(text, list(_near_long_stretches(ones))), locate
    ):
        copies += [Copy(*stretch, Reason.EDITED) for stretch in chain] * _is_edited_copy(
            text, chain
        )
    return copies


def _has_variety(text: Text, stretches: Sequence[Stretch], lines: int, urls: int = 1) -> bool:
    """Say whether the stretches have at least so many different lines, and different URLs."""
    seen_lines, seen_urls = set[int](), set[int]()
    for start, stop in stretches:
        for at in range(start, stop, LEAST_ANYWHERE):
            keys = text.keys(at, min(stop, at + LEAST_ANYWHERE))
            seen_lines.update(keys if len(seen_lines) < lines else ())
            seen_urls.update(map(url_of, keys))
            if len(seen_lines) >= lines and len(seen_urls) >= urls:
                return True
    return False


def _stretches(
    ones: bytes, shortest: int, start: int = 0, end: int | None = None
) -> Iterator[Stretch]:
    """Yield the stretches of ones that begin between `start` and `end`."""
    while (start := ones.find(b"\1" * shortest, start, end)) >= 0:
        stop = ones.find(0, start) % (len(ones) + 1)  # Not found is the end.
        yield start, stop
        start = stop


# Edits cut a copy into stretches that may each be too short to be a copy. Such stretches are judged
# together, as a chain, if one longer log has them in the same order, and they lie close together
# in both logs.


def _is_edited_copy(text: Text, chain: Sequence[Stretch]) -> bool:
    unedited = sum(stop - start for start, stop in chain)
    edits = chain[-1][1] - chain[0][0] - unedited
    nearly_all = len(text) * UNEDITED_PER_EDIT // (UNEDITED_PER_EDIT + 1)
    least = min(LEAST_ANYWHERE, max(LEAST_EDITED, nearly_all))
    is_dense = 0 < edits * UNEDITED_PER_EDIT <= unedited
    return is_dense and _has_variety(text, chain, least, MOST_MONITORED + 1)


def _near_long_stretches(ones: bytes) -> Iterator[Stretch]:
    """Yield only the stretches near a stretch that is long enough for an edited copy.

    The other stretches cannot be in an edited copy, so skipping them saves work.
    """
    done = 0
    for start, stop in _stretches(ones, shortest=UNEDITED_PER_EDIT):
        first = max(done, ones.rfind(0, 0, max(0, start - LEAST_ANYWHERE)) + 1)
        for stretch in _stretches(ones, 1, first, stop + LEAST_ANYWHERE):
            done = stretch[1]
            yield stretch


def _without_health_checks(text: Text, stretches: Sequence[Stretch]) -> list[Stretch]:
    """Leave out a monitor's rounds: short stretches with the same URLs as another short stretch."""
    short = (stretch for stretch in stretches if stretch[1] - stretch[0] < LEAST_ANYWHERE)
    urls = {stretch: hash(tuple(map(url_of, text.keys(*stretch)))) for stretch in short}
    times = Counter(urls.values())
    return [stretch for stretch in stretches if stretch not in urls or times[urls[stretch]] == 1]


def _chains(text: Text, stretches: Sequence[Stretch], locate: Locate) -> list[list[Stretch]]:
    """Join the stretches into chains. In a chain, the stretches follow each other in both logs."""
    if len(stretches) < 2:
        return []
    ends = {(a, b): (text.keys(a, a + 1)[0], text.keys(b - 1, b)[0]) for a, b in stretches}
    places = locate({key for pair in ends.values() for key in pair})

    def follows(before: Stretch, stretch: Stretch) -> bool:
        pairs = product(places[ends[before][1]], places[ends[stretch][0]])
        return any(a == b and 0 < line - last <= LEAST_ANYWHERE for (a, last), (b, line) in pairs)

    chains: list[list[Stretch]] = []
    near: list[list[Stretch]] = []
    for stretch in stretches:
        near = [chain for chain in near if stretch[0] - chain[-1][1] < LEAST_ANYWHERE]
        if chain := next((chain for chain in near if follows(chain[-1], stretch)), None):
            chain.append(stretch)
        else:
            chains.append([stretch])
            near.append(chains[-1])
    return chains
