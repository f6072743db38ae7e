"""One pass over a log, which stages its keys, its rejected lines, and a piece for each month."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cache
from itertools import compress
from typing import Any, NamedTuple, Protocol

from xxhash import xxh3_64, xxh3_64_hexdigest

from logpp_filters.parsing.clients.classifier import Classifier
from logpp_filters.parsing.clients.own_lists import NO_LISTS, OwnLists
from logpp_filters.parsing.domains import SuffixList
from logpp_filters.parsing.events import Account, Clerk, NotALog
from logpp_filters.parsing.fields import Rules
from logpp_filters.parsing.file_names import stem as stem_of
from logpp_filters.parsing.requests import DETAILS, Dialect, Request, bare
from logpp_filters.parsing.scanning import BlockScanner, Scanned
from logpp_filters.store.counts.tables import keep_within
from logpp_filters.store.engine import keyed, line_prints
from logpp_filters.store.events import resuming
from logpp_filters.store.events.pieces import Batch, PieceWriter
from logpp_filters.store.events.resuming import CannotResume
from logpp_filters.store.files import File, Sink, packed
from logpp_filters.store.identity.keys import KeyWriter
from logpp_filters.store.linesets import NO_LINES, Collector, of_mask, span
from logpp_filters.store.records import (
    Bookmark,
    Days,
    Log,
    OpenLine,
    Piece,
    log_from_json,
    log_to_json,
    piece_to_json,
)
from logpp_filters.store.schema import CLIENTS, COLUMNS
from logpp_filters.store.settings import Settings
from logpp_filters.streams import lines as text_lines
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.archives import Member
from logpp_filters.streams.drafts import close_to_others
from logpp_filters.streams.errors import DamagedInput, LogppError
from logpp_filters.streams.tasks import has_spare_core

BLOCK = 1 << 19
# Raise this when a release makes another event of the same line. An event is taken off by reading
# its line again only with the edition that counted it. Edition 2 left wrapped DOIs as they were.
EDITION = 3
EDITIONS = (2, EDITION)
_DEPTH = 4
_START = 4096  # The bytes at a log's start that show whether its lines have a prefix.
_FIELDS = (*COLUMNS, "query", "client", "time")
# `keyed` knows a client by its first letter, and a mark by its place in the schema.
_MARKS = bytes.maketrans(
    bytes(2 * client[0] + failed for client in CLIENTS for failed in (0, 1)),
    bytes(range(2 * len(CLIENTS))),
)
_FEW_EVENTS = 1000  # Smaller pieces are counted together, as each count has a fixed cost.
_OPEN = "open"  # In place of a month, for the piece of an open line.
# Two programs put text before a line that depends on how they were called. grep writes the file's
# name or the line's number. docker compose writes the name of the service.
_ADDRESS = rb"[0-9a-fA-F]*+[.:][0-9a-fA-F.:]++\s"
_COLOUR = rb"(?:\x1b\[[\d;]*+m)?"
_GREP = (
    rb'(?m)^(?:(?![0-9a-fA-F]*+:)[^\s":]++:(?:\d++:(?=\d++\.))?|\d++:(?=\d++\.))(?=%s)' % _ADDRESS
)
_COMPOSE = rb"(?m)^%s[-\w.@]++ ++\|%s %s" % (_COLOUR, _COLOUR, _COLOUR)
_PREFIXES = (_GREP, _COMPOSE)


class Reading(NamedTuple):
    """What one log gave. Its files are in staging."""

    log: Log  # With no number, no name and no piece yet.
    # The same log with prints of its lines as they are written, if they have such a prefix.
    # Release 1.2 knew lines only by those.
    as_written: Log | None
    pieces: Sequence[Piece]
    rejects: File | None
    text_lines: int  # Those that are not blank.
    latest_line: int  # The one with the latest event.
    rejections: str | None  # What to tell the user of the rejected lines.
    damage: str | None  # What ended the reading early.
    is_log: bool
    watched: Mapping[str, Any]

    def to_json(self) -> dict[str, Any]:
        return self._asdict() | {
            "log": log_to_json(self.log),
            "as_written": self.as_written and log_to_json(self.as_written),
            "pieces": list(map(piece_to_json, self.pieces)),
        }

    @classmethod
    def from_json(cls, fields: dict[str, Any]) -> "Reading":
        return cls(**fields)._replace(
            log=log_from_json(fields["log"]),
            as_written=fields["as_written"] and log_from_json(fields["as_written"]),
            pieces=[Piece(**piece) for piece in fields["pieces"]],
        )

    def files(self) -> list[File]:
        files = [self.rejects, *(log.keys["file"] for log in (self.log, self.as_written) if log)]
        for piece in self.pieces:
            files += [piece.staged, piece.frames, *(run["table"] for run in piece.runs)]
        return list(filter(None, files))


class Watcher(Protocol):
    """Sees each block of a log's text, with the fates of its lines."""

    def add(self, block: bytes, fates: bytes) -> None: ...
    def findings(self) -> dict[str, Any]: ...


