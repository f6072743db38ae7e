"""What must be noted while a log is read, so that the old logs in it can be recognized."""

from collections.abc import Callable, Mapping
from functools import partial
from itertools import compress
from struct import iter_unpack
from typing import Any

from xxhash import xxh3_128, xxh3_128_hexdigest

from logpp_filters.store.engine import line_prints
from logpp_filters.store.events.reading import Watcher
from logpp_filters.store.ledger.book import Book
from logpp_filters.streams.lines import LongLine

_HEAD = 1024  # Format 1 kept a hash of this many first bytes, and a hash of the whole text.
_MOST_EVENTLESS = 1 << 16
_NO_EVENT = b"\1" + bytes(255)


def watcher_for(book: Book) -> Callable[[], Watcher]:
    legacy = book.head.legacy
    return partial(_OldLogs, legacy["text_hashes"], legacy["has_doubtful_lines"])


class _OldLogs:
    """Finds the logs of format 1 that a text starts with, and the prints of lines with no event."""

    def __init__(self, logs: Mapping[str, Mapping[str, Any]], wants_eventless: bool) -> None:
        self._waiting = {key: log for key, log in logs.items() if log["lines"]}
        self._wants_eventless = wants_eventless
        self._hash, self._head = xxh3_128(), b""
        self._lines = self._nonblank = self._events = 0
        # For each old log that the text starts with: its numbers of events and of non-blank lines.
        self._starts: dict[str, tuple[int, int]] = {}
        self._alike: list[str] = []
        self._eventless: set[int] = set()

    def findings(self) -> dict[str, Any]:
        return {"starts": self._starts, "alike": self._alike, "eventless": sorted(self._eventless)}

    def add(self, block: bytes, fates: bytes) -> None:
        if self._wants_eventless and 0 in fates and len(self._eventless) < _MOST_EVENTLESS:
            prints = iter_unpack("<I", line_prints(block))
            self._eventless.update(own for (own,) in compress(prints, fates.translate(_NO_EVENT)))
        if not self._waiting:
            return
        if len(self._head) < _HEAD:
            self._head += block[: _HEAD - len(self._head)]
            if len(self._head) == _HEAD:
                heads = (None, xxh3_128_hexdigest(self._head))
                self._waiting = {k: log for k, log in self._waiting.items() if log["head"] in heads}
                self._alike = [key for key, log in self._waiting.items() if log["head"]]
        end = self._lines + block.count(b"\n")
        for key, log in list(self._waiting.items()):
            if log["lines"] <= end:
                rest = block.split(b"\n", log["lines"] - self._lines)[-1]
                start, digest = block[: len(block) - len(rest)], self._hash.copy()
                digest.update(start)
                if digest.hexdigest() == self._waiting.pop(key)["whole"]:
                    size = 0 if isinstance(block, LongLine) else len(line_prints(start)) // 4
                    events = self._events + size - fates.count(0, 0, size)
                    self._starts[key] = (events, self._nonblank + size)
        self._hash.update(block)
        self._lines, self._nonblank = end, self._nonblank + len(fates)
        self._events += len(fates) - fates.count(0)
