"""Reading a base's ledger and book as one commit left them, with no lock and no writing."""

import os
from collections.abc import Callable
from contextlib import chdir
from typing import TYPE_CHECKING, Any, NamedTuple, TypeVar

from logpp_filters.store import layout
from logpp_filters.store.files import FORMAT, read_record
from logpp_filters.store.ledger.book import Book, open_book
from logpp_filters.store.ledger.commits import Ledger, last_serial, ledger_from_json
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import LogppError

if TYPE_CHECKING:
    from logpp_filters.store.legacy.migration import OldBase

T = TypeVar("T")


class Committed(NamedTuple):
    base: str
    ledger: Ledger
    book: Book
    old: "OldBase | None"  # Only for a ledger of format 1 or 2.
    journal_is_ahead: bool  # The ledger is from a backup.


def read_commit(base: Path, question: Callable[[Committed], T]) -> T:
    """Answer a question about a base. If a run commits meanwhile, the question is asked again."""
    path = os.path.join(base, layout.LEDGER)
    while True:
        journal_serial, record = last_serial(os.fspath(base)), read_record(path)
        try:
            answer = question(_opened(os.fspath(base), record, journal_serial))
        except (LogppError, FileNotFoundError):
            if read_record(path) == record:
                raise
        else:
            if read_record(path) == record:
                return answer


def _opened(base: str, record: dict[str, Any], journal_serial: int) -> Committed:
    if record.get("format") == FORMAT:
        ledger = ledger_from_json(record)
        return Committed(
            base, ledger, open_book(ledger, base), None, journal_serial > ledger.serial
        )
    from logpp_filters.store.state import open_view

    with chdir(base or "."):
        return Committed(base, *open_view(), journal_is_ahead=False)
