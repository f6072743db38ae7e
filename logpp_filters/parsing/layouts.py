"""Layouts. Each is one pattern of a format, and what to do with the lines that fit the pattern."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from enum import IntEnum
from functools import cached_property, lru_cache
from itertools import count
from typing import TypeAlias

from logpp_filters.parsing.escapes import Escapes, unescaped
from logpp_filters.parsing.formats import LogFormat, shared_parts
from logpp_filters.parsing.patterns import Match, Pattern
from logpp_filters.parsing.requests import Rejection
from logpp_filters.parsing.web import ROLES

FLAGS = re.DOTALL | re.VERBOSE
MOST_COLUMNS = 200
# For each role, the group numbers and constant texts that are joined to give its text.
Sources: TypeAlias = dict[str, list[int | bytes]]
_SHAPES = {"date": r"(?=\d{4}-\d\d-\d\d(?!T))", "clock": r"(?=\d\d:)"}


class Action(IntEnum):
    """layouts.h has the same order."""

    RESOLVER = 0
    WEB = 1
    DATASET = 2
    PEEL = 3
    JSON = 4
    HEADER = 5
    SHARED_HEADER = 6
    COMMENT = 7
    # These two are tried only on a line that no other layout fits.
    LOOSE = 8  # Python may still read a line that fits.
    REFUSAL = 9  # It tells why the line is rejected.


HEADERS = (Action.HEADER, Action.SHARED_HEADER)


class Layout:
    """A pattern and its action. The pattern is compiled only when a line is first tried on it."""

    def __init__(self, action: Action, pattern: str, format: LogFormat) -> None:
        self.action, self._pattern, self.format = action, pattern, format
        self.escapes = escapes_of(format)
        self.loose: Sequence[Layout] = ()  # `loosely` reads only a line that fits all of these.

    @cached_property
    def regex(self) -> Pattern:
        return compiled(self._pattern, self.format)

    @cached_property
    def sources(self) -> Sources:
        groups: Sources = {}
        for name, number in self.regex.group_numbers.items():
            groups.setdefault(name.partition("__")[0], []).append(number)
        return sources_of(groups, self.format)

    def found(self, match: Match) -> dict[str, bytes]:
        return filled(self.sources, match.group, self.escapes)

    def loosely(self, line: bytes) -> dict[str, bytes] | Rejection | None:
        """Try to read a line that no layout fits exactly. Only CustomLayout does."""
        return None

    def lacking(self) -> list[str]:
        """Return what a request needs, and this layout does not find."""
        needs = {
            "date and time": ["time"],
            "path": ["request", "target", "decoded"],
            "method": ["request", "verb"],
            "status": ["status"],
        }
        return [what for what, roles in needs.items() if self.sources.keys().isdisjoint(roles)]


def escapes_of(format: LogFormat) -> Escapes:
    return Escapes[format.data.get("escapes", "none").upper()]


def sources_of(groups: Sources, format: LogFormat) -> Sources:
    """Return the roles among a line's groups or JSON keys, and the roles that the format makes."""
    sources = {role: numbers for role, numbers in groups.items() if role in ROLES}
    for role, recipes in format.data.get("made", {}).items():
        for recipe in [recipes] if isinstance(recipes, str) else recipes:
            words = enumerate(re.split(r"\{(\w+)\}", recipe))
            parts = [groups.get(word) if n % 2 else [word.encode()] for n, word in words if word]
            if all(parts):
                sources.setdefault(role, [source for part in parts for source in part or ()])
    return sources


def filled(sources: Sources, group: Callable[[int], bytes], escapes: Escapes) -> dict[str, bytes]:
    """Return each role's text."""
    found = {}
    for role, parts in sources.items():
        text = b"".join([group(part) if isinstance(part, int) else part for part in parts])
        found[role] = unescaped(text, escapes, role)
    return found


def layouts_of(format: LogFormat) -> Iterator[Layout]:
    data = format.data
    action = Action.PEEL if format.is_wrapper else Action[data.get("reader", "web").upper()]
    yield from (Layout(action, pattern, format) for pattern in data.get("patterns", ()))
    if "keys" in data:
        yield Layout(Action.JSON, r"[ \t]*+ \{", format)
    for action in (*HEADERS, Action.COMMENT):
        if (key := action.name.lower()) in data:
            yield Layout(action, data[key], format)


def columns_layout(format: LogFormat, names: Sequence[str]) -> Layout:
    """Return the layout of the lines under a header."""
    data, roles = format.data, {}
    for role, candidates in (data.get("columns") or data["keys"]).items():
        if name := next((name for name in candidates if name in names), None):
            roles[names.index(name)] = role
    cells = (
        _SHAPES.get(role := roles.get(number, ""), "")
        + data["cell"].replace(":CELL", f":{role}" if role else "")
        for number in range(len(names))
    )
    pattern = data.get("start", "") + data["separator"].join(cells) + r"\Z"
    return Layout(Action.WEB, pattern, format)


def compiled(pattern: str, format: LogFormat) -> Pattern:
    parts: Mapping[str, str] = shared_parts() | format.data.get("parts", {})
    numbers = count()

    def expanded(text: str) -> str:
        return re.sub(r"%\{(\w+)(?::(\w+))?\}", part, text)

    def part(match: re.Match[str]) -> str:
        start = f"(?P<{match[2]}__{next(numbers)}>" if match[2] else "(?:"
        return f"{start}{expanded(parts[match[1]])})"

    return _shared_pattern(expanded(pattern))


@lru_cache(256)
def _shared_pattern(text: str) -> Pattern:
    """A format's patterns are the same in every zone, and in every choice of formats."""
    return Pattern(text.encode(errors="surrogateescape"), FLAGS)
