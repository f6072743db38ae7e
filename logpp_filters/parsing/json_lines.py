"""Lines of JSON: finding their keys, and telling the format by them. json.h is its tuned twin."""

import re
from collections.abc import Collection, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from logpp_filters.parsing.escapes import Escapes
from logpp_filters.parsing.formats import LogFormat
from logpp_filters.parsing.layouts import Sources, escapes_of, filled, sources_of
from logpp_filters.parsing.requests import Rejection, Skip

MOST_NESTING = 32
_LONGEST_KEY = 128  # No format has a longer key. Cutting keys here bounds the copying for members.


class _Object(list[tuple[str, Any]]):
    """An object's members in their order. Unlike a dict, it keeps a key that occurs twice."""


class Chosen(NamedTuple):
    sources: Sources  # A key's number is its place in JsonFormats.keys, counted from 1.
    escapes: Escapes  # The format's own escapes, which are undone after JSON's.


class JsonFormats:
    def __init__(self, formats: Sequence[LogFormat]) -> None:
        self._formats = [
            (
                format,
                {role: list(map(_key, keys)) for role, keys in format.data["keys"].items()},
                {_key(key): start.encode() for key, start in format.data.get("only", {}).items()},
            )
            for format in formats
        ]
        # The telling keys, whose values decide whether a line is skipped, are numbered first.
        self.telling = sorted({key for _, _, only in self._formats for key in only})
        listed = (key for _, roles, _ in self._formats for keys in roles.values() for key in keys)
        self.keys = list(dict.fromkeys([*self.telling, *listed]))
        self._numbers = {key: number for number, key in enumerate(self.keys, 1)}

    def found(self, line: bytes) -> dict[str, bytes] | Skip | Rejection | None:
        """Return the line's roles, or None if it is not JSON of these formats."""
        values: dict[bytes, bytes] = {}
        try:
            for key, value in _flat(_loaded(line), b"", MOST_NESTING):
                if key in self._numbers and values.setdefault(key, value) != value:
                    return Rejection("a JSON key with two values")
        except RecursionError:
            return Rejection(f"JSON nested over {MOST_NESTING} deep")
        except ValueError:
            return None
        if not isinstance(chosen := self.choose(values, values), Chosen):
            return chosen
        return filled(chosen.sources, lambda number: values[self.keys[number - 1]], chosen.escapes)

    def choose(
        self, present: Collection[bytes], telling: Mapping[bytes, bytes]
    ) -> Chosen | Skip | None:
        """Find the first format that has what it needs among these keys."""
        for format, roles, only in self._formats:
            best = ((role, [key for key in keys if key in present]) for role, keys in roles.items())
            groups: Sources = {role: [self._numbers[keys[0]]] for role, keys in best if keys}
            sources = sources_of(groups, format)
            if all(not sources.keys().isdisjoint(need.split("|")) for need in format.data["needs"]):
                fits = all(telling.get(key, start).startswith(start) for key, start in only.items())
                return Chosen(sources, escapes_of(format)) if fits else Skip.OTHER
        return None


def _key(text: str) -> bytes:
    return _bytes(text).lower()


def _bytes(text: str) -> bytes:
    try:
        return text.encode(errors="surrogateescape")
    except UnicodeError:
        return text.encode(errors="replace")


def _loaded(line: bytes) -> _Object:
    """Numbers stay text, so that no digit of a time is rounded."""
    import json

    if b"\\x" in line:  # nginx without escape=json, and Apache, write these.
        line = re.sub(rb"\\(?:x([0-9A-Fa-f]{2})|.)", _as_json, line)
    how: dict[str, Any] = {"parse_float": str, "parse_int": str, "object_pairs_hook": _Object}
    members: _Object = json.loads(line.decode(errors="surrogateescape"), strict=False, **how)
    return members


def _as_json(match: re.Match[bytes]) -> bytes:
    if not match[1]:
        return match[0]
    return (b"\\u00" if int(match[1], 16) < 0x80 else b"\\udc") + match[1]


def _flat(members: _Object, path: bytes, depth: int) -> Iterator[tuple[bytes, bytes]]:
    """Yield each text or number with its dotted key. An array stands for its first element."""
    if not depth:
        raise RecursionError
    for name, value in members:
        if isinstance(value, _Object):
            yield from _flat(value, (path + _key(name))[:_LONGEST_KEY] + b".", depth - 1)
        elif isinstance(first := value[0] if isinstance(value, list) and value else value, str):
            yield path + _key(name), _bytes(first)
