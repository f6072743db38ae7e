"""Scratch files in TMPDIR. They have no name, so they go however the process ends."""

import os
from collections.abc import Iterable, Iterator

from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.output import write_all
from logpp_filters.streams.sources import PIECE


class Spill:
    """Blocks of lines, written and then read back once."""

    def __init__(self, blocks: Iterable[bytes] = ()) -> None:
        import tempfile

        self._directory = os.environ.get("TMPDIR") or "/tmp"
        try:
            self._file = tempfile.TemporaryFile(dir=self._directory, buffering=0)  # noqa: SIM115
        except OSError as error:
            raise self._failure(error) from error
        for block in blocks:
            self.write(block)

    def write(self, block: bytes) -> None:
        try:
            write_all(self._file.fileno(), block, self._directory)
        except OSError as error:
            raise self._failure(error) from error

    def blocks(self, size: int = PIECE) -> Iterator[bytes]:
        """Yield what was written, in blocks of whole lines, and then free the space."""
        with self._file as file:
            file.seek(0)
            start = b""
            while piece := file.read(size):
                end = piece.rfind(b"\n") + 1
                if end:
                    yield start + piece[:end]
                    start = b""
                start += piece[end:]

    def _failure(self, error: OSError) -> LogppError:
        return LogppError(
            f"{self._directory}: {error.strerror}; set TMPDIR to a directory with room to spill"
        )
