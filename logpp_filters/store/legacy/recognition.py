"""Giving the lines of old logs their true keys, from logs that are read now.

From then on, the rule for copies can match the old lines with the new lines.
"""

import os
import re
from collections import Counter, defaultdict
from collections.abc import Collection, Iterable, Iterator, Sequence
from itertools import compress

from logpp_filters.store.events.reading import Reading
from logpp_filters.store.identity.keys import (
    KEY,
    PAGE,
    PRINT_BITS,
    KeyWriter,
    as_bytes,
    day_number,
    day_of,
    numbers,
    read_page,
    whole,
)
from logpp_filters.store.identity.matching import new_bag
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.legacy.provisional import PLAIN_PLANES
from logpp_filters.store.linesets import NO_LINES, Collector, loaded, of_mask, span, stored
from logpp_filters.store.records import Log, days_of, is_forgotten, lines_of

_RISK = 0.01  # The accepted chance, for a day, of mistaking a line for another with the same print.


def recognized(book: Book, readings: Sequence[Reading], scratch: str) -> Book:
    """Return the book with the true keys that these readings give. New keys go in `scratch`."""
    days = days_of(reading.log for reading in readings)
    olds = {log.number: log for log in book.logs_on(days) if log.legacy is not None}
    by_start: defaultdict[object, list[int]] = defaultdict(list)
    for number, old in olds.items():
        by_start[old.text if _is_of_format_1(old) else _first_print(old)].append(number)
    done, hashes = [], dict(book.head.legacy["text_hashes"])
    for reading in readings:
        for text, (events, lines) in reading.watched.get("starts", {}).items():
            for number in olds.keys() & by_start[text]:
                is_whole = lines == reading.text_lines
                done.append(_with_text(olds.pop(number), reading, events, is_whole, scratch))
                hashes.pop(text, None)
        for number in olds.keys() & by_start[_first_print(reading.log)]:
            if _starts_with_prints(reading.log, olds[number]):
                old = olds.pop(number)
                done.append(_with_keys(old, reading.log, old.lines, scratch))
    done += _with_single_lines(
        [old for old in olds.values() if not _is_of_format_1(old)], readings, scratch
    )
    return book.with_logs(done).with_head(legacy={**book.head.legacy, "text_hashes": hashes})


def _is_of_format_1(log: Log) -> bool:
    return bool(log.legacy and log.legacy.get("text_hashes"))


def _is_provisional(key: int) -> bool:
    return day_of(key) % 32 == 0  # It is day 0 of a month.


def _first_print(log: Log) -> int | None:
    return whole(log).key(0) & PRINT_BITS if log.lines else None


def _prints(keys: bytes) -> bytes:
    """Return keys that have nothing but their prints."""
    prints = bytearray(len(keys))
    for byte in range(4):
        prints[byte::KEY] = keys[byte::KEY]
    return bytes(prints)


def _starts_with_prints(log: Log, old: Log) -> bool:
    if not 0 < old.lines <= log.lines:
        return False
    pages = ((read_page(old, n), read_page(log, n)) for n in range(len(old.keys["page_ends"])))
    return all(_prints(theirs[: len(ours)]) == _prints(ours) for ours, theirs in pages)


