"""The layout for a format that the user gives as a LogFormat or log_format string."""

import re
from collections.abc import Iterator, Sequence
from itertools import pairwise

from logpp_filters.parsing.directives import Described, Field
from logpp_filters.parsing.formats import LogFormat
from logpp_filters.parsing.layouts import Action, Layout
from logpp_filters.parsing.requests import GLUED, Rejection
from logpp_filters.streams.errors import UsageError

_FREE_ROLES = ("user", "request", "target", "decoded", "query", "referrer", "agent")
_HEADER = r"%\{.*\}[iC]|\$(?:http|cookie|arg)_.*"
_ADDRESSES = ("address", "forwarded")
# The first character of each of these fields. It ends the field before, if nothing lies between.
_STARTS = {"%q": "?", "$is_args_args": "?", "%U": "/", "$uri": "/", "$request_uri": "/"}
_LONGEST_LOOSE = 1 << 13


class CustomLayout(Layout):
    """Its pattern fits a line only if no field contains the separator that ends that field.

    A visitor can put that separator in a path or an agent. `loosely` reads such a line.
    """

    def __init__(self, described: Described, zone: str) -> None:
        pieces = self._pieces = _merged(described.pieces)
        made = _time_recipe(pieces, zone)
        format = LogFormat("custom", {"escapes": "json", "made": made})
        strict, lazy, greedy = (
            _pattern(pieces, described.has_dashes, r) for r in (None, "*?", "*")
        )
        super().__init__(Action.WEB, strict, format)
        self.loose = [Layout(Action.LOOSE, pattern, format) for pattern in (lazy, greedy)]

    def loosely(self, line: bytes) -> dict[str, bytes] | Rejection | None:
        """Return the line's roles if there is just one way to find them."""
        if len(line) > _LONGEST_LOOSE:
            return None
        first, last = (layout.regex.match(line) for layout in self.loose)
        if not first or not last:
            return None
        time = next(part for part in self.sources["time"] if isinstance(part, int))
        other = self.regex.search(line[1:])
        if other and other.span(time)[0] + 1 != first.span(time)[0]:
            return GLUED
        if first.groups() != last.groups():
            return Rejection("a field holds the separator, so it can be read in two ways")
        found = self.found(first)
        # A dash in a user's name is a field that the format does not have.
        return None if b"-" in found.get("user", b"").split(b" ")[:-1] else found


def _merged(pieces: Sequence[str | Field]) -> list[str | Field]:
    """Merge adjacent fields that we ignore into one field, if nothing separates them."""
    merged: list[str | Field] = []
    for piece in pieces:
        if not (merged and _is_unknown(piece) and _is_unknown(merged[-1])):
            merged.append(piece)
    return merged


def _is_unknown(piece: str | Field) -> bool:
    return isinstance(piece, Field) and not (piece.role or piece.shape or piece.name in _STARTS)


def _is_free(field: Field) -> bool:
    return field.role in _FREE_ROLES or bool(not field.role and re.fullmatch(_HEADER, field.name))


def _fields(pieces: Sequence[str | Field]) -> Iterator[tuple[Field, str]]:
    """Yield each field with the characters that end it. The last uses the separator before it."""
    for number, field in enumerate(pieces):
        if not isinstance(field, Field):
            continue
        ends = ""
        for after in pieces[number + 1 :]:
            if isinstance(after, str):
                ends = after[0] + ends
                break
            if after.name not in _STARTS and not field.shape and not ends:
                raise UsageError(
                    f"the log format has nothing between {field.name} and {after.name}"
                )
            ends += _STARTS.get(after.name, "")
        else:
            before = [piece for piece in pieces[:number] if isinstance(piece, str)]
            ends = (before[-1][-1] if before else "\n") + ends
        yield field, ends


def _pattern(pieces: Sequence[str | Field], has_dashes: bool, loose_repeat: str | None) -> str:
    fields, pattern = _fields(pieces), r"(?!\#)" if isinstance(pieces[0], Field) else ""
    for piece, after in zip(pieces, [*pieces[1:], ""], strict=True):
        if isinstance(piece, str):
            pattern += re.escape(piece)
            continue
        field, ends = next(fields)
        text = _field_pattern(field, ends, loose_repeat)
        if _STARTS.get(field.name) == "?":
            text = rf"(?: \? {text} | - )?"
        elif has_dashes and isinstance(after, Field) and after.name == "$is_args_args":
            # With no query, the dash of $args follows the path.
            stops, end = re.escape("?" if loose_repeat else ends), re.escape(ends[0])
            text = rf"[^{stops}]{loose_repeat or '*'} (?= \? | - (?: {end} | \Z ) ) | {text}"
        pattern += f"(?P<{field.role}>{text})" if field.role else f"(?:{text})"
    return pattern + r"\Z"


def _field_pattern(field: Field, ends: str, loose_repeat: str | None) -> str:
    if field.shape:
        return field.shape
    stops = re.escape(ends)
    if loose_repeat and _is_free(field):
        return rf"[^{stops}]*+ (?: {re.escape(ends[0])} [^{stops}]*+ ){loose_repeat}"
    if ends[0] == '"':
        return rf"[^{stops}\\]*+ (?: \\. [^{stops}\\]*+ )*"
    if field.role in _ADDRESSES or (ends[0] == " " and not _is_free(field)):
        # nginx lists proxies and upstream servers as `a, b`.
        plain = "[^ ,{}]*+".format(stops.replace(":", "") if field.role in _ADDRESSES else stops)
        if ends[0] == ":":  # The last colon is the separator. Earlier ones are in an IPv6 address.
            plain = r"(?: [0-9a-fA-F]*+ : (?= [0-9a-fA-F]*+ : ) )* [^ ,:]*+"
        return plain if ends[0] == "," else rf"{plain} (?: (?: ,[ ]?+ | [ ]:[ ] ) {plain} )*"
    return rf"[^{stops}]*+"


def _time_recipe(pieces: Sequence[str | Field], zone: str) -> dict[str, str]:
    """Return the recipe for a time that the format gives in parts, such as %Y, %m and %d."""
    roles = {piece.role for piece in pieces if isinstance(piece, Field)}
    date = "{year}-{month}-{day} " if "month" in roles else "{day}/{month_name}/{year}:"
    recipe = date + "{hour}:{minute}:{second}" + ".{fraction}" * ("fraction" in roles)
    if "time" in roles or not roles.issuperset(re.findall(r"\{(\w+)\}", recipe)):
        return {}
    if "zone" in roles:
        return {"time": recipe + " {zone}"}
    if any(_is_clock(a) and isinstance(b, str) and b[0] == "Z" for a, b in pairwise(pieces)):
        zone = zone or "UTC"
    if not zone:
        raise UsageError(
            "the log format's time has no zone; put the zone of the server's clock before the "
            "format, as in 'zone=Europe/Paris FORMAT' or 'zone=UTC FORMAT'"
        )
    return {"time": recipe, "local_zone": zone}


def _is_clock(piece: str | Field) -> bool:
    return isinstance(piece, Field) and piece.role in ("second", "fraction")
