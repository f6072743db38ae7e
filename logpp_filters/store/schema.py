"""The tables that a base keeps for each month. Each row of a table has attempts and failures.

To add a table, add it to TABLES. New and rebuilt months get it. `StoredMonth.rows` reads it.
"""

from typing import Literal, NamedTuple, TypeAlias

Per: TypeAlias = Literal["day", "month"]
# A table chooses its key from the columns that processed/ has, and from two that the tally adds.
COLUMNS = ("date", "doi", "code", "fulldomain", "subdomain", "domain")
ADDED_COLUMNS = ("prefix", "client")
# An event's mark is twice the place of its client here, plus 1 if it failed. Marks are stored.
CLIENTS = (b"unknown", b"browser", b"tool", b"ai", b"robot")
NO_READERS = (b"ai", b"robot")  # Their successes are no resolutions.
LEAST_PUBLIC = 5  # The attempts in a month that put a DOI in aggregated/.


class Chunks(NamedTuple):
    """A file of aggregated/: its table's attempts, added up by some of the table's columns."""

    kind: str
    by: tuple[str, ...]
    per: Per
    minimum: int = 1
    is_grouped: bool = False  # It lists the second column's values under the first, with no counts.


class Table(NamedTuple):
    """A row's key is the letter, then the columns between tabs, then the day if `per` is "day"."""

    letter: bytes
    columns: tuple[str, ...]
    per: Per
    files: tuple[Chunks, ...] = ()
    is_layered: bool = False  # Its keys seldom repeat, so merging saves little. See tables.py.


CODES, DOMAINS, HOSTS, ITEMS = b"c", b"d", b"h", b"i"
ITEM_SOURCES, PREFIX_DOMAINS, PREFIX_DAYS, CLIENT_DAYS = b"a", b"b", b"e", b"f"
TABLES = [
    Table(
        CODES,
        ("code",),
        "day",
        (
            Chunks("day-code", ("code",), "day"),
            Chunks("month-code", ("code",), "month"),
            Chunks("day-all", (), "day"),
            Chunks("month-all", (), "month"),
        ),
    ),
    Table(
        DOMAINS,
        ("domain",),
        "day",
        (Chunks("day-domain", ("domain",), "day"), Chunks("month-domain", ("domain",), "month")),
    ),
    Table(
        HOSTS,
        ("domain", "fulldomain"),
        "month",
        (
            Chunks("grouped-fulldomain", ("domain", "fulldomain"), "month", is_grouped=True),
            Chunks("month-fulldomain", ("fulldomain",), "month"),
        ),
    ),
    Table(ITEMS, ("doi",), "month", (Chunks("month-doi", ("doi",), "month", LEAST_PUBLIC),)),
    # A reader adds up one DOI's rows by domain or by client, so one table answers both questions.
    Table(ITEM_SOURCES, ("doi", "client", "domain"), "month", is_layered=True),
    Table(PREFIX_DOMAINS, ("prefix", "domain"), "month"),
    Table(PREFIX_DAYS, ("prefix", "client"), "day"),
    Table(CLIENT_DAYS, ("client",), "day"),
]

# Each shard of ITEMS also holds summaries of its own rows, under these letters.
PREFIXES = b"p"  # The totals of each prefix.
LEADERS = b"t"  # The most requested items.
UNIQUE = b"u"  # The number of items of each prefix, in place of attempts.
SUMMARIES = (PREFIXES + LEADERS + UNIQUE).decode()


def every_letter() -> str:
    return b"".join(table.letter for table in TABLES).decode()


def tables_of(letters: str) -> list[Table]:
    """Return the tables that have these letters, in the order of their keys."""
    return sorted(table for table in TABLES if table.letter.decode() in letters)


def kinds_of(letters: str) -> list[str]:
    return [file.kind for table in tables_of(letters) for file in table.files]
