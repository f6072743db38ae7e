"""The log formats. Each is one TOML file here, and has that file's name.

about       One line, for `logpp-parse --list-formats` and the manual.
rank        Lower ranks are tried first, and the first format that fits a line reads it.
samples     Lines, and the events and rejections that the tests expect of them, read in any `zone`.
refusals    Causes to give for a line that no format fits, each with a pattern to search for.
escapes     How the writer escapes text: a name from escapes.py.
made        Recipes for roles that a line lacks, such as "GET" or "{date} {clock}". Of a list of
            recipes, the first is used whose parts the line has.

A format finds the roles of web.py in a line, or the role `line` if it is a wrapper, by one of:

patterns    Verbose regular expressions, matched at the line's start. `%{part}` stands for a piece
            of _parts.toml or of the file's own `parts`, and `%{part:role}` captures it. For the
            tuned path to run one, keep to what programs.py lists. With `reader = "resolver"`
            or `"dataset"`, resolver.py or datasets.py reads the lines that match.
keys        For JSON, the keys that may hold each role, the best first. A dot leads into an object.
            `needs` has the roles that a line must have, and `only` what a key must start with,
            if the line has it, for the line not to be skipped.
header      A pattern for a line that names the columns after it. `columns`, or else `keys`, has
            the names for each role. `start`, `cell` and `separator` are the patterns to join, and
            `comment` is the pattern of lines to skip.
            A `shared_header` may also be a later format's, whose columns are then tried second.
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
