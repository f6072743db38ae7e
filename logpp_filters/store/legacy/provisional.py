"""Provisional keys, for the logs of format 2.

Format 2 kept only a print and an id for each line. A provisional key has the print, the id's last
16 bits in place of the URL, and day 0 of the line's month. So two old lines have the same key if
they had the same id. No new line matches an old line until recognition.py has found its true key.
"""

import struct
from array import array
from collections.abc import Iterable, Iterator, Sequence
from itertools import compress
from typing import NamedTuple

from logpp_filters.store.events.pieces import frame
from logpp_filters.store.files import File, read_part, read_whole, unpacked, written
from logpp_filters.store.identity.keys import KEY, PAGE, KeyWriter, as_bytes, day_number, numbers
from logpp_filters.store.legacy import spans
from logpp_filters.store.legacy.format2 import Holding, OldLog, month_lines
from logpp_filters.store.legacy.spans import Ranges
from logpp_filters.store.linesets import Lines, Stored, of_mask, of_ranges, picked, stored
from logpp_filters.store.records import Log, Piece

PLAIN_PLANES = 4  # Only the prints do not shrink.
_OLD_FRAME = struct.Struct("<QII")  # First line, size of the member, size of the fates.
_FAILED = bytes.maketrans(b"\1\2", b"\0\1"), b"\0"
_IDS = as_bytes(range(1 << 16)) * 2


class _Months(NamedTuple):
    """The month of each line of a log that gave an event."""

    of_line: "array[int]"  # The number of the month's day 0, or 0 for a line with no event.
    days: set[str]

    def claim(self, month: str, start: int, marks: bytes) -> None:
        """Give the month to each line from `start` on that `marks` selects and that has none."""
        self.days.add(day := f"{month}-00")
        number, before = day_number(day) or 1, self.of_line[start : start + len(marks)]
        if 0 not in marks and before.count(0) == len(marks):
            after = array("H", [number]) * len(marks)
        else:
            after = array(
                "H", [own or (number if m else 0) for own, m in zip(before, marks, strict=True)]
            )
        self.of_line[start : start + len(marks)] = after

    def claim_free(self, month: str, lines: Ranges, most: int) -> None:
        """Give the month to up to `most` of these lines, skipping those that have a month."""
        for start, stop in lines:
            while start < stop and most > 0:
                size = min(stop - start, most, PAGE)
                most -= self.of_line[start : start + size].count(0)
                self.claim(month, start, b"\1" * size)
                start += size

    def lines(self, month: str | None = None) -> Lines:
        """Return the lines of one month, or of any."""
        wanted = day_number(f"{month}-00") or 1 if month else 0
        masks = []
        for start in range(0, len(self.of_line), PAGE):
            part = self.of_line[start : start + PAGE]
            is_wanted = wanted.__eq__ if month else bool
            is_uniform = part.count(part[0]) == len(part)
            masks.append(
                bytes([is_wanted(part[0])]) * len(part)
                if is_uniform
                else bytes(map(is_wanted, part))
            )
        return of_mask(b"".join(masks))


def with_keys(old: OldLog, directory: str) -> Log:
    """A task: return the log's record with keys, and with its event lines numbered as today."""
    record, log, months = old.record, old.log, _find_months(old)
    events = months.lines()

    def numbered(lines: Iterable[Sequence[int]], among: Lines = events) -> Stored:
        return stored(picked(of_ranges((a, b) for a, b in lines) & among, events) if events else 0)

    writer = KeyWriter(f"{directory}/keys", PLAIN_PLANES)
    for start in range(0, record["lines"], PAGE):
        stop = min(start + PAGE, record["lines"])
        own = (
            day for day, lines in record["places"].items() if any(spans.within(lines, start, stop))
        )
        if page := _keys(old, months, start, stop):
            writer.add(
                page, {d for day in own for d in (day, f"{day[:7]}-00")} | _days_in(page, months)
            )
    keys, pieces = writer.finish(), list[Piece]()
    for holding in old.holdings:
        if piece := holding.owned:
            path = f"{directory}/{len(pieces)}.frames"
            frames = piece.frames and written(path, _new_frames(piece.frames))
            lines = numbered(_lines_of(holding), months.lines(holding.month))
            pieces.append(piece._replace(lines=lines, frames=frames))
    return log._replace(
        keys={**keys, "pages": log.keys["pages"] | keys["pages"]},
        lines=writer.lines,
        forgotten=numbered(record["withheld"]),
        replaced=numbered(spans.minus([[0, record["lines"]]], spans.lines_of(record["spans"]))),
        copies=numbered(old.copies),
        settled=numbered(old.copies),
        open_line=log.open_line if events >> max(0, record["lines"] - 1) else None,
        pieces=tuple(pieces),
    )


