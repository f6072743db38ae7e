r"""A regular expression as a program for matching.h, which matches just as `re` does.

It takes literals, classes, groups, alternatives, lookaheads and `\Z`. A group may repeat greedily.
A class may too, but is far quicker when possessive, as in `\d++`, or of a fixed count.
"""

import re
from array import array
from enum import IntEnum
from typing import Any, NamedTuple

_MOST_GROUPS, _MOST_STEPS = 63, 1 << 14
_ENDLESS = (1 << 31) - 1
_CATEGORIES = {"CATEGORY_DIGIT": rb"\d", "CATEGORY_WORD": rb"\w", "CATEGORY_SPACE": rb"\s"}
_BYTES = bytes(range(256))
_EVERY = set(_BYTES)


class _Op(IntEnum):
    """matching.h has the same order, and says what each does."""

    BYTE = 0
    RUN = 1
    UNTIL = 2
    FORK = 3
    JUMP = 4
    MARK = 5
    AHEAD = 6
    END = 7
    MATCH = 8


class Program(NamedTuple):
    steps: bytes  # Four native 32-bit numbers each.
    classes: bytes  # 256 flags each.


class _Unsupported(Exception):
    pass


def program_of(regex: re.Pattern[bytes]) -> Program | None:
    """Return None for an expression that only Python can run."""
    builder = _Builder()
    try:
        builder.add(re._parser.parse(regex.pattern, regex.flags))  # type: ignore[attr-defined]
    except (_Unsupported, AttributeError):
        return None
    builder.step(_Op.MATCH)
    steps = array("i", [number for step in builder.steps for number in step])
    return Program(steps.tobytes(), b"".join(builder.classes))


class _Builder:
    def __init__(self) -> None:
        self.steps: list[list[int]] = []
        self.classes: dict[bytes, int] = {}
        self._is_ahead = False

    def step(self, op: _Op, a: int = 0, b: int = 0, c: int = 0) -> list[int]:
        if len(self.steps) > _MOST_STEPS:
            raise _Unsupported
        self.steps.append([op, a, b, c])
        return self.steps[-1]

    def add(self, nodes: Any) -> None:
        for code, value in nodes:
            if code.name == "LITERAL":
                self.step(_Op.BYTE, value)
            elif (members := _members([(code, value)])) is not None:
                self._run(members, 1, 1)
            elif code.name in ("MAX_REPEAT", "POSSESSIVE_REPEAT"):
                self._repeat(value[0], min(value[1], _ENDLESS), value[2], code.name != "MAX_REPEAT")
            elif code.name == "SUBPATTERN":
                self._group(*value)
            elif code.name == "BRANCH":
                self._branch(value[1])
            elif code.name in ("ASSERT", "ASSERT_NOT") and value[0] > 0:
                self._ahead(value[1], code.name == "ASSERT")
            elif code.name == "AT" and value.name == "AT_END_STRING":
                self.step(_Op.END)
            else:
                raise _Unsupported

    def _land(self, *jumps: list[int]) -> None:
        for jump in jumps:
            jump[1] = len(self.steps)

    def _run(self, members: set[int], least: int, most: int) -> None:
        others = sorted(_EVERY - members) or [ord("\n")]  # No line holds one.
        if most == _ENDLESS and len(others) <= 2:
            self.step(_Op.UNTIL, others[0], least, others[-1])
        else:
            flags = bytes(map(members.__contains__, _BYTES))
            self.step(_Op.RUN, self.classes.setdefault(flags, len(self.classes)), least, most)

    def _repeat(self, least: int, most: int, body: Any, is_possessive: bool) -> None:
        members = _members(body)
        if members is not None and (is_possessive or least == most):
            self._run(members, least, most)
            return
        if is_possessive or (most > 1 and not body.getwidth()[0]):
            raise _Unsupported
        for _ in range(least):
            self.add(body)
        start, forks = len(self.steps), []
        for _ in range(1 if most == _ENDLESS else most - least):
            forks.append(self.step(_Op.FORK))
            self.add(body)
        if most == _ENDLESS:
            self.step(_Op.JUMP, start)
        self._land(*forks)

    def _group(self, number: int | None, flags_on: int, flags_off: int, body: Any) -> None:
        if flags_on or flags_off or (number and (self._is_ahead or number > _MOST_GROUPS)):
            raise _Unsupported
        if number:
            self.step(_Op.MARK, 2 * number)
        self.add(body)
        if number:
            self.step(_Op.MARK, 2 * number + 1)

    def _branch(self, bodies: Any) -> None:
        jumps = []
        for body in bodies[:-1]:
            fork = self.step(_Op.FORK)
            self.add(body)
            jumps.append(self.step(_Op.JUMP))
            self._land(fork)
        self.add(bodies[-1])
        self._land(*jumps)

    def _ahead(self, body: Any, is_wanted: bool) -> None:
        ahead, before, self._is_ahead = self.step(_Op.AHEAD, 0, is_wanted), self._is_ahead, True
        self.add(body)
        self.step(_Op.MATCH)
        self._is_ahead = before
        self._land(ahead)


def _members(nodes: Any) -> set[int] | None:
    """Return the bytes that these nodes match, if they match just one."""
    if len(nodes) != 1:
        return None
    code, value = nodes[0]
    if code.name == "LITERAL":
        return {value}
    if code.name in ("NOT_LITERAL", "ANY"):
        return _EVERY - {value}
    if code.name == "RANGE":
        return set(range(value[0], value[1] + 1))
    if code.name == "CATEGORY" and value.name in _CATEGORIES:
        return set(b"".join(re.findall(_CATEGORIES[value.name], _BYTES)))
    if code.name != "IN":
        return None
    is_negated = value[0][0].name == "NEGATE"
    parts = [_members([item]) for item in value[is_negated:]]
    if None in parts:
        raise _Unsupported
    members = set[int]().union(*filter(None, parts))
    return _EVERY - members if is_negated else members
