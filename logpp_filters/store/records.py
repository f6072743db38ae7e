"""What the ledger records of each log and each month. docs/architecture.md defines the words."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any, NotRequired, TypeAlias, TypedDict

from logpp_filters.store import schema
from logpp_filters.store.files import File
from logpp_filters.store.linesets import NO_LINES, Lines, Stored, loaded, size_of, span
from logpp_filters.store.names import Grouping
from logpp_filters.streams.errors import plural

Days: TypeAlias = dict[str, int]  # Events by UTC day.
_MANY_REJECTED = 0.01  # A log with more of its lines rejected may be in a format that is not set.


class Piece(TypedDict):
    """The events that some lines of a log have given to one month."""

    month: str
    lines: Stored
    days: Days
    suffix_list: str
    parser: str  # A line gives the same event for as long as this stays the same.
    outcomes: bool  # Whether its failures were counted.
    client_lists: str | None  # The lists that told its clients. None if those were not counted.
    frames: File | None
    processed: int  # The number of the processed file that it was written to. See Processed.
    start: int
    size: int
    checksum: str
    event: NotRequired[str]  # That of an open line, which must be at hand to take it off again.
    datasets: NotRequired[bool]  # True if the log is a Make Data Count log.


class OpenLine(TypedDict):
    """A last line that had no newline, and gave an event."""

    size: int
    has_whole_url: bool


class Keys(TypedDict):
    """Where the keys of a log's lines are. identity/keys.py reads them."""

    file: File
    page_ends: list[int]
    pages: dict[str, list[int]]  # For each day, the numbers of the pages that may have its lines.


class Log(TypedDict):
    """A text that was read. Only its lines that gave an event are numbered, from 0."""

    number: int
    home: str  # The day whose volume holds this record.
    text: str  # A hash of all its lines.
    names: dict[str, int]  # With the commit that gave each, or 0 for a name that it has lost.
    source: str | None
    separate: bool
    lines: int
    keys: Keys
    days: Days
    first_time: str
    latest_time: str
    open_line: OpenLine | None
    rejected: int
    rejects_path: str | None
    salvaged: bool
    forgotten: Stored
    replaced: Stored  # By a repair, or by the whole of a line that was cut.
    copies: Stored
    pieces: list[Piece]
    retired: NotRequired[bool]  # A later version took its place. It stays while it has pieces.
    rewritten: NotRequired[bool]  # Its rewritten version counts in its place.
    original: NotRequired[int]  # The number of the log that it is the rewritten version of.
    doubted: NotRequired[bool]  # A run has warned that it repeats other logs.
    settled: NotRequired[Stored]  # Lines that stay copies for as long as they are repeated.
    legacy: NotRequired[dict[str, Any]]  # For legacy/ alone.


class Run(TypedDict):
    table: File
    sign: int
    layer: NotRequired[int]  # If it may stay unmerged, the number of its events.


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


class Month(TypedDict):
    adopted: bool  # It is kept as it was found, and takes no lines.
    tables: str  # The letters of the tables that all its events were counted into.
    days: Days
    outcomes: bool
    clients: bool
    processed: Processed
    counts: Counts | None
    runs: list[Run]  # What the next aggregate adds.
    afresh: bool  # The runs replace the counts.
    aggregated: dict[str, Output]  # By kind.
    dataset_events: NotRequired[int]  # The number of its events from Make Data Count logs.


def blank_month(adopted: bool = False) -> Month:
    return Month(
        adopted=adopted,
        tables=schema.every_letter(),
        days={},
        outcomes=not adopted,
        clients=not adopted,
        processed=Processed(number=0, size=0),
        counts=None,
        runs=[],
        afresh=False,
        aggregated={},
    )


def has_every_table(month: Month) -> bool:
    return set(schema.every_letter()) <= set(month["tables"])


def blank_log(text: str, lines: int, keys: Keys, days: Days) -> Log:
    return Log(
        number=0,
        home="",
        text=text,
        names={},
        source=None,
        separate=False,
        lines=lines,
        keys=keys,
        days=days,
        first_time="",
        latest_time="",
        open_line=None,
        rejected=0,
        rejects_path=None,
        salvaged=False,
        forgotten=NO_LINES,
        replaced=NO_LINES,
        copies=NO_LINES,
        pieces=[],
    )


def unreplaced(log: Log) -> Lines:
    return 0 if log.get("retired") else span(0, log["lines"]) & ~loaded(log["replaced"])


def taking_part(log: Log) -> Lines:
    """Return the lines that the rule for copies looks at."""
    return unreplaced(log) & ~loaded(log["forgotten"])


def wanted(log: Log) -> Lines:
    """Return the lines that should count."""
    return 0 if log.get("rewritten") else taking_part(log) & ~loaded(log["copies"])


def held(log: Log) -> Lines:
    """Return the lines whose events the months have. Another log may want the same text."""
    lines = 0
    for piece in log["pieces"]:
        lines |= loaded(piece["lines"])
    return lines


def is_current(log: Log) -> bool:
    """Say whether no later version has taken the log's place."""
    return not log.get("retired") and not log.get("rewritten")


def is_forgotten(log: Log) -> bool:
    return size_of(log["forgotten"]) >= log["lines"] > 0


def has_many_rejected(log: Log) -> bool:
    is_counted = is_current(log) and not is_forgotten(log)
    return is_counted and log["rejected"] > _MANY_REJECTED * (log["lines"] + log["rejected"])


def days_of(logs: Iterable[Log]) -> set[str]:
    return {day for log in logs for day in log["keys"]["pages"]}


def total_days(parts: Iterable[Days]) -> Days:
    days: Counter[str] = Counter()
    for part in parts:
        days.update(part)
    return dict(sorted(days.items()))


def in_month(days: Days, month: str) -> int:
    return sum(events for day, events in days.items() if day.startswith(month))


def name_of(log: Log) -> str:
    return max(reversed(log["names"]), key=log["names"].__getitem__)


def source_by_names(log: Log, grouping: Grouping) -> str | None:
    """The names that the log still has decide before those that it has lost."""
    names = sorted(log["names"], key=lambda name: not log["names"][name])
    return next(filter(None, map(grouping.source_of, names)), None)


def listed(logs: Sequence[Log]) -> str:
    return first_of([name_of(log) for log in logs])


def first_of(names: Sequence[str]) -> str:
    return min(names) + (f" and {plural(len(names) - 1, 'other log')}" if names[1:] else "")


def owners(logs: Iterable[Log]) -> dict[str, Log]:
    """Return the log that each name stands for: the last one that a file of that name held."""
    given = [(when, name, log) for log in logs for name, when in log["names"].items() if when]
    return {name: log for _, name, log in sorted(given, key=lambda naming: naming[0])}


def labels(logs: Sequence[Log]) -> dict[int, str]:
    """Name each log, by its number. One that has lost its names gets `@` and its hash."""
    shown = {log["number"]: f"{name_of(log)}@{log['text'][:8]}" for log in logs}
    return shown | {log["number"]: name for name, log in owners(logs).items()}
