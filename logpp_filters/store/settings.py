"""A base's settings: logpp.toml, and the flags that override it, and one run's orders."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from datetime import date
from fnmatch import fnmatchcase
from typing import Any, NamedTuple

from logpp_filters.parsing.clients.own_lists import NO_LISTS, OwnLists
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.output import Path
from logpp_filters.streams.sources import is_url

FILE = "logpp.toml"
_TEXTS = ("logs", "publish", "suffix_list")
_LISTS = ("ignore", "separate", "log_format", "robots")
_NAMES = (*_TEXTS, *_LISTS, "late_after", "accepted", "title", "items")
_LIKE = {"log_format": 'formats, such as ["auto"]', "robots": 'files, such as ["robots.list"]'}
_LARGEST = 1 << 20


def is_named_by(name: str, patterns: Sequence[str]) -> bool:
    """Say whether a pattern matches the path's end: `x.log`, `b/x.log` or `a/b/x.log` all do."""
    parts = name.split("/")
    tails = ["/".join(parts[start:]) for start in range(len(parts))]
    patterns = [re.sub(r"^\.?/", "", pattern) + "*" * pattern.endswith("/") for pattern in patterns]
    return any(tail == p or fnmatchcase(tail, p) for tail in tails for p in patterns)


class Grouping(NamedTuple):
    """The settings that say which logs cannot be copies of each other, as patterns of names."""

    sources: Mapping[str, Sequence[str]]
    separate: Sequence[str]

    def source_of(self, name: str) -> str | None:
        """Return the file's source. If several match, a match of the file's own name beats a match
        that needs its folders. Among equal matches, the first source wins."""
        parts = name.split("/")
        for tail in ("/".join(parts[start:]) for start in reversed(range(len(parts)))):
            for source, patterns in self.sources.items():
                if is_named_by(tail, patterns):
                    return source
        return None

    def source_of_log(self, names: Mapping[str, int]) -> str | None:
        """The names that a log still has decide before those that it has lost."""
        in_order = sorted(names, key=lambda name: not names[name])
        return next(filter(None, map(self.source_of, in_order)), None)

    def is_separate(self, name: str) -> bool:
        return bool(self.separate) and is_named_by(name, self.separate)


class Orders(NamedTuple):
    """What the user tells one run to do, besides counting the new lines."""

    forget: Sequence[str] = ()  # Names of logs, as they were typed.
    undo: bool = False  # Count the logs of `forget` again.
    replace: Sequence[str] = ()
    caller: str = ""  # The directory in which those names were typed.
    rebuild: Sequence[str] = ()
    in_ranges: Collection[str] = ()  # The months of `rebuild` that only a range has named.
    recount: Sequence[Sequence[str]] = ()  # The months of each range.
    force: bool = False
    salvage: bool = False
    adopt: bool = False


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
    retired: Mapping[str, date] = {}  # The day from which each such source may be silent.
    accepted: Sequence[tuple[str, str]] = ()  # The first and last day, or month, of each range.
    late_after: int | None = None  # In days.
    title: str | None = None  # The heading of the main page.
    items: str | None = None  # See item_pattern.py.
    own_lists: OwnLists = NO_LISTS  # What the files of `robots` hold, once a stage has read them.
    # These are flags only.
    jobs: int = 1
    max_memory: int = 1 << 30
    spark: str | None = None

    def grouping(self) -> Grouping:
        return Grouping(self.sources, self.separate)

    def accepts(self, day: str) -> bool:
        """Say whether the operator knows that the day's figures are short, and wants no alarm."""
        return any(first <= day and day[: len(last)] <= last for first, last in self.accepted)

    def budget(self) -> int:
        """Return the memory that one process may fill with its tables."""
        from logpp_filters.counts.spilling import table_budget

        return table_budget(self.max_memory)


def is_bucket(text: str) -> bool:
    return re.match(r"s3://[^/]", text) is not None


