"""Log files to events, with an account of every line."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

from logpp_filters.parsing.clients.own_lists import read_own_lists
from logpp_filters.parsing.domains import SuffixList
from logpp_filters.parsing.fields import DEFAULT_FIELDS, Rules
from logpp_filters.parsing.file_names import why_no_log
from logpp_filters.parsing.outcomes import Fate
from logpp_filters.parsing.requests import NO_LAYOUT, NO_ZONE, Dialect, Rejection
from logpp_filters.parsing.scanning import BlockScanner, Rejected, Scanned
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.archives import Member, members
from logpp_filters.streams.errors import DamagedInput, LogppError, plural, shape, warn
from logpp_filters.streams.formats import Format, format_of
from logpp_filters.streams.lines import text_blocks
from logpp_filters.streams.sources import Source

_EXPECTED = 'resolver log lines (ADDRESS HTTP:HDL "DATE" OP STATUS 0ms HANDLE ...) or a web log'
_ADVICE = "logpp-parse --list-formats shows those known, and --log-format takes a server's own"
_SHOWN = 120


class Account:
    """What became of the lines read so far: lines = events + skipped + rejected."""

    def __init__(self) -> None:
        self.lines = 0
        self.skipped = 0
        self.blank = 0  # Blank lines also count as skipped.
        self.rejected: Counter[str] = Counter()
        self.first_rejected: str | None = None
        self.last_block: Rejected | None = None  # The rejected lines of the latest block.

    @property
    def events(self) -> int:
        return self.lines - self.skipped - self.rejected.total()

    def rejections(self, noun: str = "line") -> str:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.rejected.most_common())
        return (
            f"rejected {self.rejected.total():,} of {plural(self.lines, noun)} ({reasons}); "
            f"the first is {self.first_rejected}"
        )


class NotALog(DamagedInput):
    """No line of an input is a log line."""


def parse(
    *sources: Source,
    fields: Sequence[str] = DEFAULT_FIELDS,
    header: bool = False,
    raw_doi: bool = False,
    log_format: str | Sequence[str] = (),
    trust_forwarded: bool = False,
    strict: bool = False,
    suffix_list: Source | SuffixList | None = None,
    robots: Sequence[Source] = (),
    account: Account | None = None,
    on_reject: Callable[[bytes], object] | None = None,
    on_failure: Callable[[LogppError], object] | None = None,
) -> Iterator[bytes]:
    """Yield the events in these logs, as blocks of lines.

    `log_format` is what --log-format takes, or a list of those. Each file in an archive is a log.
    `robots` are files of further robots, for the field `client`.
    `account` is kept up to date, and `on_reject` is given the rejected lines. A source that cannot
    be read to its end raises LogppError after its good events, unless `on_failure` takes the error:
    then the other sources are still read.
    """
    suffixes = suffix_list if isinstance(suffix_list, SuffixList) else SuffixList(suffix_list)
    rules = Rules(fields, suffixes, read_own_lists(robots))
    dialect = checked_dialect(log_format, raw_doi, trust_forwarded)
    if dialect.formats and "address" in rules.fields:
        _warn_of_no_address(dialect)
    scanner, account = BlockScanner(rules, dialect, strict), account or Account()

    def events_of(log: Member) -> Iterator[bytes]:
        clerk = Clerk(account, log.name, on_reject)
        scanner.start_log()
        for block in ahead(text_blocks(log.content, log.name)):
            clerk.enter(scanned := scanner.scan(block))
            if scanned.events:
                yield scanned.events
            if strict:
                clerk.refuse_rejected()
        clerk.refuse_non_log()

    if header:
        yield rules.header
    for source in sources:
        told = None
        try:
            for log in members(source, is_wanted=lambda name: not why_no_log(name)):
                try:
                    yield from events_of(log)
                except DamagedInput as failure:
                    if strict or on_failure is None:
                        raise
                    on_failure(told := failure)
        except LogppError as failure:
            if on_failure is None:
                raise
            if str(failure) != str(told):
                on_failure(failure)
            if strict:
                return


def checked_dialect(
    log_format: str | Sequence[str],
    raw_doi: bool = False,
    trust_forwarded: bool = False,
    quiet: bool = False,
) -> Dialect:
    """Check the formats before a line is read. Refuse a bad format, and warn of missing fields."""
    formats = (log_format,) if isinstance(log_format, str) else tuple(log_format)
    if formats:
        from logpp_filters.parsing.choosing import choose

        for warning in choose(formats).warnings:
            if not quiet:
                warn(warning)
    return Dialect(formats, raw_doi, trust_forwarded)


def _warn_of_no_address(dialect: Dialect) -> None:
    from logpp_filters.parsing.choosing import choose

    for roles in choose(dialect.formats).described:
        if "address" not in roles and "forwarded" not in roles:
            warn("warning: the log format has no address; write %a or $remote_addr in its place")


class _BadLine(NamedTuple):
    place: str
    start: bytes
    reason: Rejection


class Clerk:
    """Enters the scanned blocks of one log in an account, in their order."""

    def __init__(
        self, account: Account, name: str, on_reject: Callable[[bytes], object] | None
    ) -> None:
        self._account, self._name, self._on_reject = account, name, on_reject
        self._lines = self._sound = 0
        self._first: _BadLine | None = None
        self._packed_from = 0  # The line in which compressed data starts, if any does.
        self._in_long_line = self._lacks_zone = self._has_events = False

    def enter(self, scanned: Scanned) -> None:
        account = self._account
        account.last_block = scanned.rejected
        if scanned.rejected:
            self._enter_rejected(scanned.rejected)
        # An overlong line comes in several blocks, which have no fates. Only the first one counts.
        lines = 0 if self._in_long_line else scanned.lines or 1
        self._in_long_line = not scanned.lines
        if scanned.fates:
            rejected = sum(scanned.rejected.causes.values()) if scanned.rejected else 0
            self._sound += len(scanned.fates) - rejected - scanned.comments
            account.skipped += scanned.fates.count(Fate.NO_EVENT) - rejected
        self._has_events |= bool(scanned.events)
        account.skipped += scanned.blank
        account.blank += scanned.blank
        account.lines += lines
        self._lines += lines

    def pass_over(self, lines: int) -> None:
        """Take the log's first lines as read, and as a sound log's."""
        self._lines = self._sound = lines
        self._has_events = True

    def _enter_rejected(self, rejected: Rejected) -> None:
        if self._on_reject:
            for line in rejected.lines:
                self._on_reject(line)
        if rejected.packed_at is not None and not self._packed_from:
            self._packed_from = self._lines + rejected.packed_at + 1
        if self._in_long_line:
            return
        for reason, count in rejected.causes.items():
            self._account.rejected[reason.cause] += count
        self._lacks_zone |= NO_ZONE in rejected.causes
        if not self._first:
            place = f"{self._name}:{self._lines + rejected.offset + 1}"
            start = rejected.lines[0][:1000].rstrip(b"\n")
            self._first = _BadLine(place, start, next(iter(rejected.causes)))
            self._account.first_rejected = self._account.first_rejected or place

    def refuse_rejected(self) -> None:
        if self._first:
            place, line, reason = self._first
            advice = f"; {_ADVICE}" if reason == NO_LAYOUT else ""
            raise LogppError(f"{place}: {reason.cause}; its shape is {shape(line, _SHOWN)}{advice}")

    def refuse_non_log(self) -> None:
        """At the end of the text, raise if it is no log, or if a part of it is no text."""
        if self._lacks_zone and not self._has_events:
            raise NotALog(
                f"{self._name}: its times have no zone; give the zone of the server's clock, as in "
                "--log-format 'zone=Europe/Paris auto' or 'zone=UTC auto'"
            )
        if self._first and not self._sound:
            raise NotALog(f"{self._name}: {_not_a_log(self._first)}")
        if self._packed_from:
            raise DamagedInput(
                f"{self._name}: compressed data follows its text, from line {self._packed_from}, "
                "as after cat a.log b.log.gz; give the parts as separate files"
            )


def _not_a_log(bad: _BadLine) -> str:
    place, line, reason = bad
    found = format_of(line + b"\n")
    if found in (Format.EVENTS, Format.COUNTS):
        return f"these are {found.value} already, with no need of logpp-parse; expected {_EXPECTED}"
    first = f"{place}: {reason.cause}; its shape is {shape(line, _SHOWN)}"
    return f"no line is a log line ({first}); expected {_EXPECTED}; {_ADVICE}"
