"""The log formats. Each is one TOML file here, and has that file's name.

about       One line, for `logpp-parse --list-formats` and the manual.
rank        Lower ranks are tried first, and the first format that fits a line reads it.
samples     Lines, with the events and rejections that the tests expect. A sample may set a `zone`.
refusals    Better messages for a line that no format fits. Each is a cause, and a pattern to search
            for in the line.
escapes     How the writer escapes text: a name from escapes.py.
made        Recipes for roles that a line lacks, such as "GET" or "{date} {clock}". If a role has a
            list of recipes, it takes the first recipe whose parts are all in the line.

A role is what a part of a line means, such as `time` or `agent`; web.py lists the roles. A wrapper
has the single role `line`. A format finds its roles in one of three ways:

patterns    Verbose regular expressions, matched at the line's start. `%{part}` stands for a piece
            of _parts.toml or of the file's own `parts`, and `%{part:role}` captures that piece.
            Use only the syntax that programs.py lists. With `reader = "resolver"` or `"dataset"`,
            resolver.py or datasets.py reads the lines that match.
keys        For JSON, the keys that may hold each role, the best first. A dot leads into an object.
            `needs` lists the roles that a line must have. `only` gives the text that a key's value
            must start with: a line that has the key with any other value is skipped.
header      A pattern for a line that names the columns of the lines below it. `columns`, or else
            `keys`, has the column names for each role. The patterns `start`, `cell` and `separator`
            are joined to match those lines, and `comment` matches the lines to skip.
            `shared_header` matches a header that could also belong to a format of a higher rank.
            That format's columns are then tried second.
"""

import os
from functools import cache
from typing import Any, NamedTuple, TypeAlias

_HOME = os.path.dirname(__file__)
Table: TypeAlias = dict[str, Any]


class LogFormat(NamedTuple):
    name: str
    data: Table

    @property
    def is_wrapper(self) -> bool:
        patterns = self.data.get("patterns", ())
        return "line" in self.data.get("keys", ()) or any(":line}" in text for text in patterns)

    @property
    def zone(self) -> str:
        """The zone of the times that name none. It is empty if only the user can know it."""
        return str(self.data.get("made", {}).get("local_zone", ""))

    def in_zone(self, zone: str) -> "LogFormat":
        if not zone or self.is_wrapper:
            return self
        made = self.data.get("made", {}) | {"local_zone": zone}
        return LogFormat(self.name, self.data | {"made": made})


@cache
def shared_parts() -> Table:
    return _read("_parts")


@cache
def all_formats() -> list[LogFormat]:
    names = (name.removesuffix(".toml") for name in os.listdir(_HOME) if name.endswith(".toml"))
    formats = (LogFormat(name, _read(name)) for name in names if name[0].isalnum())
    return sorted(formats, key=lambda format: (format.data["rank"], format.name))


def listing() -> list[tuple[str, str, str]]:
    """Return each format's name, kind and description: the formats, and then the wrappers."""
    kinds = {False: "format", True: "wrapper"}
    rows = ((f.name, kinds[f.is_wrapper], f.data["about"]) for f in all_formats())
    return sorted(rows, key=lambda row: (row[1], row[0]))


def _read(name: str) -> Table:
    import tomllib

    with open(f"{_HOME}/{name}.toml", "rb") as file:
        return tomllib.load(file)
