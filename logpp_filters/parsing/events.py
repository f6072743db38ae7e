"""Log files to events, with an account of every line."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence

from logpp_filters.parsing.domains import SuffixList
from logpp_filters.parsing.fields import DEFAULT_FIELDS, Rules
from logpp_filters.parsing.layouts import Rejection, Request, bare, read_request
from logpp_filters.streams import tuned
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.errors import DamagedInput, LogppError, excerpt, plural
from logpp_filters.streams.formats import Format, format_of
from logpp_filters.streams.lines import LongLine, read_blocks_or_long_lines
from logpp_filters.streams.sources import Source, source_name

_EXPECTED = (
    'resolver log lines (ADDRESS HTTP:HDL "DATE" OP STATUS 0ms HANDLE ...) '
    "or a web server's combined log"
)


class Account:
    """What became of the lines read so far: lines = events + skipped + rejected."""

    def __init__(self) -> None:
        self.lines = 0
        self.skipped = 0
        self.blank = 0  # These are among the skipped.
        self.rejected: Counter[str] = Counter()
        self.first_rejected: str | None = None

    @property
    def events(self) -> int:
        return self.lines - self.skipped - self.rejected.total()

    def rejections(self) -> str:
        reasons = ", ".join(f"{count:,} {reason}" for reason, count in self.rejected.most_common())
        return (
            f"rejected {self.rejected.total():,} of {plural(self.lines, 'line')} ({reasons}); "
            f"the first is {self.first_rejected}"
        )


class NotALog(DamagedInput):
    """No line of an input is a log line."""


def parse(
    *sources: Source,
    fields: Sequence[str] = DEFAULT_FIELDS,
    header: bool = False,
    raw_doi: bool = False,
    strict: bool = False,
    suffix_list: Source | SuffixList | None = None,
    account: Account | None = None,
    on_reject: Callable[[bytes], object] | None = None,
    on_read: Callable[[bytes], object] | None = None,
    on_failure: Callable[[LogppError], object] | None = None,
) -> Iterator[bytes]:
    """Yield the events in these logs, as blocks of lines.

    `account` is kept up to date. `on_reject` is given the rejected lines, and `on_read` all of
    the text. A source that cannot be read to its end raises LogppError after its good events,
    unless `on_failure` takes the error: then the other sources are still read.
    """
    suffixes = suffix_list if isinstance(suffix_list, SuffixList) else SuffixList(suffix_list)
    rules = Rules(fields, suffixes)
    reader = _Reader(rules, raw_doi, strict, account or Account(), on_reject, on_read)
    if header:
        yield rules.header
    for source in sources:
        try:
            yield from reader.events(source)
        except LogppError as failure:
            if on_failure is None:
                raise
            on_failure(failure)
            if strict:
                return


class _Reader:
    def __init__(
        self,
        rules: Rules,
        raw_doi: bool,
        strict: bool,
        account: Account,
        on_reject: Callable[[bytes], object] | None,
        on_read: Callable[[bytes], object] | None,
    ) -> None:
        self._rules, self._raw_doi, self._strict = rules, raw_doi, strict
        self._account, self._on_reject, self._on_read = account, on_reject, on_read
        self._name, self._lines_before = "", 0
        self._first_rejected: tuple[bytes, Rejection] | None = None
        self._scan = _scan_in_python
        if tuned.available("logpp_filters.parsing._scanner"):
            from os import urandom

            from logpp_filters.parsing._scanner import Scanner

            self._scan = Scanner(rules, rules.numbers, raw_doi, int.from_bytes(urandom(8))).scan

    def events(self, source: Source) -> Iterator[bytes]:
        account = self._account
        self._name, self._lines_before = source_name(source), account.lines
        self._first_rejected = None
        sound_before = account.events + account.skipped - account.blank
        in_long_line = False
        for block in ahead(read_blocks_or_long_lines(source)):
            if self._on_read:
                self._on_read(block)
            if not isinstance(block, LongLine):
                events, lines = self._scan(block, self._read_line)
            elif in_long_line:
                events, lines = b"", 0
                self._keep(block)
            else:
                events, lines = b"", 1
                self._reject(block, 0, Rejection.LENGTH)
            in_long_line = not block.endswith(b"\n")
            account.lines += lines
            if events:
                yield events
            if self._strict and self._first_rejected:
                line, reason = self._first_rejected
                raise LogppError(f"{account.first_rejected}: {reason.value}: {excerpt(line)}")
        if (
            self._first_rejected
            and account.events + account.skipped - account.blank == sound_before
        ):
            raise NotALog(f"{self._name}: {_not_a_log(*self._first_rejected)}")

    def _read_line(self, line: bytes, index: int) -> bytes | None:
        """Return a line's event, or b"" if it has none. None stops the scan after this line."""
        text = bare(line)
        request = read_request(text, self._raw_doi) if text else None
        if isinstance(request, Request):
            return self._rules.event(request)
        if request is None:
            self._account.skipped += 1
            self._account.blank += not text
            return b""
        self._reject(line + b"\n", index, request)
        return None if self._strict else b""

    def _reject(self, line: bytes, index: int, reason: Rejection) -> None:
        account = self._account
        account.rejected[reason.value] += 1
        number = account.lines - self._lines_before + index + 1
        account.first_rejected = account.first_rejected or f"{self._name}:{number}"
        self._first_rejected = self._first_rejected or (line[:1000].rstrip(b"\n"), reason)
        self._keep(line)

    def _keep(self, text: bytes) -> None:
        if self._on_reject:
            self._on_reject(text)


def _scan_in_python(
    block: bytes, read_line: Callable[[bytes, int], bytes | None], /
) -> tuple[bytes, int]:
    events = []
    for index, line in enumerate(block[:-1].split(b"\n")):
        event = read_line(line, index)
        events.append(event or b"")
        if event is None:
            break
    return b"".join(events), len(events)


def _not_a_log(line: bytes, reason: Rejection) -> str:
    found = format_of(line + b"\n")
    if found in (Format.EVENTS, Format.COUNTS):
        return f"these are {found.value} already, with no need of logpp-parse; expected {_EXPECTED}"
    return (
        f"no line is a log line (the first: {reason.value}: {excerpt(line)}); expected {_EXPECTED}"
    )
