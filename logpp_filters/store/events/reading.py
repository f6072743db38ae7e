"""One pass over a log, which stages its keys, its rejected lines, and a share for each month."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator
from functools import cache
from itertools import chain, compress
from typing import Any, NamedTuple, Protocol, TypedDict

from xxhash import xxh3_64, xxh3_64_hexdigest

from logpp_filters.parsing.clients.classifier import Classifier
from logpp_filters.parsing.clients.own_lists import NO_LISTS, OwnLists
from logpp_filters.parsing.domains import SuffixList
from logpp_filters.parsing.events import Account, Clerk, NotALog
from logpp_filters.parsing.fields import Rules
from logpp_filters.parsing.requests import DETAILS, Dialect, Request, bare
from logpp_filters.parsing.scanning import BlockScanner
from logpp_filters.store.counts.tallying import keep_within
from logpp_filters.store.engine import keyed, line_prints
from logpp_filters.store.events.shares import Batch, Share, ShareWriter
from logpp_filters.store.files import File, Sink, packed
from logpp_filters.store.identity.keys import KeyWriter
from logpp_filters.store.linesets import Collector, of_mask, span, stored
from logpp_filters.store.names import stem
from logpp_filters.store.records import Days, Log, OpenLine, blank_log
from logpp_filters.store.schema import CLIENTS, COLUMNS
from logpp_filters.streams import lines as text_lines
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.archives import Member
from logpp_filters.streams.errors import DamagedInput
from logpp_filters.streams.output import close_to_others

BLOCK = 1 << 19
# Raise this when a release makes another event of the same line. Events that were counted before
# are then never taken off by reading their lines again.
_EDITION = 2
_DEPTH = 4
_FIELDS = (*COLUMNS, "query", "client", "time")
# `keyed` knows a client by its first letter, and a mark by its place in the schema.
_MARKS = bytes.maketrans(
    bytes(2 * client[0] + failed for client in CLIENTS for failed in (0, 1)),
    bytes(range(2 * len(CLIENTS))),
)
_FILE_NAME = re.compile(rb'[^\s":]+:(?:\d+:)?\d+\.\d+\.\d+\.\d+\s')  # And then an address.
_OPEN = "open"  # In place of a month, for the share of an open line.


class Reading(TypedDict):
    log: Log  # With no number and no name yet.
    text_lines: int  # Those that are not blank.
    latest_line: int  # The one with the latest event.
    shares: list[Share]
    rejects: File | None
    suffix_list: str
    client_lists: str
    parser: str
    rejections: str | None  # What to tell the user of the rejected lines.
    damage: str | None  # What ended the reading early.
    is_log: bool
    datasets: bool  # Whether its first event is from a line of a Make Data Count log.
    file_names: bool  # Whether its first event's line starts with a file name, as from grep.
    watched: dict[str, Any]


class Watcher(Protocol):
    """Sees each block of a log's text, with the fates of its lines."""

    def add(self, block: bytes, fates: bytes) -> None: ...
    def findings(self) -> dict[str, Any]: ...


class Method(NamedTuple):
    """All that bears on what a log gives."""

    suffix_list: str | None
    log_format: tuple[str, ...]
    robots: OwnLists = NO_LISTS
    new_watcher: Callable[[], Watcher] | None = None

    def parser(self) -> str:
        return parser_hash(_scanner(*self[:3])[1], self.log_format)

    def client_lists(self) -> str:
        return Classifier(self.robots).version()


def parser_hash(suffix_version: str, log_format: Iterable[str], edition: int = _EDITION) -> str:
    return xxh3_64_hexdigest(ascii((edition, suffix_version, *log_format)).encode())[:8]


def read_log(
    log: Member, method: Method, budget: int, has_spare_core: Callable[[], bool], directory: str
) -> Reading:
    try:
        return _Reader(log, method, directory).read(budget, has_spare_core)
    except BaseException:
        _scanner.cache_clear()  # A thread may still be at work in it.
        raise


def staged_files(reading: Reading) -> list[File]:
    shares = (
        [s["members"], s["frames"], *(run["table"] for run in s["runs"])] for s in reading["shares"]
    )
    return list(filter(None, chain([reading["log"]["keys"]["file"], reading["rejects"]], *shares)))


@cache
def _scanner(
    suffix_list: str | None, log_format: tuple[str, ...], robots: OwnLists
) -> tuple[BlockScanner, str]:
    """A worker keeps what it has learned of hosts and agents from one log to the next."""
    suffixes = SuffixList(suffix_list)
    return BlockScanner(Rules(_FIELDS, suffixes, robots), Dialect(log_format)), suffixes.version


