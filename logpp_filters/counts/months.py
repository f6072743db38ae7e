"""Writing events to one gzip file a month."""

import os
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from typing import Literal

from logpp_filters.counts.engine import day_runs
from logpp_filters.counts.rows import is_day
from logpp_filters.streams.drafts import Path, draft_path, drafting, remove
from logpp_filters.streams.errors import LogppError, plural, shape, warn
from logpp_filters.streams.formats import Format, format_of, sniffed, split_header, wrong_format
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.locks import in_turn
from logpp_filters.streams.output import gzip_member, write_all
from logpp_filters.streams.overwriting import refuse_overwriting
from logpp_filters.streams.sources import Source, raw_pieces, source_name

_OPEN_MONTHS = 16
_HELD_BYTES = 32 << 20
_PIECE_OVERHEAD = 64


def split_months(
    directory: Path,
    *sources: Source,
    existing: Literal["refuse", "append", "skip"] = "refuse",
) -> list[str]:
    """Write events to `directory/YYYY-MM.gz`, and return the paths written.

    No file appears or changes unless all the input is valid. Several calls may share a directory.
    If the events have a header line, each file starts with it.
    """
    os.makedirs(directory, exist_ok=True)
    months = _Months(os.fspath(directory), existing, sources)
    try:
        for source in sources:
            found, line, blocks = sniffed(source)
            if found is Format.HEADED:
                columns, number, blocks = split_header(line, blocks)
                if columns[0] not in ("date", "time"):
                    raise LogppError(
                        f"{source_name(source)}: the first column must be date or time; "
                        "put that first in logpp-parse --fields"
                    )
                months.add(blocks, source_name(source), line + b"\n", number + 1)
            # The date decides, as events with only a date and a number look like counts.
            elif is_day(line[:10]) and line[10:11] in b"\tT":
                months.add(blocks, source_name(source))
            elif found is not Format.EMPTY:
                raise wrong_format(source, found, line, Format.EVENTS)
        return months.commit()
    finally:
        months.discard()


class _Month:
    """A month's new events, in a draft file that is open only during each write."""

    def __init__(self, path: str, header: bytes) -> None:
        self.path, self._header = path, header
        # Threads, and processes in different containers, can share a process id.
        self.draft = draft_path(f"{path}.{os.urandom(8).hex()}")
        self._mode = 0o600 if os.path.exists(path) else 0o666
        self._member: tuple[Callable[[bytes], bytes], Callable[[], bytes]] | None = None
        if header:
            self.write(header)

    def write(self, events: bytes) -> None:
        self._member = self._member or gzip_member()
        self.append(self._member[0](events))

    def end_member(self) -> None:
        if self._member:
            self.append(self._member[1]())
            self._member = None

    def append(self, data: bytes) -> None:
        descriptor = os.open(self.draft, os.O_WRONLY | os.O_CREAT | os.O_APPEND, self._mode)
        try:
            write_all(descriptor, data, self.path)
        finally:
            os.close(descriptor)

    def put_old_events_first(self) -> None:
        new, self.draft = self.draft, draft_path(self.draft)
        self._mode = 0o600
        try:
            for piece in chain(_gzip_pieces(self.path, self._header), raw_pieces(new)):
                self.append(piece)
        finally:
            remove(new)


class _Months:
    def __init__(self, directory: str, existing: str, sources: Sequence[Source]) -> None:
        self._directory, self._existing, self._sources = directory, existing, sources
        self._months: dict[bytes, _Month | None] = {}  # None for a month that is skipped.
        self._days: Counter[bytes] = Counter()
        self._held: defaultdict[bytes, list[bytes]] = defaultdict(list)
        self._held_bytes = 0
        self._header = b""

    def add(self, blocks: Iterable[bytes], name: str, header: bytes = b"", number: int = 1) -> None:
        """Take one source's events, which start at line `number`."""
        if self._months and header != self._header:
            raise LogppError(f"{name}: the inputs must all have the same header line, or none")
        self._header = header
        days, held = self._days, self._held
        for block in blocks:
            start = 0
            for head, end, lines in day_runs(block):
                day = head[:10]
                if head[10:] in b"\tT" and (day in days or self._meet(day)):
                    days[day] += lines
                    held[head[:7]].append(block[start:end])
                    self._held_bytes += end - start + _PIECE_OVERHEAD
                elif head:
                    line = shape(block[start:end].partition(b"\n")[0])
                    raise LogppError(
                        f"{name}:{number}: expected YYYY-MM-DD first; the line's shape is {line}"
                    )
                number, start = number + lines, end
            # A compressor takes much memory. So with many months, lines are held for a while,
            # and then written one month at a time.
            if len(self._months) <= _OPEN_MONTHS or self._held_bytes > _HELD_BYTES:
                self._flush()

    def commit(self) -> list[str]:
        self._flush()
        # Another run may have written a month meanwhile.
        with in_turn(self._directory), drafting() as drafts:
            for name, month in self._months.items():
                if month and not self._is_wanted(month.path):
                    remove(month.draft)
                    self._months[name] = None
            months = [month for _, month in sorted(self._months.items()) if month]
            for month in months:
                month.end_member()
                if os.path.lexists(month.path):
                    month.put_old_events_first()
                drafts[month.draft] = month.path
        skipped = sorted(name.decode() for name, month in self._months.items() if not month)
        if skipped:
            events = sum(n for day, n in self._days.items() if not self._months[day[:7]])
            warn(f"left out {plural(events, 'event')} of months that exist: {', '.join(skipped)}")
        return [month.path for month in months]

    def discard(self) -> None:
        for month in filter(None, self._months.values()):
            remove(month.draft)

    def _meet(self, day: bytes) -> bool:
        """Check a new day, and start its month if that is new too."""
        if not is_day(day):
            return False
        name = day[:7]
        if name not in self._months:
            path = os.path.join(self._directory, f"{name.decode()}.gz")
            self._months[name] = _Month(path, self._header) if self._is_wanted(path) else None
        return True

    def _is_wanted(self, path: str) -> bool:
        if not os.path.lexists(path):
            return True
        if self._existing == "skip":
            return False
        if self._existing != "append":
            raise LogppError(f"{path} exists; use --append or --skip-existing")
        refuse_overwriting([path], self._sources)
        return True

    def _flush(self) -> None:
        for name, pieces in self._held.items():
            if month := self._months[name]:
                month.write(b"".join(pieces))
                if len(self._months) > _OPEN_MONTHS:
                    month.end_member()
        self._held.clear()
        self._held_bytes = 0


def _gzip_pieces(path: str, header: bytes) -> Iterable[bytes]:
    """Return the bytes of a month's file, after checking that it can be appended to."""
    if not next(raw_pieces(path), b"\x1f\x8b").startswith(b"\x1f\x8b"):
        raise LogppError(f"{path}: not gzip data, so nothing can be appended to it")
    blocks = read_blocks(path, verbatim=True)
    start = next(blocks, b"")
    if not (start.startswith(header) if header else format_of(start) is not Format.HEADED):
        raise LogppError(
            f"{path}: the file and the new events must have the same header line, or none"
        )
    for _ in blocks:
        pass
    return raw_pieces(path)
