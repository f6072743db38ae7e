"""Reading a log that has only grown: its known start is verified by its hash, and not parsed.

The new reading describes the whole file, so it takes over the start's keys and rejected lines.
"""

from collections.abc import Callable, Iterator
from itertools import chain

from xxhash import xxh3_64

from logpp_filters.store.identity.keys import KEY, PAGE, KeyWriter, read_page
from logpp_filters.store.records import Bookmark, Log
from logpp_filters.streams.archives import content_of
from logpp_filters.streams.lines import LongLine, OpenLine

LEAST_EVENTS = PAGE  # A shorter log gets no bookmark, as parsing it again costs next to nothing.


class CannotResume(Exception):
    """The log must be read from its start."""


def after_bookmark(
    blocks: Iterator[bytes], bookmark: Bookmark, add_to_hash: Callable[[bytes], str]
) -> Iterator[bytes]:
    """Return the blocks that follow the bookmark.

    `add_to_hash` feeds the new reading's hash of the log, and returns that hash so far.
    """
    unread = bookmark["size"]
    for block in blocks:
        if isinstance(block, LongLine | OpenLine):
            break
        known, new = block[:unread], block[unread:]
        hash_so_far = add_to_hash(known)
        unread -= len(known)
        if not unread:
            if hash_so_far != bookmark["text"] or not known.endswith(b"\n"):
                break
            return chain([new], blocks) if new else blocks
    raise CannotResume


def copy_keys(earlier: Log, bookmark: Bookmark, keys: KeyWriter) -> None:
    events, pages_of_day = sum(bookmark["days"].values()), earlier.keys["pages"]
    for number, start in enumerate(range(0, events, PAGE)):
        days = [day for day in bookmark["days"] if number in pages_of_day[day]]
        keys.add(read_page(earlier, number)[: KEY * (events - start)], days)


def copy_rejects(earlier: Log, bookmark: Bookmark, add: Callable[[bytes], None]) -> None:
    """The user may have edited or deleted the file in rejected/, so its hash must hold too."""
    unread, copied = bookmark["rejects_size"], xxh3_64()
    if unread and earlier.rejects_path:
        for piece in content_of(earlier.rejects_path):
            add(known := piece[:unread])
            copied.update(known)
            unread -= len(known)
    if copied.hexdigest() != bookmark["rejects"]:
        raise CannotResume