class Method(NamedTuple):
    """All that bears on what a log gives."""

    suffix_list: str | None
    log_format: tuple[str, ...]
    robots: OwnLists = NO_LISTS
    edition: int = EDITION
    new_watcher: Callable[[], Watcher] | None = None

    def parser(self) -> str:
        return parser_hash(_suffixes(self.suffix_list).version, self.log_format, self.edition)

    def client_lists(self) -> str:
        return _client_lists(self.robots)


@cache
def _client_lists(robots: OwnLists) -> str:
    return Classifier(robots).version()


def method_of(settings: Settings, edition: int = EDITION) -> Method:
    return Method(settings.suffix_list, tuple(settings.log_format), settings.own_lists, edition)


def parser_hash(suffix_version: str, log_format: Iterable[str], edition: int) -> str:
    return xxh3_64_hexdigest(ascii((edition, suffix_version, *log_format)).encode())[:8]


def read_log(
    log: Member, method: Method, budget: int, stem: str, earlier: Log | None = None
) -> Reading:
    """The staged files' names start with `stem`.

    If the `earlier` log has a bookmark, only the lines after it give pieces. If this log does not
    start as that one does, that raises CannotResume.
    """
    try:
        return _Reader(log, method, stem).read(budget, earlier)
    except CannotResume:
        raise
    except BaseException:
        _scanner.cache_clear()  # A thread may still be at work in it.
        raise


class _WrappedRules(Rules):
    def event(self, request: Request) -> bytes:
        return super().event(request._replace(item=request.wrapped_item or request.item))


class _KeyRules(Rules):
    def event(self, request: Request) -> bytes:
        """A line's key is of the name that was requested. See `keyed` for how it gets that."""
        cells = super().event(request).split(b"\t")
        if request.wrapped_item:
            cells[_FIELDS.index("query")] = b"\1" + request.wrapped_item
        return b"\t".join(cells)


_suffixes = cache(SuffixList)


@cache
def _scanner(
    suffix_list: str | None, log_format: tuple[str, ...], robots: OwnLists, edition: int
) -> tuple[BlockScanner, str]:
    """A worker keeps what it has learned of hosts and agents from one log to the next."""
    suffixes = _suffixes(suffix_list)
    rules = (_KeyRules if edition == EDITION else _WrappedRules)(_FIELDS, suffixes, robots)
    return BlockScanner(rules, Dialect(log_format)), suffixes.version


class _Identity:
    """Takes a log's hash and keys. `prefix` is a pattern of _PREFIXES that they leave out."""

    def __init__(self, path: str, prefix: bytes | None = None) -> None:
        self.keys, self._text, self._prefix = KeyWriter(path), xxh3_64(), prefix

    def prints(self, block: bytes) -> bytes:
        if isinstance(block, text_lines.LongLine):
            return b""
        if self._prefix:
            block = re.sub(self._prefix, b"", block)
        self._text.update(prints := line_prints(block))
        return prints

    def text(self) -> str:
        return self._text.hexdigest()

    def finish(self, days: Days) -> Log:
        return Log(self.text(), self.keys.lines, self.keys.finish(), days)


class _Printed(NamedTuple):
    block: bytes
    prints: list[bytes]  # For each identity.
    text: str  # The hash of the log up to the block's end.


