"""The bytes of the logs that were listed."""

import os
import re
from collections.abc import Collection, Iterator
from itertools import islice

from logpp_filters.job.workers import report_done
from logpp_filters.store.arrivals import UNREADABLE, Arrival, tail_of
from logpp_filters.store.events.reading import BLOCK
from logpp_filters.streams.archives import Member, members
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.sources import PIECE, Replayable, is_url, raw_pieces

_AHEAD = 16 * PIECE  # Asked for in advance, so that a busy core never waits for the disk.


class Moved(LogppError):
    """A file is no longer the one that was listed."""


class Content(Replayable):
    """A log's bytes as they were when it was listed. What it has gained since waits for a run."""

    def __init__(self, arrival: Arrival) -> None:
        self.name, self._arrival = arrival.name, arrival

    def __iter__(self) -> Iterator[bytes]:
        done = 0
        for piece in raw_pieces(self.name) if is_url(self.name) else self._local_pieces():
            done += len(piece)
            report_done(done)
            yield piece

    def _local_pieces(self) -> Iterator[bytes]:
        stamp, size = self._arrival.stamp, self._arrival.size
        try:
            with open(self.name, "rb", buffering=0) as file:
                self._verify(file.fileno())
                for at in range(0, size, 2 * PIECE):
                    if at % _AHEAD == 0 and size > _AHEAD and hasattr(os, "posix_fadvise"):
                        os.posix_fadvise(file.fileno(), at, 2 * _AHEAD, os.POSIX_FADV_WILLNEED)
                    yield os.pread(file.fileno(), min(2 * PIECE, size - at), at)
                self._verify(file.fileno())
        except FileNotFoundError as error:
            kind = LogppError if stamp == UNREADABLE else Moved
            raise kind(f"{self.name}: {error.strerror}") from error
        except OSError as error:
            raise LogppError(f"{self.name}: {error.strerror}") from error

    def _verify(self, descriptor: int) -> None:
        if tail_of(descriptor, self._arrival.size) != self._arrival.stamp.rpartition("-")[2]:
            raise Moved(f"{self.name}: it changed while it was read")


def members_named(file: Arrival, names: Collection[str]) -> Iterator[Member]:
    """Yield these logs of an archive, and read no further. A plain file is its own one log."""
    ways = {name[: match.start()] for name in names for match in re.finditer(r"/|\Z", name)}
    found = members(Content(file), ways.__contains__, BLOCK)
    yield from islice((log for log in found if log.name in names), len(names))
