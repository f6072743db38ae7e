"""Format 1, which knew a log by the hash of its text and kept no prints, frames or outcomes."""

import os
from collections.abc import Iterable, Mapping
from contextlib import suppress
from typing import Any, NamedTuple

from logpp_filters.store import layout, ranges
from logpp_filters.store.engine import anchors, line_prints
from logpp_filters.store.files import pieces_of, written
from logpp_filters.store.ledger import Ledger, finish_moves
from logpp_filters.store.logs import is_forgotten, total_days
from logpp_filters.store.prints import PRINT, SIEVE, one_in
from logpp_filters.store.ranges import Span
from logpp_filters.store.reading import Reading
from logpp_filters.store.records import Book, Log, Name, Piece, TextHashes, blank_book, blank_month
from logpp_filters.store.shares import Events, batches

OLD_COUNTS = "ledger/counts"
_END = 4


class Sources(NamedTuple):
    """Where the exact counts of a month of format 1 are: kept counts, and events to add."""

    kept: str | None
    events: Events | None


class Undecided(Exception):
    """It cannot be told which lines of a log are new. The text says what the user can do."""


def finish_format_1(record: Mapping[str, Any]) -> None:
    """Do what the last commit of format 1 left undone."""
    finish_moves(record.get("moves", []))
    for name, month in record["months"].items():
        if month["spare"] and not os.path.lexists(layout.processed(name)):
            with suppress(OSError):
                os.makedirs("processed", exist_ok=True)
                os.link(f"{OLD_COUNTS}/{month['spare']}", layout.processed(name))


def converted(record: Mapping[str, Any]) -> tuple[Ledger, dict[str, Sources]]:
    """Return a ledger of format 1 in today's terms, but for its counts, and where those are."""
    ledger, book = Ledger({"generation": record.get("generation", 0)}), blank_book()
    book["failed"] = record.get("failed", {})
    for key, old in record["logs"].items():
        book["logs"][key] = _log(key, old, book["next_id"])
        book["next_id"] += old["lines"]
        for share in old["months"].values():
            book["suffix_list"] = share["suffix_list"]
    for name, entry in record["names"].items():
        log = book["logs"][entry["content"]]
        log["names"] += [name] * (name not in log["names"])
        key = entry["content"] if log["lines"] else None
        book["names"][name] = Name(stamp=entry["stamp"], log=key, empty=not key)
    book["logs"] = {key: log for key, log in book["logs"].items() if log["lines"]}
    sources = {}
    for name, old in record["months"].items():
        parts, sources[name], carried = _holdings(name, old, record["logs"])
        pieces = [
            _piece(book["logs"][key], record["logs"][key]["months"][name], size)
            for key, size in {**dict.fromkeys(carried, 0), **parts}.items()
        ]
        month = ledger.months[name] = blank_month()
        month["days"], month["outcomes"] = total_days(piece["days"] for piece in pieces), False
        book["pieces"][name] = pieces
    ledger.book = book
    return ledger, sources


def _log(key: str, old: Mapping[str, Any], first_id: int) -> Log:
    days = total_days(share["days"] for share in old["months"].values())
    return Log(
        names=[old["name"]],
        lines=old["lines"],
        prints=None,
        spans=[Span(0, first_id, old["lines"])],
        days=days,
        places={day: [[0, old["lines"]]] for day in days},
        open_size=0,
        withheld=[],
        rejected=old["rejected"],
        rejects_path=rejects_path(key, old["name"]) if old["rejected"] else None,
        salvaged=old["salvaged"],
        text_hashes=TextHashes(whole=key, head=old["head"], lines=old["lines"]),
    )


def rejects_path(key: str, name: str) -> str:
    stem = os.fsencode(os.path.basename(name)).removesuffix(b".gz")[:150]
    return f"rejected/{key[:12]}-{stem.decode(errors='ignore')}.gz"


def _holdings(
    name: str, month: Mapping[str, Any], logs: Mapping[str, Any]
) -> tuple[dict[str, int], Sources, list[str]]:
    """Return the logs in the processed file, the month's sources, and its other logs."""
    path, parts = layout.processed(name), month["parts"]
    counted, carried = month["counted"], month["carried"]
    if not os.path.exists(path):
        parts = {}
        if counted and all(log in logs and name in logs[log]["months"] for log in counted["logs"]):
            carried = counted
    held = {*parts, *(carried["logs"] if carried else ())}
    kept, events = carried, Events(path, 0, sum(parts.values()), None) if parts else None
    is_current = counted and not month["stale"] and set(counted["logs"]) == held
    if is_current and os.path.isdir(f"{OLD_COUNTS}/{counted['directory']}"):
        kept, events = counted, None
    sources = Sources(kept and f"{OLD_COUNTS}/{kept['directory']}", events)
    return parts, sources, carried["logs"] if carried else []