class _Reader:
    """With cores to spare, inflating, scanning, deflating and counting are a thread each."""

    def __init__(self, log: Member, method: Method, directory: str) -> None:
        self._log, self._method, self._directory = log, method, directory
        self._scanner, self._suffix_version = _scanner(*method[:3])
        self._watcher = method.new_watcher() if method.new_watcher else None
        self._keys, self._rejects = KeyWriter(f"{directory}/keys"), _Rejects(directory)
        self._account = Account()
        self._clerk = Clerk(self._account, log.name, self._rejects.add)
        self._writers: dict[str, ShareWriter] = {}
        self._lines: defaultdict[str, Collector] = defaultdict(Collector)  # Of each writer.
        self._text, self._text_lines = xxh3_64(), 0
        self._days = Counter[str]()
        self._first_time, self._latest = "", ("", 0)
        self._open_line: OpenLine | None = None
        self._open_event: str | None = None
        self._has_unfinished_reject = self._has_only_begun = False
        self._first_line = b""  # The first that gave an event.

    def read(self, budget: int, has_spare_core: Callable[[], bool]) -> Reading:
        damage, how = None, (_DEPTH, has_spare_core)
        self._scanner.start_log()
        try:
            batches = ahead(self._batches(ahead(self._blocks(), *how)), *how)
            for writer, batch in ahead(map(_stored, batches), *how):
                writer.counter.add(*batch)
                keep_within(budget, [own.counter for own in list(self._writers.values())])
            if not self._has_only_begun:
                self._clerk.refuse_non_log()
        except DamagedInput as error:
            damage = error
        log = blank_log(
            self._text.hexdigest(), self._keys.lines, self._keys.finish(), {**self._days}
        )
        log["first_time"], log["latest_time"] = self._first_time, self._latest[0]
        log["open_line"], log["salvaged"] = self._open_line, damage is not None
        log["rejected"] = self._account.rejected.total()
        is_worth_telling = log["rejected"] > self._has_unfinished_reject
        return Reading(
            log=log,
            text_lines=self._text_lines,
            latest_line=self._latest[1],
            shares=[self._share(name) for name in sorted(self._writers)],
            rejects=self._rejects.finish(),
            suffix_list=self._suffix_version,
            client_lists=self._method.client_lists(),
            parser=self._method.parser(),
            rejections=self._account.rejections() if is_worth_telling else None,
            damage=str(damage) if damage else None,
            datasets=_names_a_dataset(self._first_line, self._method),
            file_names=bool(_FILE_NAME.match(self._first_line)),
            is_log=not isinstance(damage, NotALog),
            watched=self._watcher.findings() if self._watcher else {},
        )

    def _share(self, name: str) -> Share:
        share = self._writers[name].finish()
        share["lines"] = stored(self._lines[name].lines())
        share["event"] = self._open_event if name == _OPEN else None
        return share

    def _blocks(self) -> Iterator[tuple[bytes, bytes]]:
        for block in text_lines.text_blocks(self._log.content, self._log.name):
            prints = b"" if isinstance(block, text_lines.LongLine) else line_prints(block)
            self._text.update(prints)
            yield block, prints

    def _batches(
        self, blocks: Iterable[tuple[bytes, bytes]]
    ) -> Iterator[tuple[ShareWriter, Batch]]:
        for block, prints in blocks:
            self._clerk.enter(scanned := self._scanner.scan(block))
            self._text_lines += len(scanned.fates)
            if self._watcher:
                self._watcher.add(block, scanned.fates)
            is_open = isinstance(block, text_lines.OpenLine)
            # A server may still be writing the line, unless the file is compressed.
            if is_open and scanned.rejected and stem(self._log.name) == self._log.name:
                self._has_unfinished_reject = True
                # Most formats start with an address or a date, and few other files do.
                self._has_only_begun = self._text_lines == 1 and block[:1].isdigit()
            if not scanned.events:
                continue
            events, marks, keys, days, latest, index = keyed(scanned.events, scanned.fates, prints)
            batch, first = Batch(events, marks.translate(_MARKS)), self._keys.lines
            self._keys.add(keys, days)
            self._days.update(days)
            if not first:
                self._first_time = scanned.events.partition(b"\n")[0].rpartition(b"\t")[2].decode()
                self._first_line = next(compress(filter(bare, block.split(b"\n")), scanned.fates))
            if latest > self._latest[0]:
                self._latest = (latest, first + index)
            if is_open:
                self._note_open_line(block, scanned.events, batch)
            yield from self._by_month(batch, first, days, is_open)

    def _by_month(
        self, batch: Batch, first: int, days: Days, is_open: bool
    ) -> Iterator[tuple[ShareWriter, Batch]]:
        months = {day[:7] for day in days}
        for month in months:
            own, lines, name = batch, span(0, len(batch.marks)), _OPEN if is_open else month
            if len(months) > 1:
                own, mask = batch.only(b"\1" * len(batch.marks), month.encode())
                lines = of_mask(mask)
            if name not in self._writers:
                self._writers[name] = ShareWriter(f"{self._directory}/{name}", month)
            self._lines[name].add(first, lines)
            self._writers[name].days.update({d: n for d, n in days.items() if d[:7] == month})
            yield self._writers[name], own

    def _note_open_line(self, line: bytes, event: bytes, batch: Batch) -> None:
        """The line may be cut inside its URL, if one more letter would become a part of that."""
        longer = self._scanner.scan(line.rstrip(b"\0\n") + b"x\n").events or event
        pairs = zip(event.split(b"\t"), longer.split(b"\t"), _FIELDS, strict=True)
        may_be_cut = any(field in ("doi", "query") and b == a + b"x" for a, b, field in pairs)
        self._open_line = OpenLine(size=len(line) - 1, has_whole_url=not may_be_cut)
        self._open_event = f"{batch.marks[0]}{batch.events.decode()}"


def _names_a_dataset(line: bytes, method: Method) -> bool:
    """Say whether a line names a dataset, as only those of Make Data Count logs do."""
    if b"\t" not in line and rb"\t" not in line:  # Most logs are spared loading the formats.
        return False
    from logpp_filters.parsing.reader import LineReader

    verdict = LineReader(Dialect(method.log_format)).read(line)
    return isinstance(verdict, Request) and bool(verdict.details[DETAILS.index("identifier")])


def _stored(part: tuple[ShareWriter, Batch]) -> tuple[ShareWriter, Batch]:
    part[0].store(part[1])
    return part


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
            if not self._sink:
                self._sink = Sink(self._path)
                close_to_others(self._path)
            self._sink.write(packed(bytes(self._held)))
            self._held.clear()
        return self._sink.file() if self._sink else None
