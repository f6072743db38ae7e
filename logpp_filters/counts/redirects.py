"""Counting a catalog record under the one that it now redirects to."""

import re

from logpp_filters.streams.errors import DamagedInput, LogppError, excerpt
from logpp_filters.streams.lines import read_lines
from logpp_filters.streams.sources import Source, source_name

_RECORD = re.compile(rb"(?m)^(/Record/)?(\d{1,18})(?=\t)")
_WIDTH = 9


def _is_cut(old: bytes, new: bytes) -> bool:
    """Say whether a line of zero-padded ids was cut short, and so would name the wrong target."""
    return len(new) < len(old) == _WIDTH and (old.startswith(b"0") or new.startswith(b"0"))


class Redirects:
    """The pairs that logpp-redirects writes. Several months' lists may form chains."""

    def __init__(self, source: Source) -> None:
        name = source_name(source)
        self._target: dict[int, int] = {}
        pair = None
        for number, line in read_lines(source):
            pair = re.fullmatch(rb"\s*(\d{1,18})\s+(\d{1,18})\s*", line)
            if not pair:
                raise LogppError(
                    f"{name}:{number}: expected two record ids, as logpp-redirects writes: "
                    f"{excerpt(line)}"
                )
            old, new = int(pair[1]), int(pair[2])
            if self._target.setdefault(old, new) != new:
                raise LogppError(f"{name}:{number}: record {old} has two targets")
        if pair and _is_cut(pair[1], pair[2]):
            raise DamagedInput(f"{name}:{number}: truncated in mid-line; make the file again")
        for old in self._target:
            chain = {old}
            new = self._target[old]
            while new in self._target:
                if new in chain:
                    raise LogppError(f"{name}: the redirects of record {old} form a loop")
                chain.add(new)
                new = self._target[new]
            self._target.update(dict.fromkeys(chain, new))

    def apply(self, rows: bytes) -> bytes:
        """Replace each first key that is a redirected record with its target, padded alike."""
        return _RECORD.sub(self._replacement, rows)

    def _replacement(self, match: re.Match[bytes]) -> bytes:
        path, record = match.groups(b"")
        target = self._target.get(int(record))
        if target is None:
            return match[0]
        padded = record.startswith(b"0") or len(record) == _WIDTH
        return b"%s%0*d" % (path, len(record) * padded, target)
