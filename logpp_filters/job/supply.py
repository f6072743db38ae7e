"""The log files that are there now, and what has been read of them in this run."""

import os
from collections.abc import Iterable

from logpp_filters.job.contents import Moved
from logpp_filters.job.staging import Staged, Staging
from logpp_filters.job.workers import Workers
from logpp_filters.store import layout
from logpp_filters.store.arrivals import Arrival, arrivals, list_members
from logpp_filters.store.events.reading import Reading
from logpp_filters.store.identity.entering import follow_renames, regroup
from logpp_filters.store.ledger.book import Archive, Book
from logpp_filters.store.ledger.commits import Ledger
from logpp_filters.store.records import Log
from logpp_filters.store.settings import Settings
from logpp_filters.streams.errors import LogppError, plural
from logpp_filters.streams.sources import is_url


class Supply:
    def __init__(self, ledger: Ledger, settings: Settings, workers: Workers) -> None:
        self._ledger, self._settings = ledger, settings
        book = Book(ledger)
        self._listing = arrivals(settings, book)
        self.files, self.passed_over = self._listing
        self.staging = Staging(settings, workers, book)
        self.readings: dict[str, Reading] = {}  # By name.
        self.failed: dict[str, str] = {}  # What to tell of each file that cannot be counted.
        self.refused: dict[str, Reading] = {}  # What could be read of those files.
        self.notes: list[str] = []
        self._archives: dict[str, Archive] = {}  # Those that this run has unpacked.

    def open_book(self) -> tuple[Book, list[Log]]:
        """Return the book in line with the files and the settings, and the logs to judge again."""
        book, grouping = Book(self._ledger), self._settings.grouping()
        stamps = {name: file.stamp for name, file in self.files.items()}
        changed = [*follow_renames(book, stamps, grouping), *regroup(book, grouping)]
        book.head["archives"] |= self._archives
        there = {*stamps, *(file.archive.name for file in self.files.values() if file.archive)}
        for known in (book.head["files"], book.head["archives"]):
            for name in [name for name in known if name not in there and self._is_gone(name)]:
                del known[name]
        return book, changed

    def unread(self, book: Book) -> list[Arrival]:
        return [file for name, file in self.files.items() if not book.knows(name, file.stamp)]

    def read(self, book: Book, files: Iterable[Arrival]) -> None:
        results = self.staging.read(file for file in files if file.name not in self.readings)
        while self.staging.archives:
            name, staged = self.staging.archives.popitem()
            results |= self._unpacked(self.files[name], staged)
        book.head["archives"] |= self._archives
        list_members(self._listing, book, self._settings)
        for name, result in sorted(results.items()):
            if isinstance(result, Moved):
                self.notes.append(f"{name}: it changed while it was read; the next run takes it")
                del self.files[name]
            elif isinstance(result, LogppError):
                self.refuse(name, str(result).removeprefix(f"{name}: "))
            else:
                self.readings[name] = result

    def refuse(self, name: str, cause: str, verdict: str = "not counted: ") -> None:
        self.failed[name] = f"{name}: {verdict}{cause}"
        if name in self.readings:
            self.refused[name] = self.readings.pop(name)

    def holders(self, book: Book) -> dict[int, str]:
        """Return a file for each log that is in one now, by the log's number."""
        known = (name for name, file in self.files.items() if book.knows(name, file.stamp))
        entries = ((book.head["files"][name]["log"], name) for name in known)
        in_order = sorted(entries, key=lambda entry: entry[1] in self.readings)
        return {int(own.rpartition(" ")[2]): name for own, name in in_order if own}

    def _is_gone(self, name: str) -> bool:
        """A file in another place than this run lists may well be there still."""
        place = self._settings.logs or layout.LOGS
        if is_url(name) or name.startswith(f"{place}/"):
            return name.startswith(place)
        return not os.path.lexists(name)

    def _unpacked(self, file: Arrival, staged: Staged) -> dict[str, Reading | LogppError]:
        """Note an archive, and return its logs. Damage may have touched any of them."""
        readings, cause = (
            staged["readings"],
            (staged["damage"] or "").removeprefix(f"{file.name}: "),
        )
        if cause and not (self._settings.salvage and readings):
            advice = "; --salvage takes its readable part" if readings else ""
            return {file.name: LogppError(cause + advice)}
        if cause:
            self.notes.append(f"{file.name}: salvaged {plural(len(readings), 'log')} of {cause}")
        self._archives[file.name] = Archive(
            stamp=file.stamp,
            ignore=list(self._settings.ignore),
            logs=list(readings),
            passed_over=staged["passed_over"],
            salvaged=bool(cause),
        )
        return dict(readings)
