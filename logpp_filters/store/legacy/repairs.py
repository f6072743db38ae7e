"""Files that changed before a base of format 1 was migrated. That format kept no prints."""

from collections.abc import Collection, Iterable, Mapping

from logpp_filters.parsing.file_names import stem
from logpp_filters.store.events.pieces import batches
from logpp_filters.store.events.reading import Reading
from logpp_filters.store.identity.versions import Kind, Version
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.records import Log, Piece, days_of, is_current, is_forgotten
from logpp_filters.store.state import State

_SAMPLE = 1 << 18  # Events.


def versions_of_format_1(
    book: Book,
    new: Iterable[Log],
    readings: Mapping[int, Reading],
    in_files: Collection[int],
    state: State,
) -> dict[int, Version]:
    """Return the log of format 1 that each new log may be a version of, by the new log's number."""
    versions = {}
    for log in (log for log in new if not log.separate):
        stems, reading = set(map(stem, log.names)), readings[log.number]
        for old in book.logs_on(days_of([log])):
            is_alike = old.text in reading.watched.get("alike", ())
            is_namesake = is_alike or not stems.isdisjoint(map(stem, old.names))
            is_unknown = old.legacy and old.legacy.get("text_hashes") and old.number not in in_files
            is_counted = is_current(old) and not is_forgotten(old)
            if is_namesake and is_unknown and is_counted and (kind := _kind(old, reading, state)):
                versions[log.number] = Version(kind, old)
                break
    return versions


def _kind(old: Log, reading: Reading, state: State) -> Kind | None:
    """Compare the two logs' events, as far as processed/ still has the old ones."""
    new = reading.log
    shared = sum(min(events, new.days.get(day, 0)) for day, events in old.days.items())
    if 2 * shared <= min(old.lines, new.lines):
        return None
    stored, rate = list(filter(state.is_in_processed, old.pieces)), 1 + old.lines // _SAMPLE
    before, now = _sample(stored, rate), _sample(reading.pieces, rate)
    if before and 2 * len(before & now) <= min(len(before), len(now)):
        return None
    # A log that has grown may lack one old event, from a last line that was cut short.
    has_grown = len(before - now) <= 1 < len(before) and new.lines >= old.lines
    return Kind.REGROWN if has_grown and len(stored) == len(old.pieces) else Kind.LOOK_ALIKE


def _sample(pieces: Iterable[Piece], rate: int) -> set[int]:
    blocks = (batch.events for piece in pieces for batch in batches(piece))
    return {own for block in blocks for own in map(hash, block.splitlines()) if not own % rate}
