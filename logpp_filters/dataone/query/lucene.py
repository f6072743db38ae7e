"""From Lucene's syntax to clauses. luqum reads the text; the meaning is Solr's."""

import io
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import redirect_stderr
from threading import Lock
from typing import Any

from luqum import tree as syntax  # type: ignore[import-untyped]

from logpp_filters.dataone.query import datemath
from logpp_filters.dataone.query.tree import (
    EVERYTHING,
    And,
    Clause,
    Exists,
    InvalidRequest,
    Leaf,
    Near,
    Not,
    Or,
    Range,
    Term,
    Value,
    Wildcard,
    field_type,
    quoted,
)

# From Python 3.13 on, luqum's stored parser tables do not match, and PLY warns as it remakes them.
with redirect_stderr(io.StringIO()):
    from luqum.parser import parser as luqum  # type: ignore[import-untyped]
from logpp_filters.dataone.records import coordinates

MAX_DEPTH = 12
MAX_CLAUSES = 500
MAX_WILDCARDS = 8

_PARSING = Lock()  # luqum's parser keeps its state in a global.
_SYMBOLS = {"&&": "AND", "||": "OR", "!": "-"}
_UNSUPPORTED = {
    syntax.Fuzzy: "fuzzy search (~)",
    syntax.Proximity: "proximity search (~)",
    syntax.Boost: "boosting (^)",
    syntax.Regex: "a regular expression (/.../)",
    syntax.From: "comparison (>); use [a TO *]",
    syntax.To: "comparison (<); use [* TO b]",
}


class Reader:
    """Reads the queries of one request, which share a clock, defaults and a budget of clauses."""

    def __init__(
        self, now: int, default_field: str | None, operator: str, geofilt: Mapping[str, str]
    ) -> None:
        self._now, self._default_field, self._operator = now, default_field, operator
        self._geofilt = geofilt
        self._clauses = 0
        # What the access rules look at: every test that was written, even one without effect.
        self.leaves: list[Leaf] = []
        self.notices: list[str] = []

    def clause(self, text: str) -> Clause:
        text = text.strip()
        if not text:
            return EVERYTHING
        if text.startswith("{!"):
            return self._noted(self._near(text))
        bare = re.sub(r'\\.|"(?:[^"\\]|\\.)*"', "", text, flags=re.DOTALL)
        if "{!" in bare:
            raise InvalidRequest("local parameters ({!...}) inside a query are not supported")
        if len(re.findall(r"[^\s(]+|\(", bare)) > 6 * MAX_CLAUSES:
            raise _too_many_clauses()
        try:
            with _PARSING:
                parsed = luqum.parse(text)
            return self._boolean(parsed, None, 0)
        except RecursionError as error:
            raise _too_deep() from error
        except (ValueError, ArithmeticError) as error:  # luqum's own are ValueErrors.
            raise InvalidRequest(f"cannot parse {quoted(text)}: {str(error)[:160]}") from error

    def value(self, field: str, text: str) -> Value:
        match field_type(field):
            case "date":
                return datemath.instant(text, self._now)
            case "long":
                if re.fullmatch(r"[+-]?[0-9]{1,19}", text) and abs(int(text)) < 1 << 63:
                    return int(text)
                raise InvalidRequest(f"{field}: {quoted(text)} is not a whole number")
            case "boolean":
                if text.lower() in ("true", "false"):
                    return text.lower() == "true"
                raise InvalidRequest(f"{field}: {quoted(text)} is neither true nor false")
            case "location":
                raise InvalidRequest(f"{field} can only be searched with {{!geofilt}}")
        return as_stored(field, text)

    def _boolean(self, node: Any, field: str | None, depth: int) -> Clause:
        """Lucene has no precedence: an operator makes its two neighbours required or optional."""
        if depth > MAX_DEPTH:
            raise _too_deep()
        roles: list[str] = []
        clauses: list[Clause] = []
        operator = sign = ""
        saw_or = False
        for token in _tokens(node):
            if token in ("AND", "OR") and clauses and not (operator or sign):
                operator = token
            elif token in ("+", "-") and not sign:
                sign = token
            elif isinstance(token, str):
                raise InvalidRequest(f"misplaced {token} in {quoted(str(node))}")
            else:
                if operator and roles[-1] != "-":
                    if operator == "AND":
                        roles[-1] = "+"
                    elif self._operator == "AND":
                        roles[-1] = ""
                optional = (operator or self._operator) == "OR"
                if sign == "+" and optional and self._operator == "AND":
                    sign = ""
                roles.append(sign or ("" if optional else "+"))
                clauses.append(self._operand(token, field, depth))
                saw_or |= operator == "OR"
                operator = sign = ""
        if operator or sign:
            raise InvalidRequest(f"misplaced {operator or sign} in {quoted(str(node))}")
        if saw_or and any(roles):
            self.notices.append(
                f"{quoted(str(node).strip())} mixes OR with AND or NOT; "
                "add parentheses, as in Solr AND does not bind tighter than OR"
            )
        return _combined(roles, clauses)

    def _operand(self, node: Any, field: str | None, depth: int) -> Clause:
        if type(node) in _UNSUPPORTED:
            raise InvalidRequest(f"not supported: {_UNSUPPORTED[type(node)]}")
        self._clauses += 1
        if self._clauses > MAX_CLAUSES:
            raise _too_many_clauses()
        if isinstance(node, syntax.BaseGroup):
            return self._boolean(node.expr, field, depth + 1)
        if isinstance(node, syntax.SearchField):
            if node.name == "*" and node.expr == syntax.Word("*"):
                return EVERYTHING
            field, node = node.name, node.expr
            field_type(field or "")
            if isinstance(node, syntax.SearchField):
                raise InvalidRequest(f"{field}: quote a value that has a colon, or write \\:")
            if isinstance(node, syntax.Prohibit | syntax.Plus | syntax.Not):
                raise InvalidRequest(f"{field}: put -, + or NOT before the field's name")
            self._clauses -= 1
            return self._operand(node, field, depth)
        field = field or self._default_field
        if field is None and node == syntax.Word("*"):
            return EVERYTHING
        if field is None:
            raise InvalidRequest(f"{quoted(str(node).strip())} names no field; write FIELD:VALUE")
        return self._noted(self._leaf(node, field))

    def _leaf(self, node: Any, field: str) -> Leaf:
        if isinstance(node, syntax.Range):
            low, high = (self._bound(bound, field) for bound in (node.low, node.high))
            if low is None and high is None:
                return Exists(field)
            return Range(field, low, high, node.include_low, node.include_high)
        if isinstance(node, syntax.Phrase):
            return Term(field, (self.value(field, _unescaped(node.value[1:-1])),))
        if node.value == "*":
            return Exists(field)
        parts = [""]
        for piece in re.findall(r"\\u[0-9a-fA-F]{4}|\\.|.", node.value, re.DOTALL):
            if piece in ("*", "?"):
                parts += [piece, ""]
            else:
                parts[-1] += piece
        parts[::2] = map(_unescaped, parts[::2])
        if len(parts) == 1:
            return Term(field, (self.value(field, parts[0]),))
        if field_type(field) not in ("string", "strings"):
            raise InvalidRequest(f"{field} is not text, so it takes no wildcards")
        if len(parts) // 2 > MAX_WILDCARDS:
            raise InvalidRequest(f"{field}: more than {MAX_WILDCARDS} wildcards in one value")
        return Wildcard(field, tuple(as_stored(field, part) for part in parts))

    def _bound(self, node: Any, field: str) -> Value | None:
        sign, node = ("-", node.a) if isinstance(node, syntax.Prohibit) else ("", node)
        text = node.value[1:-1] if isinstance(node, syntax.Phrase) else node.value
        return None if sign + node.value == "*" else self.value(field, _unescaped(sign + text))

    def _near(self, text: str) -> Near:
        match = re.fullmatch(r"\{!geofilt((?:\s[^{}]*)?)\}", text)
        if not match:
            raise InvalidRequest(
                f"local parameters are not supported, except {{!geofilt}} alone: {quoted(text)}"
            )
        given = dict(self._geofilt)
        for item in re.findall(r"""(?:"[^"]*"|'[^']*'|\S)+""", match[1]):
            name, _, value = item.partition("=")
            if name not in ("sfield", "pt", "d"):
                raise InvalidRequest(f"geofilt: {quoted(name)} is not supported")
            given[name] = value.strip("'\"")
        try:
            if field_type(given["sfield"]) != "location":
                raise InvalidRequest(f"geofilt: {given['sfield']} is not a location")
            distance = float(given["d"])
            if 0 <= distance < math.inf:
                return Near(given["sfield"], *coordinates(given["pt"]), distance)
        except (KeyError, ValueError):
            pass
        raise InvalidRequest("geofilt needs sfield=location pt=LATITUDE,LONGITUDE d=KILOMETRES")

    def _noted(self, leaf: Leaf) -> Leaf:
        self.leaves.append(leaf)
        return leaf


