"""A base's settings: logpp.toml, and the flags that override it, and one run's orders."""

import os
import re
from collections.abc import Collection, Mapping, Sequence
from datetime import date
from fnmatch import fnmatchcase
from typing import NamedTuple

from logpp_filters.parsing.clients.own_lists import NO_LISTS, OwnLists
from logpp_filters.streams.drafts import Path

FILE = "logpp.toml"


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
    accepted: Sequence[tuple[date, date]] = ()  # The first and last day of each range.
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
        day = max(day, f"{day[:7]}-01")  # A log of format 1 or 2 may have day 00 of its month.
        return any(str(first) <= day <= str(last) for first, last in self.accepted)

    def budget(self) -> int:
        """Return the memory that one process may fill with its tables."""
        from logpp_filters.counts.spilling import table_budget

        return table_budget(self.max_memory)


def read_settings(base: Path = "") -> Settings:
    if not os.path.lexists(path := os.path.join(base, FILE)):
        return Settings()
    from logpp_filters.store.settings_file import settings_in

    return Settings(**settings_in(path))


def usable_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
