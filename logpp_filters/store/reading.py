"""One pass over a log, which stages its prints, its rejected lines, and a share for each month."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import chain
from typing import NamedTuple, TypedDict

from xxhash import xxh3_128, xxh3_128_hexdigest

from logpp_filters.parsing.domains import SuffixList
from logpp_filters.parsing.events import Account, Clerk, NotALog
from logpp_filters.parsing.fields import DEFAULT_FIELDS, Rules
from logpp_filters.parsing.requests import Dialect
from logpp_filters.parsing.scanning import BlockScanner
from logpp_filters.store import ranges
from logpp_filters.store.engine import choose, line_prints
from logpp_filters.store.files import File, Sink
from logpp_filters.store.prints import PRINT
from logpp_filters.store.records import Days, Log, TextHashes
from logpp_filters.store.shares import Batch, Share, ShareWriter, days_of, keep_within
from logpp_filters.store.tables import packed
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.archives import Member
from logpp_filters.streams.errors import DamagedInput
from logpp_filters.streams.lines import LongLine, OpenLine, text_blocks

BLOCK = 1 << 19
_DEPTH = 4
_HEAD = 1024


class Reading(TypedDict):
    key: str
    log: Log  # With no spans yet.
    shares: list[Share]
    rejects: File | None
    suffix_list: str
    rejections: str | None  # What to tell the user of them.
    damage: str | None  # What ended the reading early.
    is_log: bool
    starts_with: dict[str, int]  # Logs of format 1 that are its first so many lines.
    starts_like: list[str]  # And those that have its first kilobyte.


class _Part(NamedTuple):
    writer: ShareWriter
    batch: Batch
    days: Days


class Method(NamedTuple):
    """All that bears on what a log gives."""

    suffix_list: str | None
    log_format: tuple[str, ...]
    old_logs: Mapping[str, TextHashes]


def read_log(
    log: Member, method: Method, budget: int, has_spare_core: Callable[[], bool], directory: str
) -> Reading:
    try:
        return _Reader(log, method, directory).read(budget, has_spare_core)
    except BaseException:
        _scanner.cache_clear()  # A thread may still be at work in it.
        raise


def line_texts(log: Member, numbers: Sequence[int]) -> dict[int, bytes]:
    """Return the text of the lines that have these numbers."""
    found, line = {}, 0
    for block in text_blocks(log.content, log.name):
        count = 0 if isinstance(block, LongLine) else len(line_prints(block)) // PRINT
        if wanted := [number for number in numbers if line <= number < line + count]:
            texts = [text for text in block.split(b"\n") if line_prints(text)]
            found.update({number: texts[number - line] for number in wanted})
        line += count
        if line > max(numbers):
            break
    return found


@cache
def _scanner(suffix_list: str | None, log_format: tuple[str, ...]) -> tuple[BlockScanner, str]:
    """A worker keeps what it has learned of hosts from one log to the next."""
    suffixes = SuffixList(suffix_list)
    return BlockScanner(Rules(DEFAULT_FIELDS, suffixes), Dialect(log_format)), suffixes.version


class _Reader:
    """With cores to spare, inflating, scanning, deflating and counting are a thread each."""

    def __init__(self, log: Member, method: Method, directory: str) -> None:
        self._log, self._directory = log, directory
        self._scanner, self._suffix_version = _scanner(method.suffix_list, method.log_format)
        self._scanner.start_log()
        self._old = _OldLogs(method.old_logs)
        self._prints, self._rejects = Sink(f"{directory}/prints"), _Rejects(directory)
        self._account = Account()
        self._clerk = Clerk(self._account, log.name, self._rejects.add)
        self._writers: dict[str, ShareWriter] = {}
        self._open_share: Share | None = None
        self._days = Counter[str]()
        self._places: defaultdict[str, list[list[int]]] = defaultdict(list)
        self._lines = self._open_size = 0

    def read(self, budget: int, has_spare_core: Callable[[], bool]) -> Reading:
        damage = None
        try:
            how = (_DEPTH, has_spare_core)
            blocks = ahead(self._blocks(), *how)
            for part in ahead(self._stored(ahead(self._parts(blocks), *how)), *how):
                part.writer.counter.add(part.batch)
                keep_within(budget, [writer.counter for writer in list(self._writers.values())])
            self._clerk.refuse_non_log()
        except DamagedInput as error:
            damage = error
        shares = [writer.finish() for _, writer in sorted(self._writers.items())]
        log = Log(
            names=[self._log.name],
            lines=self._lines,
            prints=self._prints.file(),
            spans=[],
            days=dict(self._days),
            places={day: ranges.union(lines) for day, lines in self._places.items()},
            open_size=self._open_size,
            withheld=[],
            rejected=dict(self._account.rejected),
            rejects_path=None,
            salvaged=damage is not None,
        )
        return Reading(
            key=self._prints.file()["checksum"],
            log=log,
            shares=[*shares, self._open_share] if self._open_share else shares,
            rejects=self._rejects.finish(),
            suffix_list=self._suffix_version,
            rejections=self._account.rejections() if self._account.rejected else None,
            damage=str(damage) if damage else None,
            is_log=not isinstance(damage, NotALog),
            starts_with=self._old.found,
            starts_like=self._old.alike,
        )

    def _blocks(self) -> Iterator[bytes]:
        for block in text_blocks(self._log.content, self._log.name):
            self._old.add(block, self._prints.size // PRINT)
            if not isinstance(block, LongLine):
                self._prints.write(line_prints(block))
            yield block

    def _parts(self, blocks: Iterable[bytes]) -> Iterator[_Part]:
        for block in blocks:
            self._clerk.enter(scanned := self._scanner.scan(block))
            batch = Batch(self._lines, scanned.events, scanned.fates)
            self._lines += len(batch.fates)
            days = days_of(batch.events)
            self._days.update(days)
            if isinstance(block, OpenLine) and batch.fates:
                self._open_size = len(block) - 1
                self._take_open_line(batch, days)
                continue
            months = {day[:7] for day in days}
            for month in months:
                own, lines = batch, [batch.line, self._lines]
                if len(months) > 1:
                    every = b"\1" * len(batch.fates)
                    own = Batch(batch.line, *choose(*batch[1:], every, month.encode()))
                    lines = [self._lines - len(own.fates.lstrip(b"\0")), batch.line]
                    lines[1] += len(own.fates.rstrip(b"\0"))
                own_days = {day: count for day, count in days.items() if day.startswith(month)}
                for day in own_days:
                    self._places[day].append(lines)
                if month not in self._writers:
                    self._writers[month] = ShareWriter(f"{self._directory}/{month}", month)
                yield _Part(self._writers[month], own, own_days)

    def _stored(self, parts: Iterable[_Part]) -> Iterator[_Part]:
        for part in parts:
            part.writer.store(part.batch, part.days)
            yield part

    def _take_open_line(self, batch: Batch, days: Days) -> None:
        for day in days:
            self._places[day].append([batch.line, self._lines])
            writer = ShareWriter(f"{self._directory}/open", day[:7])
            writer.store(batch, days)
            writer.counter.add(batch)
            self._open_share = writer.finish(event=f"{batch.fates[0]}{batch.events.decode()}")


class _Rejects:
    def __init__(self, directory: str) -> None:
        self._path = f"{directory}/rejected.gz"
        self._sink: Sink | None = None
        self._held = bytearray()

    def add(self, line: bytes) -> None:
        self._held += line
        if len(self._held) > BLOCK:
            self.finish()

    def finish(self) -> File | None:
        if self._held:
            self._sink = self._sink or Sink(self._path)
            self._sink.write(packed(bytes(self._held)))
            self._held.clear()
        return self._sink.file() if self._sink else None


class _OldLogs:
    """Finds the logs of format 1 that a text starts with, or is."""

    def __init__(self, logs: Mapping[str, TextHashes]) -> None:
        self._waiting = {key: log for key, log in logs.items() if log["lines"]}
        self._hash, self._head, self._lines = xxh3_128(), b"", 0
        self.found: dict[str, int] = {}
        self.alike: list[str] = []

    def add(self, block: bytes, printed: int) -> None:
        """`printed` is the number of lines before this block, without the blank ones."""
        if not self._waiting:
            return
        if len(self._head) < _HEAD:
            self._head += block[: _HEAD - len(self._head)]
            if len(self._head) == _HEAD:
                heads = (None, xxh3_128_hexdigest(self._head))
                self._waiting = {k: log for k, log in self._waiting.items() if log["head"] in heads}
                self.alike = [key for key, log in self._waiting.items() if log["head"]]
        end = self._lines + block.count(b"\n")
        for key, log in list(self._waiting.items()):
            if log["lines"] <= end:
                rest = block.split(b"\n", log["lines"] - self._lines)[-1]
                start, digest = block[: len(block) - len(rest)], self._hash.copy()
                digest.update(start)
                if digest.hexdigest() == self._waiting.pop(key)["whole"]:
                    prints = b"" if isinstance(block, LongLine) else line_prints(start)
                    self.found[key] = printed + len(prints) // PRINT
        self._hash.update(block)
        self._lines = end


def staged_files(reading: Reading) -> list[File]:
    shares = ([s["members"], s["frames"], *s["runs"]] for s in reading["shares"])
    return list(filter(None, chain([reading["log"]["prints"], reading["rejects"]], *shares)))
