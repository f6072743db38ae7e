"""Opening a base: to change it, or only to read it."""

import os
from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

from logpp_filters.store import layout, month_files
from logpp_filters.store.files import FORMAT, read_record
from logpp_filters.store.ledger.book import Book, open_book
from logpp_filters.store.ledger.commits import (
    Commit,
    Ledger,
    finished,
    ledger_from_json,
    start_journal,
)
from logpp_filters.store.ledger.lag import OLDER, Lag, find_lag
from logpp_filters.store.records import ADOPTED, Days, Piece
from logpp_filters.store.settings import Orders, Settings
from logpp_filters.streams.drafts import close_to_others
from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.output import write_file
from logpp_filters.streams.tasks import Runner

if TYPE_CHECKING:
    from logpp_filters.store.ledger.audit import Audit
    from logpp_filters.store.legacy.migration import OldBase


class State(NamedTuple):
    """A base as its last commit left it, and what its months' files are like now."""

    settings: Settings
    ledger: Ledger
    book: Book
    lag: Lag | None  # What the ledger has missed, if it is from a backup.
    closed: frozenset[str]  # The adopted months. They take no lines.
    released: frozenset[str]  # The adopted months whose files are gone. Those are ours to fill.
    foreign: frozenset[str]  # The months whose processed file is not the one that logpp wrote.
    processed: Mapping[str, int]  # The number of each processed file that is there.
    disowned: Sequence[str]  # The months whose processed file was written anew since the backup.

    @property
    def behind(self) -> set[str]:
        """The months that have changed since the ledger's backup."""
        return self.lag.months if self.lag else set()

    def is_in_processed(self, piece: Piece) -> bool:
        return self.processed.get(piece.month) == piece.processed

    def days(self, month: str) -> Days:
        """Return a month's events as its users last saw them."""
        if self.lag and month in self.lag.ahead:
            return self.lag.ahead[month]
        days = self.ledger.months[month].days if month in self.ledger.months else {}
        return month_files.days_on_disk(month) if month in self.closed and not days else days

    def events(self, month: str) -> int:
        return sum(self.days(month).values())


class View(NamedTuple):
    """A base of any format, opened read-only for `status` and `check`."""

    ledger: Ledger
    book: Book
    old: "OldBase | None"  # None for today's format.

    def audits(self) -> Iterator["Audit"]:
        from logpp_filters.store.ledger import audit

        return self.old.audits(self.ledger) if self.old else audit.of_base(self.ledger, self.book)


def open_base(settings: Settings, orders: Orders, runner: Runner) -> State:
    """Open a locked base for change. Finish a crash, migrate, and notice a ledger from a backup."""
    layout.make_private(layout.STAGING)
    if os.path.isdir(layout.REJECTED):  # An earlier release left it open.
        close_to_others(layout.REJECTED)
    record = read_ledger(orders.adopt)
    if not record:
        if os.path.lexists(layout.JOURNAL):  # It tells of a ledger that is lost.
            start_journal()
        Commit(Ledger()).make(_first_ledger())
    elif record["format"] < FORMAT:
        from logpp_filters.store.legacy.migration import migrate

        migrate(record, settings, orders.rebuild, runner)
    if not os.path.lexists(layout.JOURNAL):
        start_journal()
    ledger = _recovered()
    lag = find_lag(ledger)
    if lag and orders.adopt:
        from logpp_filters.store.ledger.catching_up import adopt

        ledger, message = adopt(lag, ledger)
        warn(message)
        return state_of(settings, ledger)
    return state_of(settings, ledger, lag)


def open_unchanged(settings: Settings, orders: Orders) -> State:
    """Open a base for a dry run."""
    if not (record := read_ledger(orders.adopt)):
        return state_of(settings, _first_ledger())
    ledger = ledger_from_json(record) if record["format"] == FORMAT else None
    if not ledger or ledger.moves or any(map(os.path.exists, map(layout.aside, ledger.months))):
        raise LogppError(
            "the base must first be migrated, or its last run finished; logpp aggregate does that"
        )
    return state_of(settings, ledger, find_lag(ledger))


def open_view() -> View:
    record = read_ledger()
    if record and record["format"] < FORMAT:
        from logpp_filters.store.legacy.migration import converted

        return View(*converted(record))
    return View(ledger := ledger_from_json(record), open_book(ledger), None)


def state_of(settings: Settings, ledger: Ledger, lag: Lag | None = None) -> State:
    disowned: Sequence[str] = ()
    if lag:
        from logpp_filters.store.ledger.catching_up import disown_processed

        ledger, disowned = disown_processed(lag, ledger)
    months, on_disk, behind = ledger.months, layout.months_on_disk(), lag.months if lag else set()
    adopted = {name for name in months if months[name].adopted}
    closed = frozenset(name for name in on_disk - behind if name in adopted or name not in months)
    ours = on_disk - closed - behind
    return State(
        settings,
        ledger,
        open_book(ledger),
        lag,
        closed,
        released=frozenset(adopted - on_disk),
        foreign=frozenset(name for name in ours if month_files.is_foreign(name, months[name])),
        processed={
            name: month.processed["number"]
            for name, month in months.items()
            if os.path.exists(layout.processed(name))
        },
        disowned=disowned,
    )


def refuse_if_behind(state: State) -> None:
    if state.lag:
        raise LogppError(f"nothing is changed, as {OLDER}; logpp run BASE catches up")


def recover() -> None:
    """Clear away what a run that has just failed left. An older format waits for its migration."""
    if read_record(layout.LEDGER).get("format") == FORMAT:
        _recovered()


def _recovered() -> Ledger:
    """Return the last commit, and clear away what an unfinished run has left."""
    ledger = finished(ledger_from_json(read_ledger()))
    month_files.put_back(ledger.months)
    layout.discard(layout.OLD_COUNTS)
    layout.discard_drafts()
    layout.discard(layout.SCRATCH, quietly=True)
    return ledger


def read_ledger(adopt: bool = False) -> dict[str, Any]:
    """Return the ledger's record in any format, which is empty for a base that has none yet."""
    record = read_record(layout.LEDGER)
    if not record and not adopt and (months := layout.months_on_disk()):
        signs = [layout.JOURNAL, layout.DATA, layout.OLD_COUNTS]
        if any(map(os.path.lexists, signs)) or any(map(month_files.has_our_total, months)):
            raise LogppError(
                f"{layout.LEDGER} is missing, though logpp wrote this base; restore ledger/ from a "
                "backup, or move processed/ and aggregated/ away to count the logs afresh, or run "
                "once with --adopt to keep these months as they are"
            )
    return record


def keep_suffix_list(given: str | None) -> str:
    """Keep a copy of the given suffix list, or at first of the bundled one. Return its path.

    The bundled list changes with each upgrade of its package, and that would split domains.
    """
    is_there = os.path.exists(layout.SUFFIX_LIST)
    if given or not is_there:
        from publicsuffixlist import PSLFILE

        text = b"".join(read_blocks(given or PSLFILE))
        if not is_there or text != b"".join(read_blocks(layout.SUFFIX_LIST)):
            write_file(layout.SUFFIX_LIST, [text])
    return layout.SUFFIX_LIST


def _first_ledger() -> Ledger:
    return Ledger(months=dict.fromkeys(layout.months_on_disk(), ADOPTED))