def _with_keys(old: Log, log: Log, lines: int, scratch: str) -> Log:
    """Give the old log the keys of the first `lines` lines of the new log."""
    keys = log.keys
    if lines < log.lines:
        writer = _writer(scratch)
        for start in range(0, lines, PAGE):
            days = [day for day, pages in keys["pages"].items() if start // PAGE in pages]
            writer.add(whole(log).read(start, min(lines, start + PAGE)), days)
        keys = writer.finish()
    else:
        old = old._replace(latest_time=log.latest_time, open_line=log.open_line)
    keys = {**keys, "pages": {day: [] for day in old.keys["pages"]} | keys["pages"]}
    return old._replace(keys=keys, lines=lines, first_time=log.first_time, legacy=None)


def _with_text(old: Log, reading: Reading, events: int, is_whole: bool, scratch: str) -> Log:
    """Give keys to a log of format 1 that the new text starts with, and number its lines anew."""
    every, pieces = span(0, events), []
    for piece in old.pieces:
        lines = lines_of(own for own in reading.pieces if own.month == piece.month)
        pieces.append(piece._replace(lines=stored(every & lines)))
    return _with_keys(old, reading.log, events, scratch)._replace(
        text=reading.log.text if is_whole else old.text,
        forgotten=stored(every) if is_forgotten(old) else NO_LINES,
        replaced=NO_LINES,
        pieces=tuple(pieces),
    )


class _TrueKeys:
    """One day's keys, by their prints. Among millions of lines, some share a print by chance."""

    def __init__(self, day: str) -> None:
        self._day = day_number(day)
        self.by_print: dict[int, int] = {}
        self._sharing: dict[int, list[int]] = {}
        self._taken = Counter[tuple[int, int]]()

    def add(self, keys: Iterable[int]) -> None:
        for key in keys:
            if day_of(key) == self._day:
                first = self.by_print.setdefault(key & PRINT_BITS, key)
                if first != key and key not in self._sharing.setdefault(key & PRINT_BITS, [first]):
                    self._sharing[key & PRINT_BITS].append(key)

    def take(self, line_print: int, log: int) -> int:
        """The lines of one log that share a print get the keys with that print in turn."""
        if not (keys := self._sharing.get(line_print)):
            return self.by_print[line_print]
        self._taken[log, line_print] += 1
        return keys[(self._taken[log, line_print] - 1) % len(keys)]


def _with_single_lines(
    olds: Sequence[Log], readings: Sequence[Reading], scratch: str
) -> Iterator[Log]:
    """Give true keys to old lines that match new lines by print. Yield the changed logs.

    Two prints can agree by chance, so a line matches only if the lines next to it match too.
    """
    pages: defaultdict[int, dict[int, bytes]] = defaultdict(dict)  # The changed pages, by log.
    times = {log.number: log.latest_time for log in olds}
    ours, theirs = _by_day(olds), _by_day(reading.log for reading in readings)
    latest = {whole(r.log).key(r.latest_line): r.log for r in readings if r.log.lines}
    for day in sorted(ours.keys() & theirs.keys()):
        size = sum(min(PAGE, log.lines) for log, _ in (*ours[day], *theirs[day]))
        least = next(n for n in range(1, 99) if size * (size / PRINT_BITS) ** n < _RISK or n == 98)
        old_prints, true_keys, sure = new_bag([0], size // 2), _TrueKeys(day), set[int]()
        for log, number in ours[day]:
            old_prints.add(_prints(read_page(log, number)))
        for log, number in theirs[day]:
            keys = read_page(log, number)
            if 1 in (marks := old_prints.has(_prints(keys))):
                true_keys.add(compress(numbers(keys), marks))
                sure.update(compress(numbers(_prints(keys)), _consecutive(marks, least)))
        for log, number in ours[day] if true_keys.by_print else ():
            before = pages[log.number].get(number) or read_page(log, number)
            own, prints = numbers(before), numbers(_prints(before))
            marks = bytes(map(true_keys.by_print.__contains__, prints))
            consecutive = _consecutive(marks, least)
            for line in compress(range(len(own)), marks):
                if (consecutive[line] or prints[line] in sure) and _is_provisional(own[line]):
                    own[line] = key = true_keys.take(prints[line], log.number)
                    if key in latest:
                        times[log.number] = max(times[log.number], latest[key].latest_time)
            if as_bytes(own) != before:
                pages[log.number][number] = as_bytes(own)
    eventless = {own for reading in readings for own in reading.watched.get("eventless", ())}
    for log in (log for log in olds if pages[log.number]):
        alike = (new.latest_time for new in latest.values() if new.days == log.days)
        log = log._replace(latest_time=max([times[log.number], *alike]))
        yield _with_pages(log, pages[log.number], eventless, scratch)


def _by_day(logs: Iterable[Log]) -> dict[str, list[tuple[Log, int]]]:
    pages: defaultdict[str, list[tuple[Log, int]]] = defaultdict(list)
    for log in logs:
        for day, own in log.keys["pages"].items():
            pages[day] += [(log, number) for number in own]
    return pages


def _consecutive(marks: bytes, least: int) -> bytes:
    """Keep only the ones that stand `least` or more in a row, or that fill their whole page."""
    short = rb"(?<!\x01)\x01{1,%d}(?!\x01)" % (least - 1)
    return (
        re.sub(short, lambda run: bytes(len(run[0])), marks) if 0 in marks and least > 1 else marks
    )


def _writer(scratch: str, *plain_planes: int) -> KeyWriter:
    os.makedirs(scratch, exist_ok=True)
    return KeyWriter(f"{scratch}/{os.urandom(8).hex()}.keys", *plain_planes)


def _with_pages(log: Log, pages: dict[int, bytes], eventless: Collection[int], scratch: str) -> Log:
    """Write the changed pages. Lines that prove to give no event are taken out of the log."""
    writer, void = _writer(scratch, PLAIN_PLANES), Collector()
    has_doubtful_lines = log.lines > sum(log.days.values())
    for number in range(len(log.keys["page_ends"])):
        writer.add(keys := pages.get(number) or read_page(log, number), ())
        if has_doubtful_lines and eventless:
            marks = (
                key & PRINT_BITS in eventless and _is_provisional(key) for key in numbers(keys)
            )
            void.add(number * PAGE, of_mask(bytes(marks)))
    pieces = (
        piece if piece.frames else piece._replace(lines=stored(loaded(piece.lines) & ~void.lines()))
        for piece in log.pieces
    )
    return log._replace(
        keys={**writer.finish(), "pages": log.keys["pages"]},
        replaced=stored(loaded(log.replaced) | void.lines()),
        pieces=tuple(pieces),
    )