class _Reader:
    """With cores to spare, inflating, scanning, deflating and counting are a thread each."""

    def __init__(self, log: Member, method: Method, stem: str) -> None:
        self._log, self._method, self._stem = log, method, stem
        self._scanner, self._suffix_version = _scanner(*method[:4])
        self._watcher = method.new_watcher() if method.new_watcher else None
        self._identities = [_Identity(f"{stem}keys")]  # The first is of the lines as written.
        self._rejects = _Rejects(f"{stem}rejected.gz")
        self._account = Account()
        self._clerk = Clerk(self._account, log.name, self._rejects.add)
        self._writers: dict[str, PieceWriter] = {}
        self._lines: defaultdict[str, Collector] = defaultdict(Collector)  # Of each writer.
        self._text_lines = 0
        self._days = Counter[str]()
        self._first_time, self._latest = "", ("", 0)
        self._open_line: OpenLine | None = None
        self._open_event: str | None = None
        self._has_unfinished_reject = self._has_only_begun = False
        self._first_line = b""  # The first that gave an event.
        self._size = 0
        self._lines_passed = self._rejected_before = 0  # Before the bookmark that it went on from.
        self._bookmark: Bookmark | None = None
        # A header line bears on the lines after it, so a log with any comment gets no bookmark.
        self._may_resume = stem_of(log.name) == log.name and not self._watcher

    def read(self, budget: int, earlier: Log | None) -> Reading:
        damage, how = None, (_DEPTH, has_spare_core)
        self._scanner.start_log()
        blocks = text_lines.text_blocks(self._log.content, self._log.name)
        if earlier and earlier.bookmark:
            blocks = self._resumed(blocks, earlier, earlier.bookmark)
        try:
            batches = ahead(self._batches(ahead(self._with_prints(blocks), *how)), *how)
            for writer, batch in ahead(map(_stored, batches), *how):
                writer.counter.add(*batch)
                keep_within(budget, [own.counter for own in list(self._writers.values())])
            if not self._has_only_begun:
                self._clerk.refuse_non_log()
        except DamagedInput as error:
            damage = error
        rejected = self._account.rejected.total()
        logs = [
            identity.finish(dict(self._days))._replace(
                first_time=self._first_time,
                latest_time=self._latest[0],
                open_line=self._open_line,
                salvaged=damage is not None,
                rejected=self._rejected_before + rejected,
                bookmark=self._bookmark if self._may_resume and not damage else None,
            )
            for identity in self._identities
        ]
        return Reading(
            log=logs[-1],
            as_written=logs[0] if logs[0].text != logs[-1].text else None,
            pieces=list(self._pieces()),
            rejects=self._rejects.finish(),
            text_lines=self._text_lines,
            latest_line=self._latest[1],
            rejections=self._account.rejections("new line" if self._lines_passed else "line")
            if rejected > self._has_unfinished_reject
            else None,
            damage=str(damage) if damage else None,
            is_log=not isinstance(damage, NotALog),
            watched=self._watcher.findings() if self._watcher else {},
        )

    def _resumed(
        self, blocks: Iterator[bytes], earlier: Log, bookmark: Bookmark
    ) -> Iterator[bytes]:
        (identity,) = self._identities

        def add_to_hash(block: bytes) -> str:
            identity.prints(block)
            return identity.text()

        if not self._may_resume or bookmark["parser"] != self._method.parser():
            raise CannotResume
        try:
            rest = resuming.after_bookmark(blocks, bookmark, add_to_hash)
            resuming.copy_keys(earlier, bookmark, identity.keys)
            resuming.copy_rejects(earlier, bookmark, self._rejects.add)
        except LogppError as error:  # A reading from the start tells of damage, if it meets any.
            raise CannotResume from error
        self._clerk.pass_over(bookmark["lines"])
        self._bookmark, self._days = bookmark, Counter(bookmark["days"])
        self._size, self._text_lines = bookmark["size"], bookmark["text_lines"]
        self._lines_passed, self._rejected_before = bookmark["lines"], bookmark["rejected"]
        self._first_time = earlier.first_time
        self._latest = bookmark["latest_time"], bookmark["latest_line"]
        return rest

    def _note_bookmark(self, text: str) -> None:
        if self._may_resume and self._identities[0].keys.lines >= resuming.LEAST_EVENTS:
            self._bookmark = Bookmark(
                parser=self._method.parser(),
                size=self._size,
                text=text,
                lines=self._lines_passed + self._account.lines,
                text_lines=self._text_lines,
                days=dict(self._days),
                latest_time=self._latest[0],
                latest_line=self._latest[1],
                rejected=self._rejected_before + self._account.rejected.total(),
                rejects_size=self._rejects.size,
                rejects=self._rejects.hash.hexdigest(),
            )

    def _pieces(self) -> Iterator[Piece]:
        like = Piece(
            month="",
            lines=NO_LINES,
            days={},
            suffix_list=self._suffix_version,
            parser=self._method.parser(),
            outcomes=True,
            client_lists=self._method.client_lists(),
            frames=None,
            processed=0,
            start=0,
            size=0,
            checksum="",
            datasets=_names_a_dataset(self._first_line, self._method),
        )
        for name, writer in sorted(self._writers.items()):
            piece = writer.finish(like, self._lines[name].lines())
            event = self._open_event if name == _OPEN else None
            yield piece._replace(month=min(piece.days)[:7], event=event)

    def _with_prints(self, blocks: Iterable[bytes]) -> Iterator[_Printed]:
        for number, block in enumerate(blocks):
            if number == 0 and not self._lines_passed:
                prefixes = (own for own in _PREFIXES if re.search(own, block[:_START]))
                if prefix := next(prefixes, None):
                    self._identities.append(_Identity(f"{self._stem}plain-keys", prefix))
                    self._may_resume = False
            prints = [identity.prints(block) for identity in self._identities]
            yield _Printed(block, prints, self._identities[0].text())

    def _batches(self, blocks: Iterable[_Printed]) -> Iterator[tuple[PieceWriter, Batch]]:
        for block, prints, text in blocks:
            self._clerk.enter(scanned := self._scanner.scan(block))
            self._size += len(block)
            self._text_lines += len(scanned.fates)
            if scanned.comments or isinstance(block, text_lines.LongLine):
                self._may_resume = False
            if self._watcher:
                self._watcher.add(block, scanned.fates)
            is_open = isinstance(block, text_lines.OpenLine)
            # A server may still be writing the line, unless the file is compressed.
            if is_open and scanned.rejected and stem_of(self._log.name) == self._log.name:
                self._has_unfinished_reject = True
                # Most formats start with an address or a date, and few other files do.
                self._has_only_begun = self._text_lines == 1 and block[:1].isdigit()
            if scanned.events:
                yield from self._keyed(block, scanned, prints)
            if not is_open:
                self._note_bookmark(text)

    def _keyed(
        self, block: bytes, scanned: Scanned, prints: Sequence[bytes]
    ) -> Iterator[tuple[PieceWriter, Batch]]:
        first = self._identities[0].keys.lines
        for identity, own in zip(self._identities, prints, strict=True):
            events, marks, keys, days, latest, index = keyed(scanned.events, scanned.fates, own)
            identity.keys.add(keys, days)
        batch = Batch(events, marks.translate(_MARKS))
        self._days.update(days)
        if not first:
            self._first_time = scanned.events.partition(b"\n")[0].rpartition(b"\t")[2].decode()
        if not self._first_line:
            self._first_line = next(compress(filter(bare, block.split(b"\n")), scanned.fates))
        if latest > self._latest[0]:
            self._latest = (latest, first + index)
        if is_open := isinstance(block, text_lines.OpenLine):
            self._note_open_line(block, scanned.events, batch)
        yield from self._by_month(batch, first, days, is_open)

    def _by_month(
        self, batch: Batch, first: int, days: Days, is_open: bool
    ) -> Iterator[tuple[PieceWriter, Batch]]:
        months = {day[:7] for day in days}
        for month in months:
            own, lines, name = batch, span(0, len(batch.marks)), _OPEN if is_open else month
            if len(months) > 1:
                own, mask = batch.only(b"\1" * len(batch.marks), month.encode())
                lines = of_mask(mask)
            if name not in self._writers:
                self._writers[name] = PieceWriter(f"{self._stem}{name}", _FEW_EVENTS)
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


def _stored(part: tuple[PieceWriter, Batch]) -> tuple[PieceWriter, Batch]:
    part[0].store(part[1])
    return part


class _Rejects:
    def __init__(self, path: str) -> None:
        self._path, self.size, self.hash = path, 0, xxh3_64()
        self._sink: Sink | None = None
        self._held = bytearray()

    def add(self, line: bytes) -> None:
        self._held += line
        self.size += len(line)
        self.hash.update(line)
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
