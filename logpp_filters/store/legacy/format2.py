"""Converting the book of format 2 to today's format.

In format 2 each known line had an id, which was the same in every log that had the line. A month's
pieces held ids and belonged to no log. Today a piece belongs to a log, so each old piece is given
to a log that has all its lines.
"""

from bisect import bisect_right
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from logpp_filters.store.events.reading import parser_hash
from logpp_filters.store.files import File
from logpp_filters.store.ledger.book import Book, LogFile, numbered, reference
from logpp_filters.store.legacy import spans
from logpp_filters.store.legacy.spans import Ranges
from logpp_filters.store.linesets import NO_LINES, span, stored
from logpp_filters.store.records import Keys, Log, OpenLine, Piece

Record = Mapping[str, Any]
PROCESSED_NUMBER = 1  # For the processed files that are there at the migration.
_NO_FILE = File(path="", size=0, checksum="", inline="")


class Segment(NamedTuple):
    """`length` lines from `line` have the ids of a piece's or a log's lines from `other_line`."""

    line: int
    other_line: int
    length: int


class Holding(NamedTuple):
    """The lines of a log that a piece has."""

    month: str
    piece: Record
    segments: list[Segment]
    owned: Piece | None  # Today's record of the piece, if it belongs to this log.


@dataclass
class OldLog:
    record: Record
    log: Log  # Until provisional.py has made keys, its sets of lines are only estimates of size.
    prints: list[tuple[File, Segment]]  # Where its lines' prints are.
    holdings: list[Holding] = field(default_factory=list)
    copies: Ranges = ()  # The lines that a longer log has too.

    def with_pieces(self) -> Log:
        return self.log._replace(pieces=tuple(own.owned for own in self.holdings if own.owned))


def enter(old_book: Record, book: Book) -> tuple[Book, list[OldLog]]:
    """Put all that format 2 recorded in an empty book."""
    olds = {key: _old_log(key, record, old_book) for key, record in old_book["logs"].items()}
    _find_copies(list(olds.values()))
    by_month: defaultdict[str, list[OldLog]] = defaultdict(list)
    for old in olds.values():
        for month in {day[:7] for day in old.record["places"]}:
            by_month[month].append(old)
    every, log_format = list(olds.values()), old_book.get("log_format")
    for month, pieces in old_book["pieces"].items():
        every += _share_out(month, pieces, by_month[month], log_format or ())
    for number, old in enumerate(every, 1):
        old.log = numbered(old.log, number)
    files = {}
    for name, entry in old_book["names"].items():
        held = None if entry["empty"] else olds.get(entry["log"])
        # A log with no prints must be read once more, while it is there.
        stamp = "" if held and not held.prints else entry["stamp"]
        files[name] = LogFile(stamp=stamp, log=reference(held.log) if held else None)
    hashes = {old.log.text: (old.log.legacy or {}).get("text_hashes") for old in olds.values()}
    book = book.with_logs(old.with_pieces() for old in every).with_head(
        files=files,
        failed=old_book["failed"],
        archives=old_book.get("archives", {}),
        told_empty=old_book["told_empty"],
        left_out=_left_out(every),
        suffix_list=old_book["suffix_list"],
        log_format=log_format,
        legacy={
            "text_hashes": {text: own for text, own in hashes.items() if own},
            "has_doubtful_lines": False,  # The keys will tell.
        },
    )
    return book, every


def month_lines(record: Record) -> dict[str, Ranges]:
    """Return the lines among which each month's events lie."""
    months: defaultdict[str, list[Sequence[int]]] = defaultdict(list)
    for day, lines in sorted(record["places"].items()):
        months[day[:7]] += lines
    return {month: spans.union(lines) for month, lines in months.items()}


def _left_out(olds: Sequence[OldLog]) -> dict[str, int]:
    """Estimate for each month how many events of its logs it lacks, without reading any keys."""
    lacking: defaultdict[str, int] = defaultdict(int)
    for old in olds:
        passed = spans.union([*old.copies, *old.record["withheld"]])
        for month, lines in month_lines(old.record).items():
            own = (
                s for holding in old.holdings if holding.month == month for s in holding.segments
            )
            held = spans.union([*passed, *((s.line, s.line + s.length) for s in own)])
            known = spans.common(lines, spans.lines_of(old.record["spans"]))
            events = sum(n for day, n in old.record["days"].items() if day.startswith(month))
            lacking[f"{month}-00"] += min(events, spans.size(spans.minus(known, held)))
    return {day: lines for day, lines in lacking.items() if lines}


def _old_log(key: str, record: Record, old_book: Record) -> OldLog:
    prints, events = record["prints"], sum(record["days"].values())
    keys = Keys(file=prints or _NO_FILE, page_ends=[], pages={day: [] for day in record["days"]})
    owners, open_size = old_book["names"], record["open_size"]
    is_forgotten = spans.size(record["withheld"]) >= record["lines"]
    log = Log(
        prints["checksum"] if prints else key,
        events,
        keys,
        record["days"],
        names={n: int(n in owners and owners[n]["log"] == key) for n in record["names"]},
        latest_time=max(record["days"], default=""),  # The event itself is not earlier.
        open_line=OpenLine(size=open_size, has_whole_url=False) if open_size else None,
        rejected=sum(record["rejected"].values()),
        rejects_path=record["rejects_path"],
        salvaged=record["salvaged"],
        forgotten=stored(span(0, events)) if is_forgotten else NO_LINES,
        legacy={} if prints else {"text_hashes": record.get("text_hashes")},
    )
    return OldLog(record, log, [(prints, Segment(0, 0, record["lines"]))] if prints else [])


