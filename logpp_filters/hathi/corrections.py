"""Noticing a corrected dump of a month that is done. `BASE/.dumps.json` has each month's dump."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from xxhash import xxh3_64

from logpp_filters.streams import output
from logpp_filters.streams.compression import SUFFIXES

_VERSION = 1
_END = 1 << 16


class SeenDumps:
    """It serves only a warning, so a file that is lost or damaged is started again."""

    def __init__(self, base: Path) -> None:
        self._path = base / ".dumps.json"
        self._seen: dict[str, tuple[str, str]] = {}  # A stamp and a digest.
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            stored = json.loads(self._path.read_bytes())
            if stored["version"] == _VERSION:
                self._seen = {month: (a, b) for month, (a, b) in stored["months"].items()}

    def note(self, month: int, dump: output.Path) -> None:
        if os.path.isfile(dump):
            self._seen[str(month)] = (_stamp(Path(dump)), _digest(Path(dump)))
            output.write_json(self._path, {"version": _VERSION, "months": self._seen})

    def corrected(self, dumps: Mapping[int, Path], histories: Mapping[int, Path]) -> Iterator[int]:
        """Yield each month whose dump has changed since it was last seen."""
        for month in sorted(dumps.keys() & histories.keys()):
            dump, (stamp, digest) = dumps[month], self._seen.get(str(month), ("", ""))
            if dump.is_file() and stamp != _stamp(dump):
                is_newer = dump.stat().st_mtime_ns > histories[month].stat().st_mtime_ns
                if digest != _digest(dump) if digest else is_newer:
                    yield month
                self.note(month, dump)


def _stamp(dump: Path) -> str:
    return f"{dump.name} {dump.stat().st_size} {dump.stat().st_mtime_ns}"


def _digest(dump: Path) -> str:
    """A compressed file ends with its own checksum, so its end stands for all of it."""
    digest, size = xxh3_64(), dump.stat().st_size
    with dump.open("rb") as file:
        file.seek(max(0, size - _END) if dump.suffix.lower() in SUFFIXES else 0)
        while block := file.read(1 << 20):
            digest.update(block)
    return f"{size} {digest.hexdigest()}"
