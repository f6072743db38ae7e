"""Noticing that a finished month has a new dump. `BASE/.dumps.json` records each month's dump."""

import json
import os
from collections.abc import Iterator, Mapping
from contextlib import suppress
from pathlib import Path

from xxhash import xxh3_64

from logpp_filters.streams import drafts, output
from logpp_filters.streams.compression import SUFFIXES

_VERSION = 1
_END = 1 << 16


class SeenDumps:
    """The dumps that were used. They serve only for a warning, so a damaged file is ignored."""

    def __init__(self, base: Path) -> None:
        self._path = base / ".dumps.json"
        self._seen: dict[str, tuple[str, str]] = {}  # By month: the dump's _stamp and _digest.
        with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
            stored = json.loads(self._path.read_bytes())
            if stored["version"] == _VERSION:
                self._seen = {month: (a, b) for month, (a, b) in stored["months"].items()}
        self._made = list(self._seen)

    def note(self, month: int, dump: drafts.Path) -> None:
        if os.path.isfile(dump):
            self._seen[str(month)] = (_stamp(Path(dump)), _digest(Path(dump)))
            output.write_json(self._path, {"version": _VERSION, "months": self._seen})

    def corrected(self, dumps: Mapping[int, Path], histories: Mapping[int, Path]) -> Iterator[str]:
        """Yield a warning for each dump that has changed or come late since the last look."""
        for month, dump in sorted(dumps.items()):
            stamp, digest = self._seen.get(str(month), ("", ""))
            later = [path for own, path in sorted(histories.items()) if own >= month]
            is_covered = later and (digest or min(histories) <= month)
            if is_covered and dump.is_file() and stamp != _stamp(dump):
                is_newer = dump.stat().st_mtime_ns > later[0].stat().st_mtime_ns
                if digest != _digest(dump) if digest else is_newer or self._skipped(month):
                    yield (
                        f"{dump} changed or arrived after the history was made; to redo {month}, "
                        f"delete {later[0]} and any later history, and run again"
                    )
                self.note(month, dump)

    def _skipped(self, month: int) -> bool:
        seen = list(map(int, filter(str.isdecimal, self._made)))
        return min(seen, default=month) < month < max(seen, default=month)


def _stamp(dump: Path) -> str:
    return f"{dump.name} {dump.stat().st_size} {dump.stat().st_mtime_ns}"


def _digest(dump: Path) -> str:
    """Return a hash of a dump. A compressed dump ends with a checksum, so only its end is read."""
    digest, size = xxh3_64(), dump.stat().st_size
    with dump.open("rb") as file:
        file.seek(max(0, size - _END) if dump.suffix.lower() in SUFFIXES else 0)
        while block := file.read(1 << 20):
            digest.update(block)
    return f"{size} {digest.hexdigest()}"
