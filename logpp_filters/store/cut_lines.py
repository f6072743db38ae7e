"""A copy that was cut by bytes starts or ends with a part of a line, which may still be an event.

The whole line counts, and its part does not, whichever comes first.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import NamedTuple

from logpp_filters.store.engine import line_prints
from logpp_filters.store.overlap import Match
from logpp_filters.store.prints import raw_prints
from logpp_filters.store.records import Log

_LONGEST_ADDRESS = 256  # A line that has lost more of its start is no event.
_LONGEST_TRIED = 4096


class Part(NamedTuple):
    """A line of a known log that may be a part of a line of the new one."""

    other: str
    other_line: int
    line: int


def own_parts(
    log: Log,
    others: Mapping[str, Log],
    matches: Iterable[Match],
    is_start_cut: Callable[[str, int], bool],
) -> list[int]:
    """Return the new log's first or last line, where a known log has the whole of it.

    `is_start_cut` is asked about a known log and the line of it that would be the whole.
    """
    lines = []
    for key, stretch in matches:
        other = others[key]
        if (
            stretch.line == 1
            and stretch.other_line > 2
            and is_start_cut(key, stretch.other_line - 1)
        ):
            lines.append(0)
        if log["open_size"] and stretch.stop == log["lines"] - 1:
            rest = other["lines"] - stretch.other_stop
            if rest > 1 or (rest and not 0 < other["open_size"] <= log["open_size"]):
                lines.append(stretch.stop)
    return lines


def known_parts(
    log: Log, others: Mapping[str, Log], matches: Iterable[Match], namesakes: Sequence[str]
) -> list[Part]:
    parts = [Part(k, 0, 0) for k in namesakes if others[k]["lines"] == 1 and others[k]["open_size"]]
    for key, stretch in matches:
        other = others[key]
        if stretch.other_line == 1 and stretch.line > 2:
            parts.append(Part(key, 0, stretch.line - 1))
        if other["open_size"] and stretch.other_stop == other["lines"] - 1:
            parts.append(Part(key, stretch.other_stop, stretch.stop))
    return [part for part in parts if part.line < log["lines"]]


def is_part(log: Log, line: int, whole: bytes) -> bool:
    """Say whether a log's first or last line is a part of this text."""
    cuts = [whole[start:] for start in range(1, _LONGEST_ADDRESS)] if line == 0 else []
    wanted = raw_prints(log, line, line + 1)
    if line == log["lines"] - 1 and (size := log["open_size"]):
        cuts.append(whole[:size])
        # After a crash, a file may end in NULs.
        padded = (
            whole[:stop].ljust(size, b"\0") for stop in range(min(len(whole), _LONGEST_TRIED))
        )
        return wanted in map(line_prints, cuts) or wanted in map(line_prints, padded)
    return wanted in map(line_prints, cuts)