def read_settings(base: Path = "") -> Settings:
    if not os.path.lexists(path := os.path.join(base, FILE)):
        return Settings()
    values: dict[str, Any] = {}
    for written, value in _table(path).items():
        key = _key(written)
        if key in values:
            raise LogppError(f"{FILE}: {key} is set twice")
        if key in _LISTS:
            values[key] = [value] if isinstance(value, str) else value
            if not isinstance(values[key], list) or not all(map(_is_text, values[key])):
                like = _LIKE.get(key, 'names, such as ["*.txt"]')
                raise LogppError(f"{FILE}: {written} must be a list of {like}")
        elif key == "sources":
            values[key] = _sources(value)
        elif key == "retired":
            values[key] = _retired(value)
        elif key == "accepted":
            values[key] = list(map(_range, value if isinstance(value, list) else [value]))
        elif key == "late_after":
            if type(value) is not int or value < 1:
                raise LogppError(f"{FILE}: {written} must be a number of days, such as 3")
            values[key] = value
        elif key in ("title", "items"):
            if not _is_text(value):
                raise LogppError(f"{FILE}: {written} must be some text, in quotes")
            values[key] = _checked_pattern(value) if key == "items" else value
        elif key in _TEXTS:
            if not _is_text(value):
                raise LogppError(f"{FILE}: {written} must be a path or a URL, in quotes")
            if (key == "publish" or (key == "logs" and is_url(value))) and not is_bucket(value):
                raise LogppError(f"{FILE}: {written} is not like s3://BUCKET/PREFIX/")
            place = os.path.join(base, os.path.expanduser(value))
            values[key] = value if is_url(value) else os.path.abspath(place)
        else:
            known = ", ".join((*_NAMES, "[sources]", "[retired]"))
            raise LogppError(f"{FILE}: there is no setting '{written}', only {known}")
    if unknown := values.get("retired", {}).keys() - values.get("sources", {}).keys():
        raise LogppError(f"{FILE}: [retired] names '{min(unknown)}', which is not in [sources]")
    return Settings(**values)


def _key(written: str) -> str:
    return written.lower().replace("-", "_")


def _checked_pattern(text: str) -> str:
    from logpp_filters.store.item_pattern import ItemPattern

    try:
        ItemPattern(text)
    except ValueError as error:
        raise LogppError(f"{FILE}: items {error}") from error
    return text


def _retired(table: object) -> dict[str, date]:
    like = "lines like web1 = 2025-06-30"
    if not isinstance(table, dict):
        raise LogppError(f"{FILE}: retired must be a table: [retired], and {like}")
    retired = {}
    for name, value in table.items():
        if _key(name) in _NAMES:
            raise LogppError(f"{FILE}: {name} is a setting, and must stand above every table")
        if not (day := _day(value)):
            raise LogppError(f"{FILE}: '{name}' in [retired] needs a day, in {like}")
        retired[name] = day
    return retired


def _range(value: object) -> tuple[str, str]:
    """Read a day or a month, or two of them with `..` between."""
    ends = [end.strip() for end in str(value).split("..", 1)]
    first, last = ends[0], ends[-1]
    if not all(_day(end) or _day(f"{end}-01") for end in ends) or first[: len(last)] > last:
        like = '["2025-03-10..2025-03-16", "2024-12"]'
        raise LogppError(f"{FILE}: accepted must list days or months, like {like}, not '{value}'")
    return first, last


def _day(value: object) -> date | None:
    """Read a date of TOML, or one in quotes."""
    if not re.fullmatch(r"\d{4}-\d\d-\d\d", str(value), re.ASCII):
        return None
    try:
        return date.fromisoformat(str(value))
    except ValueError:
        return None


def _sources(table: object) -> dict[str, list[str]]:
    if not isinstance(table, dict):
        raise LogppError(
            f'{FILE}: sources must be a table: [sources], and lines like one = "web1*"'
        )
    sources = {name: [own] if isinstance(own, str) else own for name, own in table.items()}
    for name, patterns in sources.items():
        if _key(name) in _NAMES:
            raise LogppError(f"{FILE}: {name} is a setting, and must stand above [sources]")
        if not isinstance(patterns, list) or not patterns or not all(map(_is_text, patterns)):
            like = 'a name such as "web1*", or a list of those'
            raise LogppError(f"{FILE}: the source '{name}' must be {like}")
    return sources


def _is_text(value: object) -> bool:
    return isinstance(value, str) and bool(value) and "\0" not in value


def _table(path: str) -> dict[str, Any]:
    import tomllib

    if os.path.getsize(path) > _LARGEST:
        raise LogppError(f"{FILE}: larger than {_LARGEST >> 20} MiB")
    try:
        return tomllib.loads(b"".join(read_blocks(path)).decode())
    except UnicodeError as error:
        raise LogppError(f"{FILE}: not UTF-8; save it as that") from error
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        advice = "; put text that has a backslash in single quotes" * ("Unescaped" in str(error))
        raise LogppError(f"{FILE}: not TOML: {error}{advice}") from error


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
