"""What the ledger records. docs/architecture.md defines the words."""

from typing import NotRequired, TypeAlias, TypedDict

from logpp_filters.store.files import File
from logpp_filters.store.ranges import Ranges, Spans

Days: TypeAlias = dict[str, int]  # Events by UTC day.


class TextHashes(TypedDict):
    """All that format 1 knew a log by."""

    whole: str
    head: str | None  # Of the first kilobyte.
    lines: int  # Blank ones too.


class Log(TypedDict):
    """A text that was read. Its lines are numbered from 0, without the blank ones."""

    names: list[str]  # All that it came under, in that order.
    lines: int
    prints: File | None
    spans: Spans
    days: Days
    places: dict[str, Ranges]  # The lines among which each day's events lie.
    open_size: int  # The bytes of its last line, if that had no newline.
    withheld: Ranges  # Its lines that are forgotten.
    rejected: dict[str, int]
    rejects_path: str | None
    salvaged: bool
    mixes: NotRequired[list[str]]  # Forgotten logs whose lines it has, under other ids.
    text_hashes: NotRequired[TextHashes]


class Name(TypedDict):
    """What a file was when it was last read."""

    stamp: str
    log: str | None  # If the file is empty, what it held before.
    empty: bool


class Failure(TypedDict):
    stamp: str
    error: str


class Piece(TypedDict):
    """Some lines of one log, as one month has counted them."""

    spans: Spans
    days: Days
    suffix_list: str
    events_hash: str
    size: int  # Of its gzip members in the processed file, or 0 if they are not there.
    checksum: str
    frames: File | None  # Format 1 kept none.
    event: NotRequired[str]  # That of an open line, which its whole version may take back.


class Archive(TypedDict):
    """What an archive held when it was last read. Each of its logs has a Name of its own."""

    stamp: str
    ignore: list[str]  # The setting that it was read under.
    logs: list[str]
    passed_over: dict[str, str]


class Book(TypedDict):
    """The larger part of the ledger, which only `process`, `forget` and `status` need."""

    next_id: int
    logs: dict[str, Log]  # By the checksum of their prints.
    names: dict[str, Name]
    failed: dict[str, Failure]
    pieces: dict[str, list[Piece]]  # By month, in the order of the processed file.
    told_empty: list[str]
    suffix_list: str | None  # The last that was used.
    log_format: NotRequired[list[str]]  # Likewise.
    archives: NotRequired[dict[str, Archive]]


class Run(TypedDict):
    table: File
    sign: int


class Shard(TypedDict):
    table: File
    low: str  # Its least possible key, as Latin-1.


class Counts(TypedDict):
    """A month as it was last aggregated. This is what questions are answered from."""

    shards: list[Shard]
    tables: str  # The letters of those that the shards have.
    days: Days
    outcomes: bool  # Whether failures are known.
    least: int  # A DOI with fewer attempts is missing.


class Output(TypedDict):
    file: File
    modified: int


class Month(TypedDict):
    adopted: bool  # LogPPJ wrote it, so it is kept as it is.
    days: Days
    outcomes: bool
    counts: Counts | None
    runs: list[Run]  # What the next aggregate adds.
    afresh: bool  # The runs replace the counts.
    aggregated: dict[str, Output]  # By kind.


def blank_book() -> Book:
    return Book(next_id=0, logs={}, names={}, failed={}, pieces={}, told_empty=[], suffix_list=None)


def blank_month(adopted: bool = False) -> Month:
    return Month(
        adopted=adopted,
        days={},
        outcomes=not adopted,
        counts=None,
        runs=[],
        afresh=False,
        aggregated={},
    )
