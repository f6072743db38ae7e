"""The files of a report that is split."""

import os
import re
from collections.abc import Iterable

from logpp_filters.streams.output import whole_file


def write_parts(directory: str, name: str, parts: Iterable[Iterable[bytes]]) -> None:
    """Write NAME with a number before its suffixes. Parts left from a longer report go."""
    stem, _, suffixes = name.partition(".")
    written = set()
    for number, blocks in enumerate(parts, 1):
        os.makedirs(directory, exist_ok=True)
        written.add(part := f"{stem}-{number:04}.{suffixes}")
        with whole_file(os.path.join(directory, part), verbatim=True) as write:
            for block in blocks:
                write(block)
    ours = re.compile(rf"{re.escape(stem)}-\d{{4,}}\.{re.escape(suffixes)}")
    for stale in set(filter(ours.fullmatch, os.listdir(directory))) - written:
        os.unlink(os.path.join(directory, stale))
