"""File names: matching them to the settings' patterns, and undoing compression and rotation."""

import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple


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

    def is_separate(self, name: str) -> bool:
        return bool(self.separate) and is_named_by(name, self.separate)


def stem(name: str) -> str:
    """Return a file's name without the ending of its compression."""
    return re.sub(r"(?i)\.(?:gz|bz2|xz|zst)$", "", name)


def unrotated(name: str) -> str:
    """Return a file's own name without the number or the date that rotation gave it."""
    return re.sub(r"[-._][0-9][-._0-9]*(?=(?:\.[a-z]+)?$)", "", stem(name).rpartition("/")[2])
