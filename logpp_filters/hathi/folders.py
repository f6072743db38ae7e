"""The files of the monthly job's directories, by month."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from logpp_filters.hathi.months import DAY, MONTH
from logpp_filters.parsing.file_names import why_no_log
from logpp_filters.streams.compression import SUFFIXES
from logpp_filters.streams.errors import LogppError

HISTORY_NAME = rf"({MONTH})\.ndj\.gz"
REDIRECTS_NAME = rf"redirects_({MONTH})\.txt(?:\.gz)?"
_DUMP_NAME = rf"hathi_full_({MONTH}){DAY}\.txt(?:{'|'.join(map(re.escape, SUFFIXES))})?"


def archived(directory: Path) -> dict[int, Path]:
    if dumps := by_month(directory, _DUMP_NAME):
        return dumps
    cause = "no hathi_full_YYYYMMDD.txt.gz here" if directory.is_dir() else "no such directory"
    raise LogppError(f"{directory}: {cause}; name a DUMP, or its directory with --archive")


def misnamed(directory: Path, after: int) -> Iterator[Path]:
    """Yield the files that look like the dumps of later months, and are not taken for them."""
    for month, path in by_month(directory, rf"hathi_full_({MONTH}).*").items():
        if month > after and not why_no_log(path.name):
            yield path


def by_month(directory: Path, pattern: str) -> dict[int, Path]:
    """Return the files whose names match. Of several in a month, the last by name stands."""
    names: list[str] = []
    with suppress(FileNotFoundError):
        names = sorted(os.listdir(directory), key=str.lower)
    matches = (re.fullmatch(pattern, name, re.IGNORECASE) for name in names)
    return {int(match[1]): directory / match[0] for match in matches if match}
