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
    """Return each month's last dump. If two have the same date, the one written later is used."""
    found = sorted(_matching(directory, _DUMP_NAME), key=lambda item: _recency(item[1]))
    if dumps := dict(found):
        return dumps
    cause = "no hathi_full_YYYYMMDD.txt.gz here" if directory.is_dir() else "no such directory"
    raise LogppError(f"{directory}: {cause}; name a DUMP, or its directory with --archive")


def _recency(dump: Path) -> tuple[str, float]:
    return dump.name.lower().partition(".")[0], dump.stat().st_mtime if dump.exists() else 0


def misnamed(directory: Path, first: int) -> Iterator[Path]:
    """Yield the files from month `first` on whose names start like a dump's but are not valid."""
    for month, path in _matching(directory, rf"hathi_full_({MONTH}).*"):
        is_dump = re.fullmatch(_DUMP_NAME, path.name, re.IGNORECASE)
        if month >= first and not (is_dump or why_no_log(path.name)):
            yield path


def by_month(directory: Path, pattern: str) -> dict[int, Path]:
    """Return the files whose names match, by month. Of several in a month, the last is used."""
    return dict(_matching(directory, pattern))


def _matching(directory: Path, pattern: str) -> Iterator[tuple[int, Path]]:
    names: list[str] = []
    with suppress(FileNotFoundError):
        names = sorted(os.listdir(directory), key=str.lower)
    matches = (re.fullmatch(pattern, name, re.IGNORECASE) for name in names)
    return ((int(match[1]), directory / match[0]) for match in matches if match)
