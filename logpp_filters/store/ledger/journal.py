"""The journal: a line for each commit that changed what counts.

The journal lies outside ledger/. So after a ledger is restored from a backup, the journal still
knows what was counted since the backup. A line is an entry as JSON, a tab and its serial number.
"""

import json
import os
import re
from contextlib import suppress
from typing import NotRequired, TypedDict

from logpp_filters.store import layout
from logpp_filters.store.files import FORMAT
from logpp_filters.streams.output import write_all, write_file

_HEADING = b"logpp keeps this base. Its ledger/ says what has been counted: never delete that.\n"
_TAIL = 32  # The bytes at the journal's end that are searched for the last serial number.


class Evidence(TypedDict):
    """A few lines of a log. A later run checks them to see whether it has redone a lost commit."""

    text: str  # The log's hash.
    name: str
    months: list[str]
    lines: list[tuple[int, int]]  # Each line's key, and how many times the months then held it.


class Entry(TypedDict):
    counted: list[Evidence]  # If an Evidence has no lines, its whole log must be in the book.
    withdrawn: list[Evidence]  # By `forget`, a repair, a rewriting or a forced rebuild.
    superseded: list[str]  # The hashes of the logs that have a later version now.
    forgotten: dict[str, bool]  # By the log's hash. False stands for `forget --undo`.
    months: list[str]  # The months whose counts changed.
    days: NotRequired[dict[str, int]]  # The new total of each day whose events changed.
    rebuilt: NotRequired[list[str]]  # The months that --rebuild counted afresh.


def blank_entry() -> Entry:
    return Entry(counted=[], withdrawn=[], superseded=[], forgotten={}, months=[])


def start() -> None:
    write_file(layout.JOURNAL, [_HEADING])


def append(serial: int, entry: Entry) -> None:
    if last_serial() >= serial:
        return
    text = json.dumps({"format": FORMAT, **entry}, separators=(",", ":")).encode()
    descriptor = os.open(layout.JOURNAL, os.O_WRONLY | os.O_APPEND | os.O_CREAT, 0o666)
    try:  # The first newline ends a line that a crash left unfinished.
        write_all(descriptor, b"\n%s\t%d\n" % (text, serial), layout.JOURNAL)
        os.fsync(descriptor)
    finally:
        os.close(descriptor)


def last_serial(base: str = "") -> int:
    try:
        with open(os.path.join(base, layout.JOURNAL), "rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _TAIL))
            if last := re.search(rb"\t([0-9]+)\n\Z", file.read()):
                return int(last[1])
            file.seek(0)
            return max(map(int, re.findall(rb"\t([0-9]+)\n", file.read())), default=0)
    except FileNotFoundError:
        return 0


def entries_after(serial: int) -> list[Entry]:
    entries: list[Entry] = []
    with open(layout.JOURNAL, "rb") as file:
        for text, _, number in (line.rpartition(b"\t") for line in file):
            with suppress(ValueError):
                entries += [json.loads(text)] if int(number) > serial else []
    return entries
