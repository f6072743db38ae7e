"""The numbered files of a report that is split."""

import os
import re
from collections.abc import Iterable
from typing import NamedTuple

from logpp_filters.streams.output import whole_file


class Numbering(NamedTuple):
    """A file's name is `before`, its number, and `after`."""

    directory: str
    before: str
    after: str = ""
    first: int = 1
    digits: int = 4

    def existing(self) -> list[str]:
        """Return the paths of the parts that are there, in order."""
        number = rf"\d{{{self.digits}}}|[1-9]\d{{{self.digits},}}"
        ours = re.compile(rf"{re.escape(self.before)}(?:{number}){re.escape(self.after)}", re.ASCII)
        names = os.listdir(self.directory) if os.path.isdir(self.directory) else []
        names = sorted(filter(ours.fullmatch, names), key=lambda name: (len(name), name))
        return [os.path.join(self.directory, name) for name in names]


def write_parts(names: Numbering, parts: Iterable[Iterable[bytes]]) -> list[str]:
    """Write the parts and return their paths. Parts left from a larger report are removed."""
    written = []
    for number, blocks in enumerate(parts, names.first):
        os.makedirs(names.directory, exist_ok=True)
        name = f"{names.before}{number:0{names.digits}}{names.after}"
        written.append(os.path.join(names.directory, name))
        with whole_file(written[-1], verbatim=True) as write:
            for block in blocks:
                write(block)
    for stale in set(names.existing()).difference(written):
        os.unlink(stale)
    return written
