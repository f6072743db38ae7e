"""Finding the start or the end of one log inside another log: overlaps, and truncated lines."""

from collections import defaultdict
from collections.abc import Collection, Iterator, Sequence

from logpp_filters.store.identity.keys import (
    KEY,
    PAGE,
    Excerpt,
    as_bytes,
    day_number,
    day_of,
    numbers,
    pages_on,
    request_of,
)
from logpp_filters.store.identity.matching import are_comparable, new_bag
from logpp_filters.store.identity.rule import LEAST_ANYWHERE, LEAST_JOINING, LEAST_WHOLE, Overlap
from logpp_filters.store.linesets import span
from logpp_filters.store.records import Log, days_of

# A health check may start thousands of logs, or occur thousands of times in one log. These limits
# bound the search for a line.
_MOST_LOGS = 16  # The logs in which it is found.
_MOST_PLACES = 4  # In each log, the first 4 and the last 4 places are kept.


def find_keys(
    wanted: Collection[int], excerpts: Sequence[Excerpt]
) -> dict[int, list[tuple[int, int]]]:
    """Return where each key stands, as the index of an excerpt and a line in it."""
    day_numbers = set(map(day_of, wanted))
    days = {day for day in days_of(e.log for e in excerpts) if day_number(day) in day_numbers}
    bag = new_bag(day_numbers, 8 * len(wanted))
    bag.add(as_bytes(wanted))
    found: defaultdict[int, dict[int, list[int]]] = defaultdict(dict)
    for index, excerpt in enumerate(excerpts):
        for start, keys in map(excerpt.page, pages_on(excerpt.log, days)):
            marks, at = bag.has(keys), -1
            while (at := marks.find(1, at + 1)) >= 0:
                logs = found[numbers(keys[at * KEY : (at + 1) * KEY])[0]]
                if index in logs or len(logs) < _MOST_LOGS:
                    (lines := logs.setdefault(index, [])).append(start + at)
                    del lines[_MOST_PLACES:-_MOST_PLACES]
    return {k: [(i, line) for i, lines in found[k].items() for line in lines] for k in wanted}


def find_overlaps(ranked: Sequence[Excerpt], judged: Collection[int]) -> dict[int, list[Overlap]]:
    """Return the overlaps of each judged excerpt with the longer excerpts.

    `ranked` has the longest excerpt first, and `judged` holds indexes into it.
    """
    overlaps: dict[int, list[Overlap]] = {rank: [] for rank in judged}
    firsts = [excerpt.key(0) for excerpt in ranked]
    places = find_keys(set(firsts), ranked)
    for rank, excerpt in enumerate(ranked):
        for other_rank, line in places[firsts[rank]]:
            other = ranked[other_rank]
            if rank == other_rank or max(rank, other_rank) not in judged:
                continue
            size = min(len(excerpt), len(other) - line)
            if not are_comparable(excerpt.log, other.log) or not _agree(
                excerpt, 0, other, line, size
            ):
                continue
            if rank > other_rank:
                overlaps[rank].append(Overlap(0, size, line in (0, len(other) - size)))
            else:
                overlaps[other_rank].append(Overlap(line, line + size, True))
    return overlaps


def find_cut_lines(logs: Sequence[Log], new: Collection[int]) -> Iterator[tuple[Log, int]]:
    """Yield each log's first or last line that is only a fragment of a line in another log.

    A copy made with `head -c` or `tail -c` has such a fragment, which may still give an event. The
    whole line's text may be gone, so the fragment is matched by its URL and by the lines next to
    it. Two logs are compared only if at least one of them is `new`.
    """
    whole = [Excerpt(log, span(0, log["lines"])) for log in logs if log["lines"] > LEAST_WHOLE]
    ends = [(e, 0, 1) for e in whole] + [(e, len(e) - 1, -1) for e in whole if e.log["open_line"]]
    neighbours = [excerpt.key(line + step) for excerpt, line, step in ends]
    places = find_keys({*neighbours, *(excerpt.key(line) for excerpt, line, _ in ends)}, whole)
    for (excerpt, line, step), neighbour in zip(ends, neighbours, strict=True):
        if any(0 < at < len(whole[index]) - 1 for index, at in places[excerpt.key(line)]):
            continue  # The same text is in the middle of a log, so it is a whole line.
        is_part = _is_cut_at_start if line == 0 else _is_cut_at_end
        for index, other_line in places[neighbour]:
            pair = (excerpt.log, whole[index].log)
            is_due = pair[0] is not pair[1] and any(log["number"] in new for log in pair)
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
    ours, theirs = (len(e) - bool(e.log["open_line"]) for e in (excerpt, other))
    size = _lines_to_compare(ours - 1, theirs - line - 1)
    is_alike = part != whole and request_of(part) == request_of(whole)
    return is_alike and size > 0 and _agree(excerpt, 1, other, line + 1, size)


def _is_cut_at_end(excerpt: Excerpt, other: Excerpt, line: int) -> bool:
    """Say whether the excerpt's open line is the start of this line of the other log."""
    last, ours, theirs = len(excerpt) - 1, excerpt.log["open_line"], other.log["open_line"]
    assert ours
    if line >= len(other) or (line == len(other) - 1 and theirs and theirs["size"] <= ours["size"]):
        return False
    part, whole, size = excerpt.key(last), other.key(line), _lines_to_compare(last, line)
    trait = request_of if ours["has_whole_url"] else day_of
    is_alike = part != whole and trait(part) == trait(whole)
    return is_alike and size > 0 and _agree(excerpt, last - size, other, line - size, size)


def _lines_to_compare(ours: int, theirs: int) -> int:
    """Return how many lines next to a fragment must agree, given how many each log has there.

    The limits are the same as for a copy, in rule.py. 0 means that there are too few lines to tell.
    """
    size = min(ours, theirs, LEAST_ANYWHERE)
    return size if size >= (LEAST_WHOLE if ours <= theirs else LEAST_JOINING) else 0


def _agree(excerpt: Excerpt, start: int, other: Excerpt, other_start: int, size: int) -> bool:
    for done in range(0, size, PAGE):
        ours, theirs, step = start + done, other_start + done, min(PAGE, size - done)
        if excerpt.read(ours, ours + step) != other.read(theirs, theirs + step):
            return False
    return True
