"""The three things that the ledger records: a log, a piece and a month.

Each is a frozen value. docs/architecture.md defines the words.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple, NotRequired, TypeAlias, TypedDict

from logpp_filters.store import schema
from logpp_filters.store.files import File
from logpp_filters.store.linesets import NO_LINES, Lines, Stored, loaded, size_of, span
from logpp_filters.streams.errors import plural

Days: TypeAlias = Mapping[str, int]  # Events by UTC day.

_MANY_REJECTED = 0.01  # A log with more of its lines rejected may be in a format that is not set.


class Run(TypedDict):
    table: File
    sign: int
    layer: NotRequired[int]  # If it may stay unmerged, the number of its events.


class Piece(NamedTuple):
    """Some lines of a log, as events of one month."""

    month: str
    lines: Stored
    days: Days
    suffix_list: str
    parser: str  # A line gives the same event for as long as this stays the same.
    outcomes: bool  # Whether its failures were counted.
    client_lists: str | None  # The lists that told its clients. None if those were not counted.
    frames: File | None  # See events/pieces.py.
    processed: int  # The number of the processed file that it was written to. See Processed.
    start: int
    size: int
    checksum: str
    event: str | None = None  # That of an open line, which must be at hand to take it off again.
    datasets: bool = False  # Whether the log is a Make Data Count log.
    # Until the piece is committed:
    staged: File | None = None  # Its events.
    runs: Sequence[Run] = ()  # Their counts.


class OpenLine(TypedDict):
    """A last line that had no newline, and gave an event."""

    size: int
    has_whole_url: bool


class Keys(TypedDict):
    """Where the keys of a log's lines are. identity/keys.py reads them."""

    file: File
    page_ends: list[int]
    pages: dict[str, list[int]]  # For each day, the numbers of the pages that may have its lines.


class Bookmark(TypedDict):
    """Where a reading stood after a live log's last complete line. See events/resuming.py."""

    parser: str
    size: int  # Bytes of text.
    text: str  # Their hash, as in Log.
    lines: int  # All of them.
    text_lines: int  # Those that are not blank.
    days: Days
    latest_time: str
    latest_line: int
    rejected: int
    rejects_size: int  # The bytes of the rejected lines.
    rejects: str  # Their hash.


class Log(NamedTuple):
    """A text that was read. Only its lines that gave an event are numbered, from 0."""

    text: str  # A hash of all its lines.
    lines: int
    keys: Keys
    days: Days
    number: int = 0
    home: str = ""  # The day whose volume holds this record.
    names: Mapping[str, int] = {}  # With the commit that gave each, or 0 for a name it has lost.
    source: str | None = None
    separate: bool = False
    first_time: str = ""
    latest_time: str = ""
    open_line: OpenLine | None = None
    rejected: int = 0
    rejects_path: str | None = None
    salvaged: bool = False
    forgotten: Stored = NO_LINES
    replaced: Stored = NO_LINES  # By `--replace`, or by the same request in another log's text.
    copies: Stored = NO_LINES
    pieces: tuple[Piece, ...] = ()
    retired: bool = False  # A later version took its place. It stays while it has pieces.
    rewritten: bool = False  # Likewise, but it stays for good, so that its text is still known.
    original: int = 0  # The number of the log that it is the masked version of.
    doubted: bool = False  # A run has warned that it repeats other logs.
    settled: Stored = NO_LINES  # Lines that stay copies for as long as they are repeated.
    bookmark: Bookmark | None = None
    legacy: Mapping[str, Any] | None = None  # For legacy/ alone.


class Shard(TypedDict):
    table: File
    low: str  # Its least possible key, as Latin-1.


class Counts(TypedDict):
    """A month as it was last aggregated. This is what questions are answered from."""

    shards: list[Shard]
    layers: NotRequired[list[Run]]
    tables: str  # The letters of the tables and summaries that the shards have.
    days: Days
    outcomes: bool  # Whether failures are known.
    clients: bool  # Whether clients are known.
    least: int  # A DOI with fewer attempts is missing.


class Output(TypedDict):
    file: File
    modified: int


class Processed(TypedDict):
    number: int  # It changes when the file is started anew, as after it was deleted.
    size: int


_NO_FILE = Processed(number=0, size=0)


