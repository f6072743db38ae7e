"""What the names of files say."""

import re
from collections.abc import Mapping, Sequence
from fnmatch import fnmatchcase
from typing import NamedTuple


def is_named_by(name: str, patterns: Sequence[str]) -> bool:
    """A pattern may give the file's own name, or that with any of the folders above it."""
    parts = name.split("/")
    tails = ["/".join(parts[start:]) for start in range(len(parts))]
    patterns = [re.sub(r"^\.?/", "", pattern) + "*" * pattern.endswith("/") for pattern in patterns]
    return any(tail == p or fnmatchcase(tail, p) for tail in tails for p in patterns)


class Grouping(NamedTuple):
    """The settings that say which logs cannot be copies of each other, as patterns of names."""

    sources: Mapping[str, Sequence[str]]
    separate: Sequence[str]

    def source_of(self, name: str) -> str | None:
        """The file's own name decides before its folders do, and then the order of the sources."""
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
    return re.sub(r"[-._][0-9][-._0-9]*(?=(?:\.log)?$)", "", stem(name).rpartition("/")[2])
