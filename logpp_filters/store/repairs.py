"""Whether a log under an old one's name is a repair of it, and which old lines that withdraws."""

from collections.abc import Sequence
from typing import NamedTuple

from logpp_filters.store import ranges
from logpp_filters.store.overlap import LEAST_FLUSH, LEAST_INSIDE, Items, is_flush
from logpp_filters.store.ranges import Ranges
from logpp_filters.store.records import Log
from logpp_filters.store.stretches import Stretch


class _End(NamedTuple):
    """The lines of each version beyond their first or last stretch."""

    old: list[int]
    new: list[int]

    @property
    def gain(self) -> int:
        return ranges.size([self.new]) - ranges.size([self.old])


def replaced_lines(log: Log, old: Log, stretches: Sequence[Stretch], items: Items) -> Ranges | None:
    """Return the old lines that count from now on only if the new log has them.

    None means that the log was only cut, grown or shifted. It must have most of the old lines.
    """
    longest = max(stretches, key=lambda stretch: stretch.length)
    if is_flush(log, old, longest):
        return None
    # A header or a footer is the same in any two exports.
    telling = [s for s in stretches if s.length >= min(LEAST_INSIDE, longest.length / 8)]
    same = ranges.union([s.other_line, s.other_stop] for s in telling)
    kept = ranges.union([s.line, s.stop] for s in telling)
    head = _End([0, same[0][0]], [0, kept[0][0]])
    tail = _End([same[-1][1], old["lines"]], [kept[-1][1], log["lines"]])
    inside = [same[0][0], same[-1][1]]
    has_lost = len(same) > 1 or any(_is_changed(end, items) for end in (head, tail))
    slack = max(LEAST_FLUSH, old["lines"] // 50)
    if not has_lost:
        is_cut = min(head.gain, tail.gain) < 0
        return [inside] if len(kept) > 1 and not is_cut else None
    # What has rolled off one end of a moving window stays counted.
    ends = ((head, tail), (tail, head))
    gone = (end.old for end, other in ends if end.gain >= -slack or other.gain <= slack)
    return ranges.union([inside, *gone])


def _is_changed(end: _End, items: Items) -> bool:
    """Say whether other events have taken the place of the old ones."""
    before, now = ranges.size([end.old]), ranges.size([end.new])
    return 0 < before <= 8 * now and bool(items([end.new]))