class Month(NamedTuple):
    """The sum of a month's pieces."""

    adopted: bool = False  # It is kept as it was found, and takes no lines.
    tables: str = schema.every_letter()  # The tables that all its events were counted into.
    days: Days = {}
    outcomes: bool = True
    clients: bool = True
    processed: Processed = _NO_FILE
    counts: Counts | None = None
    runs: Sequence[Run] = ()  # What the next merge adds.
    afresh: bool = False  # The runs replace the counts.
    aggregated: Mapping[str, Output] = {}  # By kind.
    dataset_events: int = 0  # The number of its events from Make Data Count logs.

    @property
    def events(self) -> int:
        return sum(self.days.values())


ADOPTED = Month(adopted=True, outcomes=False, clients=False)


def log_to_json(log: Log) -> dict[str, Any]:
    """The fields that most logs lack are left out."""
    rare = ("retired", "rewritten", "original", "doubted", "settled", "bookmark", "legacy")
    return _without_defaults(log, rare) | {"pieces": list(map(piece_to_json, log.pieces))}


def piece_to_json(piece: Piece) -> dict[str, Any]:
    return _without_defaults(piece, Piece._field_defaults)


def log_from_json(fields: dict[str, Any]) -> Log:
    return Log(**fields)._replace(pieces=tuple(Piece(**piece) for piece in fields["pieces"]))


def _without_defaults(record: Log | Piece, names: Iterable[str]) -> dict[str, Any]:
    fields = record._asdict()
    for name in names:
        if fields[name] == record._field_defaults[name]:
            del fields[name]
    return fields


def has_every_table(month: Month) -> bool:
    return set(schema.every_letter()) <= set(month.tables)


def every_line(log: Log) -> Lines:
    return span(0, log.lines)


def unreplaced(log: Log) -> Lines:
    return 0 if log.retired else every_line(log) & ~loaded(log.replaced)


def taking_part(log: Log) -> Lines:
    """Return the lines that the rule for copies looks at."""
    return unreplaced(log) & ~loaded(log.forgotten)


def wanted(log: Log) -> Lines:
    """Return the lines that should count."""
    return 0 if log.rewritten else taking_part(log) & ~loaded(log.copies)


def held(log: Log) -> Lines:
    """Return the lines whose events the months have. Another log may want the same text."""
    return lines_of(log.pieces)


def lines_of(pieces: Iterable[Piece]) -> Lines:
    lines = 0
    for piece in pieces:
        lines |= loaded(piece.lines)
    return lines


def is_current(log: Log) -> bool:
    """Say whether no later version has taken the log's place."""
    return not log.retired and not log.rewritten


def is_forgotten(log: Log) -> bool:
    return size_of(log.forgotten) >= log.lines > 0


def has_many_rejected(log: Log) -> bool:
    is_counted = is_current(log) and not is_forgotten(log)
    return is_counted and log.rejected > _MANY_REJECTED * (log.lines + log.rejected)


def days_of(logs: Iterable[Log]) -> set[str]:
    return {day for log in logs for day in log.keys["pages"]}


def months_of(days: Iterable[str]) -> set[str]:
    return {day[:7] for day in days}


def in_month(days: Days, month: str) -> int:
    return sum(events for day, events in days.items() if day.startswith(month))


def total_days(parts: Iterable[Days]) -> dict[str, int]:
    days: Counter[str] = Counter()
    for part in parts:
        days.update(part)
    return dict(sorted(days.items()))


def pieces_by_month(logs: Iterable[Log]) -> defaultdict[str, list[Piece]]:
    pieces: defaultdict[str, list[Piece]] = defaultdict(list)
    for log in logs:
        for piece in log.pieces:
            pieces[piece.month].append(piece)
    return pieces


def name_of(log: Log) -> str:
    return max(reversed(list(log.names)), key=log.names.__getitem__)


def listed(logs: Sequence[Log]) -> str:
    return first_of([name_of(log) for log in logs])


def first_of(names: Sequence[str]) -> str:
    return min(names) + (f" and {plural(len(names) - 1, 'other log')}" if names[1:] else "")


def owners(logs: Iterable[Log]) -> dict[str, Log]:
    """Return the log that each name stands for: the last one that a file of that name held."""
    given = [(when, name, log) for log in logs for name, when in log.names.items() if when]
    return {name: log for _, name, log in sorted(given, key=lambda naming: naming[0])}


def label_with_hash(log: Log) -> str:
    return f"{name_of(log)}@{log.text[:8]}"


def labels(logs: Sequence[Log]) -> dict[int, str]:
    """Name each log, by its number. One that has lost its names gets `@` and its hash."""
    shown = {log.number: label_with_hash(log) for log in logs}
    return shown | {log.number: name for name, log in owners(logs).items()}