def _days_in(keys: bytes, months: _Months) -> set[str]:
    if len(months.days) == 1:
        return months.days
    found = set(zip(keys[6::KEY], keys[7::KEY], strict=True))
    return {day for day in months.days if divmod(day_number(day) or 1, 256)[::-1] in found}


def _find_months(old: OldLog) -> _Months:
    """Work out the month of each line of an old log that gave an event.

    A piece's frames tell which lines gave it an event. Without frames, any line between the month's
    events is assumed to have. recognition.py later takes out the lines that prove to give none.
    """
    record, places = old.record, month_lines(old.record)
    months = _Months(array("H", bytes(2 * record["lines"])), set())
    for holding in old.holdings:
        for line, fates, _ in _old_frames(holding.piece["frames"]):
            for own, other, length in holding.segments:
                if (low := max(line, other)) < (high := min(line + len(fates), other + length)):
                    months.claim(holding.month, own + low - other, fates[low - line : high - line])
    with_no_id = spans.minus([[0, record["lines"]]], spans.lines_of(record["spans"]))
    uncounted = spans.union([*record["withheld"], *with_no_id])
    for month, lines in places.items():
        is_mixed = any(spans.common(lines, own) for other, own in places.items() if other != month)
        holdings = [holding for holding in old.holdings if holding.month == month]
        for holding in (holding for holding in holdings if not holding.piece["frames"]):
            events = sum(holding.piece["days"].values())
            most = record["lines"] if events and old.prints and not is_mixed else events
            months.claim_free(month, spans.common(lines, _lines_of(holding)), most)
        rest = spans.minus(
            lines, spans.union(r for holding in holdings for r in _lines_of(holding))
        )
        months.claim_free(month, spans.common(rest, uncounted), record["lines"])
        if rest := spans.minus(rest, uncounted):
            events = sum(count for day, count in record["days"].items() if day.startswith(month))
            months.claim_free(month, rest, events - months.lines(month).bit_count())
    return months


def _lines_of(holding: Holding) -> Ranges:
    return spans.union((own, own + length) for own, _, length in holding.segments)


def _keys(old: OldLog, months: _Months, start: int, stop: int) -> bytes:
    """Return provisional keys. A line with no stored print gets its id in place of the print."""
    keys, page = bytearray(KEY * (stop - start)), [[start, stop]]
    for line, first_id, length in spans.at_lines(old.record["spans"], page):
        at, end, low = (
            KEY * (line - start),
            KEY * (line - start + length),
            KEY * (first_id & 0xFFFF),
        )
        if not old.prints:
            keys[at:end] = as_bytes(range(first_id, first_id + length))
        for byte in (0, 1):
            keys[at + 4 + byte : end : KEY] = _IDS[low + byte : low + KEY * length : KEY]
    for file, (own, other, length) in old.prints:
        if (low := max(start, own)) < (high := min(stop, own + length)):
            prints = read_part(file, 4 * (other + low - own), 4 * (high - low))
            for byte in range(4):
                keys[KEY * (low - start) + byte : KEY * (high - start) : KEY] = prints[byte::4]
    of_line = months.of_line[start:stop]
    days = struct.pack(f"<{len(of_line)}H", *of_line)
    keys[6::KEY], keys[7::KEY] = days[0::2], days[1::2]
    return as_bytes(compress(numbers(bytes(keys)), of_line)) if 0 in of_line else bytes(keys)


def _old_frames(file: File | None) -> Iterator[tuple[int, bytes, int]]:
    """Yield the first line, the fates and the member's size of each frame."""
    frames, at = read_whole(file) if file else b"", 0
    while file and at < len(frames):
        line, size, fates_size = _OLD_FRAME.unpack_from(frames, at)
        at += _OLD_FRAME.size + fates_size
        yield line, unpacked(frames[at - fates_size : at], file["path"]), size


def _new_frames(file: File) -> Iterator[bytes]:
    return (frame(size, fates.translate(*_FAILED)) for _, fates, size in _old_frames(file))
