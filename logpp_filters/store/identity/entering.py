"""Recording in the book which log each file holds: a known log, or a new log."""

from collections.abc import Iterable, Mapping

from logpp_filters.store.identity.matching import Choice, shared
from logpp_filters.store.ledger.book import Book, LogFile, reference
from logpp_filters.store.linesets import loaded, span, stored
from logpp_filters.store.names import Grouping
from logpp_filters.store.records import Log, days_of, is_forgotten, source_by_names


class Register:
    """Finds logs by their text. Two sources may each have a log of the same text."""

    def __init__(self, book: Book, grouping: Grouping, read: Iterable[Log]) -> None:
        self._book, self._grouping = book, grouping
        self._by_text: dict[str, list[Log]] = {}
        for log in book.logs_on({day for own in read for day in days_of([own]) or [""]}):
            self._by_text.setdefault(log["text"], []).append(log)

    def find(self, name: str | None, text: str) -> Log | None:
        """Return the log with this text that fits the source of `name`. With no name, any fits."""
        source = name and self._grouping.source_of(name)
        # A new log_format may give other days to the log that this file held.
        logs = filter(None, [self._book.log_in(name or ""), *self._by_text.get(text, ())])
        same = (log for log in logs if log["text"] == text and not log.get("retired"))
        return next((log for log in same if not source or log["source"] in (source, None)), None)

    def add(self, read: Log) -> Log:
        log: Log = {**read, "names": {}, "pieces": []}
        self._book.add(log)
        self._by_text.setdefault(log["text"], []).append(log)
        return log

    def read_anew(self, old: Log, read: Log, budget: int) -> Log:
        """Replace a log by a new reading of the same text, which now gives other events."""
        log, every = self.add(read), span(0, read["lines"])
        log["names"], log["source"], log["separate"] = old["names"], old["source"], old["separate"]
        log["rejects_path"], old["rejects_path"] = old["rejects_path"], None
        log["salvaged"] = old["salvaged"]
        for field in ("forgotten", "replaced"):
            lines = Choice(old, loaded(old[field]))
            log[field] = stored(shared(Choice(log, every), lines, budget))
        if is_forgotten(old):
            log["forgotten"] = stored(every)
        for file in self._book.head["files"].values():
            if file["log"] == reference(old):
                file["log"] = reference(log)
        old["retired"] = True
        return log


def give_name(book: Book, log: Log, name: str, stamp: str, grouping: Grouping) -> bool:
    """Note that a file holds this log. Return whether the log's source or `separate` changed."""
    before = book.head["files"].get(name)
    book.head["files"][name] = LogFile(stamp=stamp, log=reference(log))
    if not before or before["log"] != reference(log):
        log["names"].pop(name, None)
        log["names"][name] = book.generation
    return group(log, grouping)


def group(log: Log, grouping: Grouping) -> bool:
    """Set a log's source and `separate` by its names. Return whether either changed."""
    before = (log["source"], log["separate"])
    log["source"] = source_by_names(log, grouping)
    log["separate"] = any(map(grouping.is_separate, log["names"]))
    return before != (log["source"], log["separate"])


def regroup(book: Book, grouping: Grouping) -> list[Log]:
    """Apply changed settings to all logs, and return the logs for which they make a difference.

    If two files held the same log and now have different sources, the file whose source differs
    from the log's is read again, as a log of its own.
    """
    settings = [[[name, [*own]] for name, own in grouping.sources.items()], [*grouping.separate]]
    if book.head["grouping"] == settings:
        return []
    book.head["grouping"] = settings
    changed = [log for log in book.every_log() if group(log, grouping)]
    for name in list(book.head["files"]):
        if (log := book.log_in(name)) and grouping.source_of(name) not in (None, log["source"]):
            del book.head["files"][name], log["names"][name]
    return changed


def follow_renames(book: Book, stamps: Mapping[str, str], grouping: Grouping) -> list[Log]:
    """Notice renamed files, so that they are not read again. `stamps` are keyed by file name.

    A file was renamed if its stamp has left a known name and appears under another name.
    Return the logs whose source or `separate` changed.
    """
    files = book.head["files"]
    left = {f["stamp"]: name for name, f in files.items() if stamps.get(name) != f["stamp"]}
    renamed = []
    for name, stamp in stamps.items():
        if stamp in left and not book.knows(name, stamp) and (log := book.log_in(left[stamp])):
            renamed.append((log, name, stamp))
    for log, _, stamp in renamed:
        files.pop(left[stamp], None)
        log["names"][left[stamp]] = 0
    return [log for log, name, stamp in renamed if give_name(book, log, name, stamp, grouping)]