def _find_copies(olds: Sequence[OldLog]) -> None:
    """Mark the copies. Of the lines that share an id, only the first in the longest log counts."""
    ranked, every = sorted(olds, key=lambda old: -old.log.lines), []
    for rank, old in enumerate(ranked):
        counted = spans.minus([[0, old.record["lines"]]], old.record["withheld"])
        every += [(s.first_id, rank, s) for s in spans.at_lines(old.record["spans"], counted)]
    groups: list[list[tuple[int, spans.Span]]] = []  # Of the spans whose ids overlap.
    end = 0
    for first_id, rank, own in sorted(every):
        if first_id >= end:
            groups.append([])
        groups[-1].append((rank, own))
        end = max(end, first_id + own.length)
    copies: defaultdict[int, list[Sequence[int]]] = defaultdict(list)
    for group in groups:
        seen: Ranges = []
        for rank, (line, first_id, length) in sorted(group):
            shared = spans.within(seen, first_id, first_id + length)
            copies[rank] += [
                (line + start - first_id, line + stop - first_id) for start, stop in shared
            ]
            seen = spans.union([*seen, (first_id, first_id + length)])
    for rank, old in enumerate(ranked):
        old.copies = spans.union(copies[rank])
        old.log = old.log._replace(
            copies=stored(span(0, min(old.log.lines, spans.size(old.copies))))
        )


def _share_out(
    month: str, pieces: Sequence[Record], olds: Sequence[OldLog], log_format: Sequence[str]
) -> Iterator[OldLog]:
    """Give each piece to a log that has all its lines. If no log has, yield a stand-in log."""
    ids = sorted((i, n, line, k) for k, piece in enumerate(pieces) for line, i, n in piece["spans"])
    found: list[dict[int, list[Segment]]] = [defaultdict(list) for _ in pieces]
    for index, old in enumerate(olds):
        for line, first_id, length in old.record["spans"]:
            at = max(0, bisect_right(ids, (first_id,)) - 1)
            while at < len(ids) and ids[at][0] < first_id + length:
                other_id, other_length, other_line, number = ids[at]
                low, high = max(first_id, other_id), min(first_id + length, other_id + other_length)
                if low < high:
                    segment = Segment(
                        line + low - first_id, other_line + low - other_id, high - low
                    )
                    found[number][index].append(segment)
                at += 1
    start = 0
    for piece, holders in zip(pieces, found, strict=True):
        owned = _piece(month, piece, start, log_format) if piece["days"] else None
        start += piece["size"]
        owner = next((index for index, own in holders.items() if _has_in_order(own, piece)), None)
        for index, segments in holders.items():
            olds[index].holdings.append(
                Holding(month, piece, segments, owned if index == owner else None)
            )
        if owned and owner is None:
            yield _stand_in(owned, piece, [(olds[index], own) for index, own in holders.items()])


def _has_in_order(segments: Sequence[Segment], piece: Record) -> bool:
    lines = [(s.other_line, s.other_line + s.length) for s in sorted(segments)]
    size = spans.size(spans.lines_of(piece["spans"]))
    return lines == sorted(lines) and spans.size(lines) == spans.size(spans.union(lines)) == size


def _stand_in(
    owned: Piece, piece: Record, holders: Sequence[tuple[OldLog, list[Segment]]]
) -> OldLog:
    lines = spans.lines_of(piece["spans"])
    places = dict.fromkeys(piece["days"], lines)
    record = {
        "lines": lines[-1][1],
        "spans": piece["spans"],
        "days": piece["days"],
        "places": places,
    }
    keys = Keys(file=_NO_FILE, page_ends=[], pages={day: [] for day in places})
    events = sum(piece["days"].values())
    log = Log(
        piece["events_hash"], events, keys, piece["days"], names={"": 0}, retired=True, legacy={}
    )
    prints = [
        (file, Segment(segment.other_line, segment.line, segment.length))
        for old, segments in holders
        for file, _ in old.prints
        for segment in segments
    ]
    own = [Segment(start, start, stop - start) for start, stop in lines]
    return OldLog(
        {**record, "withheld": []}, log, prints, [Holding(owned.month, piece, own, owned)]
    )


def _piece(month: str, old: Record, start: int, log_format: Sequence[str]) -> Piece:
    has_frames = old["frames"] is not None  # Without them, release 1.0 counted it.
    # An open line's event starts with 1 for a success, and 2 for a failure.
    event = old.get("event")
    return Piece(
        month=month,
        lines=NO_LINES,
        days=old["days"],
        suffix_list=old["suffix_list"],
        parser=parser_hash(old["suffix_list"], log_format, 2 if has_frames else 1),
        outcomes=has_frames,
        client_lists=None,
        frames=old["frames"],
        processed=PROCESSED_NUMBER if old["size"] else 0,
        start=start,
        size=old["size"],
        checksum=old["checksum"],
        event=event and f"{int(event[0]) - 1}{event[1:]}",
    )