def as_stored(field: str, text: str) -> str:
    """Return a value as the index stores it: `event` in lower case, as nodes' spellings differ."""
    return text.lower() if field == "event" else text


def _tokens(node: Any) -> Iterator[Any]:
    """Undo luqum's precedence: yield operators and signs as text, and operands as they are."""
    if isinstance(node, syntax.BaseOperation):
        for position, child in enumerate(node.children):
            if position and node.op:
                yield node.op
            yield from _tokens(child)
    elif isinstance(node, syntax.Not | syntax.Prohibit | syntax.Plus):
        yield "+" if isinstance(node, syntax.Plus) else "-"
        yield from _tokens(node.a)
    elif isinstance(node, syntax.Word) and node.value in _SYMBOLS:
        yield _SYMBOLS[node.value]
    elif isinstance(node, syntax.Word) and node.value.startswith("!"):
        yield from ("-", syntax.Word(node.value[1:]))
    elif isinstance(node, syntax.SearchField) and node.name.startswith("!"):
        yield from ("-", syntax.SearchField(node.name[1:], node.expr))
    else:
        yield node


def _combined(roles: list[str], clauses: list[Clause]) -> Clause:
    """Join clauses by their signs. As in Lucene, optional ones count only if none is required."""
    required, optional, excluded = (
        [clause for role, clause in zip(roles, clauses, strict=True) if role == wanted]
        for wanted in ("+", "", "-")
    )
    if optional and not required:
        required = [optional[0] if len(optional) == 1 else Or(tuple(optional))]
    required += map(Not, excluded)
    return required[0] if len(required) == 1 else And(tuple(required))


def _unescaped(text: str) -> str:
    def character(match: re.Match[str]) -> str:
        return chr(int(match[1], 16)) if match[1] else match[2]

    text = re.sub(r"\\(?:u([0-9a-fA-F]{4})|(.))", character, text, flags=re.DOTALL)
    if "\0" in text:
        raise InvalidRequest("a value cannot hold NUL")
    # Joins escaped surrogate pairs, and raises a ValueError for half of one.
    return text.encode("utf-16", "surrogatepass").decode("utf-16")


def _too_deep() -> InvalidRequest:
    return InvalidRequest(f"the query is nested more than {MAX_DEPTH} deep")


def _too_many_clauses() -> InvalidRequest:
    return InvalidRequest(f"the request has more than {MAX_CLAUSES} clauses")
