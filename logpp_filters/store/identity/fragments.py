"""Finding a log's first or last line that is only a fragment of a line in another log."""

from collections.abc import Collection, Iterator, Sequence

from logpp_filters.store.identity.copies import FEW, LEAST_JOINING, LEAST_LONG
from logpp_filters.store.identity.keys import Excerpt, day_of, request_of
from logpp_filters.store.identity.matching import agree, are_comparable, find_keys
from logpp_filters.store.records import Log, every_line

_LEAST_WHOLE = 2  # As for a copy that is a whole log.


def find_cut_lines(logs: Sequence[Log], new: Collection[int]) -> Iterator[tuple[Log, int]]:
    """Yield each such line, with its log.

    A copy made with `head -c` or `tail -c` has such a fragment, which may still give an event. The
    whole line's text may be gone, so the fragment is matched by its URL and by the lines next to
    it. Two logs are compared only if at least one of them is `new`.
    """
    whole = [Excerpt(log, every_line(log)) for log in logs if log.lines > _LEAST_WHOLE]
    ends = [(e, 0, 1) for e in whole] + [(e, len(e) - 1, -1) for e in whole if e.log.open_line]
    neighbours = [excerpt.key(line + step) for excerpt, line, step in ends]
    places = find_keys({*neighbours, *(excerpt.key(line) for excerpt, line, _ in ends)}, whole)
    for (excerpt, line, step), neighbour in zip(ends, neighbours, strict=True):
        if any(0 < at < len(whole[index]) - 1 for index, at in places[excerpt.key(line)]):
            continue  # The same text is in the middle of a log, so it is a whole line.
        is_part = _is_cut_at_start if line == 0 else _is_cut_at_end
        for index, other_line in places[neighbour]:
            pair = (excerpt.log, whole[index].log)
            is_due = pair[0] is not pair[1] and any(log.number in new for log in pair)
            if (
                is_due
                and are_comparable(*pair)
                and is_part(excerpt, whole[index], other_line - step)
            ):
                yield excerpt.log, line
                break


def _is_cut_at_start(excerpt: Excerpt, other: Excerpt, line: int) -> bool:
    """Say whether the excerpt's first line is the end of this line of the other log."""
    if line < 1:  # If both lines are first lines, either could be the fragment.
        return False
    part, whole = excerpt.key(0), other.key(line)
    ours, theirs = (len(e) - bool(e.log.open_line) for e in (excerpt, other))
    size = _lines_to_compare(ours - 1, theirs - line - 1)
    is_alike = part != whole and request_of(part) == request_of(whole)
    # Unlike an open line, a first line shows no sign of a cut. So a few health checks are no proof.
    return is_alike and size > FEW and agree(excerpt, 1, other, line + 1, size)


def _is_cut_at_end(excerpt: Excerpt, other: Excerpt, line: int) -> bool:
    """Say whether the excerpt's open line is the start of this line of the other log."""
    last, ours, theirs = len(excerpt) - 1, excerpt.log.open_line, other.log.open_line
    assert ours
    if line >= len(other) or (line == len(other) - 1 and theirs and theirs["size"] <= ours["size"]):
        return False
    part, whole, size = excerpt.key(last), other.key(line), _lines_to_compare(last, line)
    trait = request_of if ours["has_whole_url"] else day_of
    is_alike = part != whole and trait(part) == trait(whole)
    return is_alike and size > 0 and agree(excerpt, last - size, other, line - size, size)


def _lines_to_compare(ours: int, theirs: int) -> int:
    """Return how many lines next to a fragment must agree, given how many each log has there.

    The limits are the same as for a copy, in copies.py. 0 means there are too few lines to tell.
    """
    size = min(ours, theirs, LEAST_LONG)
    return size if size >= (_LEAST_WHOLE if ours <= theirs else LEAST_JOINING) else 0
