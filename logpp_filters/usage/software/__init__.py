"""The paths of common repository software. Each is one TOML file here, and has that file's name.

source          Where in that software's code its routes are.
investigation   Patterns for the views of an item.
request         Patterns for its downloads.
identifier      Patterns whose first group names the item.
other           Patterns for what those would take by mistake, such as thumbnails.
collection      Patterns for paths that show that a name, their first group, is of no item.
listed_only     If true, and --datasets is given, only the items that it lists count.
needs_list      Patterns for paths that cannot be judged without --datasets, each with the reason.
samples         Paths by their use, each with its item. The tests run them.
"""

import os
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from logpp_filters.streams.errors import UsageError

_HOME = os.path.dirname(__file__)


class Software(NamedTuple):
    source: str = ""
    investigation: Sequence[str] = ()
    request: Sequence[str] = ()
    identifier: Sequence[str] = ()
    other: Sequence[str] = ()
    collection: Sequence[str] = ()
    listed_only: bool = False
    needs_list: Mapping[str, str] = {}
    samples: Mapping[str, Mapping[str, str]] = {}


def names() -> list[str]:
    return sorted(name[: -len(".toml")] for name in os.listdir(_HOME) if name.endswith(".toml"))


def software_named(name: str) -> Software:
    import tomllib

    if name.lower() not in names():
        raise UsageError(f"--software takes one of {', '.join(names())}")
    with open(f"{_HOME}/{name.lower()}.toml", "rb") as file:
        return Software(**tomllib.load(file))
