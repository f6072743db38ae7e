"""Files that changed before a base of format 1 was migrated. That format kept no prints."""

from collections.abc import Collection, Iterable

from logpp_filters.store import layout
from logpp_filters.store.events.balance import IsInProcessed
from logpp_filters.store.events.reading import Reading
from logpp_filters.store.events.shares import Events, batches
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.legacy.recognition import is_old
from logpp_filters.store.names import stem
from logpp_filters.store.records import Log, days_of, is_current, is_forgotten, name_of
from logpp_filters.streams.errors import LogppError

_END = 4  # The events compared at each end of a log, to see whether its time window has moved.
_SAMPLE = 1 << 18  # Events.


def repaired_by(
    book: Book, log: Log, reading: Reading, held: Collection[int], is_in_processed: IsInProcessed
) -> Log | None:
    """Return the log of format 1 that the new log repairs, if any.

    Format 1 kept no prints, so the two logs' events are compared. If that does not settle it, raise
    an error that says what the user can do.
    """
    stems, alike = set(map(stem, log["names"])), reading["watched"].get("alike", ())
    for old in book.logs_on(days_of([log])) if book.head["legacy"].get("text_hashes") else ():
        is_namesake = old["text"] in alike or not stems.isdisjoint(map(stem, old["names"]))
        is_unknown = is_old(old) and old["legacy"].get("text_hashes") and old["number"] not in held
        is_counted = is_current(old) and not is_forgotten(old)
        if is_namesake and is_unknown and is_counted and _is_repair(old, reading, is_in_processed):
            return old
    return None


def _is_repair(old: Log, reading: Reading, is_in_processed: IsInProcessed) -> bool:
    new = reading["log"]
    shared = sum(min(events, new["days"].get(day, 0)) for day, events in old["days"].items())
    if 2 * shared <= min(old["lines"], new["lines"]):
        return False
    pieces = sorted(filter(is_in_processed, old["pieces"]), key=lambda piece: piece["month"])
    sources = [Events(layout.processed(p["month"]), p["start"], p["size"], None) for p in pieces]
    rate = 1 + old["lines"] // _SAMPLE
    earlier, later = _sample(sources, rate), _sample(map(Events.of, reading["shares"]), rate)
    before, now = set(earlier), set(later)
    if before and 2 * len(before & now) <= min(len(before), len(now)):
        return False
    same_days = (min(old["days"]), max(old["days"])) == (min(new["days"]), max(new["days"]))
    # A window that has moved has lost one end, and gained the other.
    ends = [(earlier[:_END], later[-_END:]), (earlier[-_END:], later[:_END])]
    has_moved = any(now.isdisjoint(lost) and before.isdisjoint(won) for lost, won in ends)
    is_changed = 2 * len(before & now) > len(before) and not now < before
    has_grown = len(before - now) <= 1 < len(before) and new["lines"] >= old["lines"]
    # A log that has grown may lack one old event, from a last line that was cut short.
    if (same_days and is_changed and not has_moved) or has_grown:
        return True
    raise LogppError(
        "it may repeat lines of its earlier version, and the logpp that read that version kept too "
        f"little to tell; to count only the new version, run: logpp forget BASE {name_of(old)}; "
        "to count both, list the file under `separate` in logpp.toml"
    )


def _sample(sources: Iterable[Events], rate: int) -> list[int]:
    every = (batch.events.splitlines() for source in sources for batch in batches(source))
    return [own for events in every for own in map(hash, events) if not own % rate]