def _piece(log: Log, share: Mapping[str, Any], size: int) -> Piece:
    return Piece(
        spans=log["spans"],
        days=share["days"],
        suffix_list=share["suffix_list"],
        events_hash=share["content"],
        size=size,
        checksum="",
        frames=None,
    )


def old_logs(book: Book) -> dict[str, TextHashes]:
    """Return the logs that are known only by their hashes."""
    logs = book["logs"].items()
    return {k: log["text_hashes"] for k, log in logs if "text_hashes" in log and not log["prints"]}


def give_prints(book: Book, reading: Reading) -> None:
    """Let the logs that lack their prints have them from a text that is, or starts with, them."""
    new, file = reading["log"], reading["log"]["prints"]
    assert file
    found = dict(reading["starts_with"])
    if reading["key"] in book["logs"]:
        found[reading["key"]] = new["lines"]
    for key, lines in found.items():
        log = book["logs"].get(key)
        if not log or log["prints"]:
            continue
        log["prints"] = file
        if lines < new["lines"]:
            log["prints"] = written(
                f"{file['path']}.{key}", pieces_of(file["path"], 0, lines * PRINT)
            )
        else:
            log["open_size"] = new["open_size"]
        before, every = ranges.ids_of(log["spans"]), [[0, lines]]
        log["lines"], log["spans"] = lines, ranges.at_lines(log["spans"], every)
        log["withheld"] = ranges.common(log["withheld"], every)
        places = {day: ranges.common(new["places"].get(day, []), every) for day in log["days"]}
        log["places"] = {day: places[day] or every for day in places}
        # Its blank lines had ids too, at its end.
        blank = ranges.minus(before, ranges.ids_of(log["spans"]))
        for piece in (piece for pieces in book["pieces"].values() for piece in pieces if blank):
            kept = ranges.minus(ranges.ids_of(piece["spans"]), blank)
            piece["spans"] = ranges.with_ids(piece["spans"], kept)


def repairs_old_log(book: Book, key: str, reading: Reading) -> bool:
    """Say whether a log repairs one of its name that has no prints. Their events must tell."""
    old, new = book["logs"][key], reading["log"]
    shared = sum(min(events, new["days"].get(day, 0)) for day, events in old["days"].items())
    fewest = min(sum(old["days"].values()), sum(new["days"].values()))
    if old["prints"] or is_forgotten(old) or 2 * shared <= fewest:
        return False
    ids, sources = ranges.ids_of(old["spans"]), []
    for month, pieces in book["pieces"].items():
        start, path = 0, layout.processed(month)
        for piece in pieces:
            if piece["size"] and os.path.exists(path) and ranges.with_ids(piece["spans"], ids):
                sources.append(Events(path, start, piece["size"], piece["frames"]))
            start += piece["size"]
    sieve = one_in(min(SIEVE, 1 + (old["lines"] >> 18)))
    earlier = _event_prints(sources, old["lines"], sieve)
    later = _event_prints(map(Events.of, reading["shares"]), new["lines"], sieve)
    before, now = set(earlier), set(later)
    if before and 2 * len(before & now) <= min(len(before), len(now)):
        return False
    same_days = (min(old["days"]), max(old["days"])) == (min(new["days"]), max(new["days"]))
    # A window that has moved has lost one end, and gained the other.
    ends = [(earlier[:_END], later[-_END:]), (earlier[-_END:], later[:_END])]
    has_moved = any(now.isdisjoint(lost) and before.isdisjoint(won) for lost, won in ends)
    is_changed = 2 * len(before & now) > len(before) and not now < before
    if same_days and is_changed and not has_moved:
        return True
    if len(before - now) <= 1 < len(before) and new["lines"] >= old["lines"]:
        return True  # It has grown, and its last line was cut.
    raise Undecided(
        "it may repeat lines of its earlier version, of which an earlier logpp kept too little "
        f"to tell; logpp forget BASE {old['names'][-1]} withdraws that version, and `separate` "
        "in logpp.toml counts both"
    )


def _event_prints(sources: Iterable[Events], lines: int, sieve: bytes) -> list[int]:
    found: list[int] = []
    for batch in (batch for source in sources for batch in batches(source, [[0, lines]])):
        found.extend(memoryview(anchors(line_prints(batch.events), sieve, 0)[0]).cast("Q"))
    return found
