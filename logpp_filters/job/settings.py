"""A base's settings: logpp.toml, and the flags that override it for one run."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any, NamedTuple

from logpp_filters.parsing.clients.own_lists import NO_LISTS, OwnLists
from logpp_filters.store.names import Grouping
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.sources import is_url

FILE = "logpp.toml"
_TEXTS = ("logs", "publish", "suffix_list")
_LISTS = ("ignore", "separate", "log_format", "robots")
_LIKE = {"log_format": 'formats, such as ["auto"]', "robots": 'files, such as ["robots.list"]'}
_LARGEST = 1 << 20


class Settings(NamedTuple):
    """Paths are absolute, or relative to the base."""

    logs: str | None = None
    publish: str | None = None
    suffix_list: str | None = None
    ignore: Sequence[str] = ()
    separate: Sequence[str] = ()
    log_format: Sequence[str] = ()
    robots: Sequence[str] = ()
    sources: Mapping[str, Sequence[str]] = {}
    own_lists: OwnLists = NO_LISTS  # What the files of `robots` hold, once a stage has read them.
    # These are flags only.
    jobs: int = 1
    max_memory: int = 1 << 30
    spark: str | None = None
    salvage: bool = False
    rebuild: Sequence[str] = ()
    in_ranges: Collection[str] = ()  # The months of `rebuild` that only a range has named.
    recount: Sequence[Sequence[str]] = ()  # The months of each range.
    force: bool = False
    adopt: bool = False

    def grouping(self) -> Grouping:
        return Grouping(self.sources, self.separate)

    def reading_rules(self) -> tuple[str | None, tuple[str, ...], OwnLists]:
        """Return all that bears on the events that a log gives."""
        return self.suffix_list, tuple(self.log_format), self.own_lists

    def budget(self) -> int:
        """Return the memory that one process may fill with its tables."""
        from logpp_filters.counts.spilling import table_budget

        return table_budget(self.max_memory)


def is_bucket(text: str) -> bool:
    return re.match(r"s3://[^/]", text) is not None


def read_settings() -> Settings:
    if not os.path.lexists(FILE):
        return Settings()
    values: dict[str, Any] = {}
    for written, value in _table().items():
        key = written.lower().replace("-", "_")
        if key in values:
            raise LogppError(f"{FILE}: {key} is set twice")
        if key in _LISTS:
            values[key] = [value] if isinstance(value, str) else value
            if not isinstance(values[key], list) or not all(map(_is_text, values[key])):
                like = _LIKE.get(key, 'names, such as ["*.txt"]')
                raise LogppError(f"{FILE}: {written} must be a list of {like}")
        elif key == "sources":
            values[key] = _sources(value)
        elif key in _TEXTS:
            if not _is_text(value):
                raise LogppError(f"{FILE}: {written} must be a path or a URL, in quotes")
            if (key == "publish" or (key == "logs" and is_url(value))) and not is_bucket(value):
                raise LogppError(f"{FILE}: {written} is not like s3://BUCKET/PREFIX/")
            values[key] = value if is_url(value) else os.path.abspath(os.path.expanduser(value))
        else:
            known = ", ".join((*_TEXTS, *_LISTS, "[sources]"))
            raise LogppError(f"{FILE}: there is no setting '{written}', only {known}")
    return Settings(**values)


def _sources(table: object) -> dict[str, list[str]]:
    if not isinstance(table, dict):
        raise LogppError(
            f'{FILE}: sources must be a table: [sources], and lines like one = "web1*"'
        )
    sources = {name: [own] if isinstance(own, str) else own for name, own in table.items()}
    for name, patterns in sources.items():
        if name.lower().replace("-", "_") in (*_TEXTS, *_LISTS):
            raise LogppError(f"{FILE}: {name} is a setting, and must stand above [sources]")
        if not isinstance(patterns, list) or not patterns or not all(map(_is_text, patterns)):
            like = 'a name such as "web1*", or a list of those'
            raise LogppError(f"{FILE}: the source '{name}' must be {like}")
    return sources


def _is_text(value: object) -> bool:
    return isinstance(value, str) and bool(value) and "\0" not in value


def _table() -> dict[str, Any]:
    import tomllib

    if os.path.getsize(FILE) > _LARGEST:
        raise LogppError(f"{FILE}: larger than {_LARGEST >> 20} MiB")
    try:
        return tomllib.loads(b"".join(read_blocks(FILE)).decode())
    except UnicodeError as error:
        raise LogppError(f"{FILE}: not UTF-8; save it as that") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise LogppError(f"{FILE}: not TOML: {error}") from error


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
