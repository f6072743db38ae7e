"""The rule for copies: which lines of a log do not count, as longer logs have them too.

The same text in two files is either one request that was copied, or two requests that look alike,
as when a monitor asks two servers in the same second. A line is repeated if its text stands in a
longer log, or earlier in its own. A stretch of repeated lines is a copy if it is too well placed,
or too long and varied, to be a monitor's. All other lines count, repeated or not.

`find_copies` is the rule, for one log. `judge` applies it to the book.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence, Set
from enum import Enum
from itertools import compress
from typing import NamedTuple, TypeAlias

from logpp_filters.store.identity.keys import PAGE, Excerpt, url_of
from logpp_filters.store.identity.matching import Overlap, find_origins, find_overlaps, label_of
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.linesets import Lines, Masks, loaded, of_mask, of_ranges, spread, stored
from logpp_filters.store.records import Log, days_of, is_current, listed, taking_part
from logpp_filters.store.settings import FILE
from logpp_filters.streams.errors import plural

# The different lines of a copy that ends one log and starts the other. Fewer may be health checks.
LEAST_JOINING = 4
# The different lines of a copy anywhere else. Logstash sends batches of 125 lines, and may send one
# twice. A monitor's round may be longer than this, but it comes again and again.
LEAST_LONG = 100
# So many URLs may all be health checks, and a quiet server may log nothing else all night long. So
# many repeated lines in a row may be chance.
FEW = 8
# An edited copy has at least this many unchanged lines for each edited line. With more edits, it
# looks like the log of a second server.
UNEDITED_PER_EDIT = 9

Stretch: TypeAlias = tuple[int, int]  # Its first line, and the line after its last.
_AS_ONES = b"\0" + b"\1" * 255
# The run warns if over this fraction of a log is repeated in other logs and still counts.
_DOUBTFUL = 0.01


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


def find_copies(text: Excerpt, repeated: bytes, overlaps: Sequence[Overlap]) -> list[Copy]:
    """Return the stretches of a log that do not count. They may overlap each other.

    `repeated` has a byte for each line, which is 0 if the line is not repeated.
    """
    size = len(text)
    # One line over and over may be one client that repeats a request.
    can_be_whole = size == 1 or _has_variety(text, [(0, size)], lines=2)
    if any(o.stop - o.start == size and (o.is_at_its_end or can_be_whole) for o in overlaps):
        return [Copy(0, size, Reason.PART)]
    if 0 not in repeated and can_be_whole:
        return [Copy(0, size, Reason.WHOLE)]
    copies = [
        Copy(start, stop, Reason.JOINING)
        for start, stop, _ in overlaps
        if _has_variety(text, [(start, stop)], LEAST_JOINING)
    ]
    if repeated == bytes(size):
        return copies

    ones = repeated.translate(_AS_ONES)
    stretches = list(_stretches(ones, shortest=FEW + 1))
    rounds = _rounds(text, stretches)
    monitored = {url for urls, own in rounds.items() if len(own) > FEW for url in urls}
    stretches = sorted(set(stretches).difference(*rounds.values()))
    for stretch in stretches:
        if is_long_and_varied(text, [stretch], monitored):
            copies.append(Copy(*stretch, Reason.LONG))
    for start, stop in _joined_across_edits(ones, stretches):
        edits = ones.count(0, start, stop)
        if 0 < edits * UNEDITED_PER_EDIT <= stop - start - edits:
            parts = list(_stretches(ones, 1, start, stop))
            least = 1 if stop - start == size else LEAST_LONG
            if _has_variety(text, parts, least, FEW + 1, monitored):
                copies += [Copy(*part, Reason.EDITED) for part in parts]
    return copies


def is_long_and_varied(
    text: Excerpt, stretches: Sequence[Stretch] = (), monitored: Set[int] = frozenset()
) -> bool:
    """Say whether these stretches, or else all the lines, are too many and varied to be chance."""
    return _has_variety(text, stretches or [(0, len(text))], LEAST_LONG, FEW + 1, monitored)


def has_many_urls(text: Excerpt) -> bool:
    return _has_variety(text, [(0, len(text))], lines=1, urls=FEW + 1)


def _has_variety(
    text: Excerpt,
    stretches: Iterable[Stretch],
    lines: int,
    urls: int = 1,
    ignored: Set[int] = frozenset(),
) -> bool:
    """Say whether the stretches have at least so many different lines, and different URLs."""
    seen_lines, seen_urls = set[int](), set[int]()
    for keys in _in_steps(text, stretches):
        if len(seen_lines) < lines:
            seen_lines.update(keys)
        seen_urls |= set(map(url_of, keys)) - ignored
        if len(seen_lines) >= lines and len(seen_urls) >= urls:
            return True
    return False


def _rounds(text: Excerpt, stretches: Iterable[Stretch]) -> dict[tuple[int, ...], list[Stretch]]:
    """Find a monitor's rounds: stretches with the same URLs in the same order, in other text.

    Return the stretches of each such list of URLs.
    """
    found: defaultdict[tuple[int, ...], list[Stretch]] = defaultdict(list)
    first_lines: defaultdict[tuple[int, ...], set[int]] = defaultdict(set)
    for stretch in stretches:
        if urls := _urls_of_a_round(text, stretch):
            found[urls].append(stretch)
            first_lines[urls].update(text.keys(stretch[0], stretch[0] + 1))
    return {urls: own for urls, own in found.items() if len(first_lines[urls]) > 1}


def _urls_of_a_round(text: Excerpt, stretch: Stretch) -> tuple[int, ...] | None:
    """A round asks for most of its URLs only once. Return None for any other stretch."""
    lines, urls = dict[int, None](), set[int]()
    for keys in _in_steps(text, [stretch]):
        lines.update(dict.fromkeys(keys))
        urls.update(map(url_of, keys))
        if len(lines) >= 2 * len(urls):
            return None
    return tuple(map(url_of, lines))


def _joined_across_edits(ones: bytes, stretches: Iterable[Stretch]) -> list[Stretch]:
    """Join the stretches that have fewer unrepeated lines between them than a long copy has.

    The log's start and its end are joined in if only a few lines there are unrepeated.
    """
    joined: list[Stretch] = []
    for start, stop in stretches:
        if joined and ones.count(0, joined[-1][1], start) < LEAST_LONG:
            joined[-1] = (joined[-1][0], stop)
        else:
            joined.append((start, stop))
    if joined and ones.count(0, 0, joined[0][0]) <= FEW:
        joined[0] = (0, joined[0][1])
    if joined and ones.count(0, joined[-1][1]) <= FEW:
        joined[-1] = (joined[-1][0], len(ones))
    return joined


def _stretches(
    ones: bytes, shortest: int, start: int = 0, end: int | None = None
) -> Iterator[Stretch]:
    """Yield the stretches of ones that begin between `start` and `end`."""
    while (start := ones.find(b"\1" * shortest, start, end)) >= 0:
        stop = ones.find(0, start)
        if stop < 0:
            stop = len(ones)
        yield start, stop
        start = stop


def _in_steps(text: Excerpt, stretches: Iterable[Stretch]) -> Iterator[Sequence[int]]:
    """Yield a few keys at a time, as the answer mostly comes long before a stretch ends."""
    for start, stop in stretches:
        for at in range(start, stop, LEAST_LONG):
            yield text.keys(at, min(stop, at + LEAST_LONG))


class Verdict(NamedTuple):
    log: Log
    gained: int  # How many lines have become copies.
    reason: Reason | None  # Why the log's first copy is a copy.
    doubtful: int  # How many lines count though other logs have them too. 0 if too few to warn of.


def judge(book: Book, changed: Sequence[Log], budget: int) -> tuple[Book, list[Verdict]]:
    """Decide which lines are copies, in the changed logs and in the shorter logs of their days.

    There is a verdict for each log whose copies have changed, or that is doubtful.
    """
    judged = _affected(book, changed)
    days = days_of(judged.values())
    near = {log.number: log for log in book.logs_on(days)}
    excerpts = (Excerpt(log, taking_part(log)) for log in near.values())
    ranked = sorted(filter(len, excerpts), key=lambda e: (-len(e), e.log.text, e.log.number))
    ranks = {e.log.number: rank for rank, e in enumerate(ranked) if e.log.number in judged}
    origins, overlaps = find_origins(ranked, days, budget), find_overlaps(ranked, {*ranks.values()})
    verdicts, changed_numbers = [], {log.number for log in changed}
    for number, log in sorted(judged.items()):  # An original comes before its masked version.
        before, copies, reason, doubtful = loaded(log.copies), 0, None, 0
        if (rank := ranks.get(number)) is not None:
            excerpt, among = ranked[rank], taking_part(log)
            labels = origins[rank].as_bytes(len(excerpt))
            found = find_copies(excerpt, labels, overlaps[rank])
            by_rule = of_ranges(copy[:2] for copy in found)
            copies, reason = spread(by_rule, among), found[0].reason if found else None
            if log.settled:
                copies |= loaded(log.settled) & spread(of_mask(labels), among)
            if original := near.get(log.original):
                copies |= loaded(original.copies) & among
            if not log.doubted:
                doubtful = _doubtful(excerpt, labels, label_of(rank), by_rule)
            # An extract stops being a copy when one of the logs that it came from loses lines.
            if before & ~copies and number not in changed_numbers:
                freed = before & ~copies & spread(of_mask(labels), among)
                doubtful = max(doubtful, freed.bit_count())
        if copies != before or doubtful:
            doubted = log.doubted or (bool(doubtful) and is_current(log))
            log = near[number] = log._replace(copies=stored(copies), doubted=doubted)
            verdicts.append(Verdict(log, (copies & ~before).bit_count(), reason, doubtful))
    return book.with_logs(verdict.log for verdict in verdicts), verdicts


def tell_of_copies(verdicts: Sequence[Verdict], new: Sequence[Log]) -> list[str]:
    """Return the messages about copies, and about repeated lines that still count."""
    new_names, notes = {name for log in new for name in log.names}, []
    verdicts = [verdict for verdict in verdicts if is_current(verdict.log)]

    def was_only_cut(verdict: Verdict) -> bool:
        return verdict.reason is Reason.PART and not new_names.isdisjoint(verdict.log.names)

    if copies := [verdict for verdict in verdicts if verdict.gained and not was_only_cut(verdict)]:
        lines, reason = sum(verdict.gained for verdict in copies), copies[0].reason
        why = f", as {reason.value}" if reason and len(copies) == 1 else ""
        logs = listed([verdict.log for verdict in copies])
        notes.append(f"{logs}: took {plural(lines, 'line')} for copies{why}")
    if doubts := [verdict for verdict in verdicts if verdict.doubtful]:
        notes.append(
            f"{listed([verdict.log for verdict in doubts])}: warning: "
            f"{plural(sum(verdict.doubtful for verdict in doubts), 'line')} stand in other logs "
            f"too and still count; if the logs are of two servers, name those as `sources` in "
            f"{FILE}, and if one log repeats the other, withdraw it with logpp forget"
        )
    return notes


def _affected(book: Book, changed: Sequence[Log]) -> Mapping[int, Log]:
    """Return the logs to judge again. A log is compared only with longer logs, so a change
    cannot affect a log that is longer than the changed log."""
    longest: dict[str, int] = {}
    for log in changed:
        for day in log.keys["pages"]:
            longest[day] = max(longest.get(day, 0), log.lines)
    logs = {log.number: log for log in changed}
    for log in book.logs_on(longest):
        if taking_part(log).bit_count() <= max(longest.get(day, 0) for day in log.keys["pages"]):
            logs[log.number] = log
    near = book.logs_on(days_of(logs.values()))
    return logs | {log.number: log for log in near if log.original in logs}


def _doubtful(excerpt: Excerpt, origins: bytes, own_label: int, copies: Lines) -> int:
    """Return how many lines count though other logs have them too, or 0 if too few to warn of.

    The most frequent URLs among these lines may be a monitor's, so they cause no warning.
    """
    bar = _DOUBTFUL * len(excerpt)
    if origins == bytes(len(origins)):
        return 0
    if len(origins) - origins.count(0) - copies.bit_count() <= bar:
        return 0
    masks = Masks(of_mask(origins.replace(bytes([own_label]), b"\0")) & ~copies)
    urls = Counter[int]()
    for start in range(0, len(excerpt), PAGE):
        if 1 in (mask := masks.mask(start, PAGE)):
            urls.update(map(url_of, compress(excerpt.keys(start, start + PAGE), mask)))
    unmonitored = urls.total() - sum(count for _, count in urls.most_common(FEW))
    return urls.total() if unmonitored > bar else 0
