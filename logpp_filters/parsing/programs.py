r"""A regular expression as a program for matching.h and patterns.py, which match just as `re` does.

A pattern may use literals, classes, groups, alternatives, lookaheads, lookbehinds, `\A`, `\Z`, and
the flags i, s and x. A group or a class may repeat greedily or lazily. A class is far quicker when
it is possessive, as in `\d++`, or has a fixed count. Anything else is refused.
"""

import re
from array import array
from enum import IntEnum
from typing import Any, NamedTuple

_MOST_GROUPS = 63
_LONGEST = 200_000  # Steps. A count such as {1,65535} is written out, and nested counts multiply.
ENDLESS = (1 << 31) - 1
_CATEGORIES = {"CATEGORY_DIGIT": rb"\d", "CATEGORY_WORD": rb"\w", "CATEGORY_SPACE": rb"\s"}
_RARE = b'"\t|'
_BYTES = bytes(range(256))
_EVERY = set(_BYTES)


class Op(IntEnum):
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
    BACK = 9


class Program(NamedTuple):
    steps: bytes  # Four native 32-bit numbers for each step.
    classes: bytes  # 256 flags for each class.
    groups: int  # Their number, including group 0, which is not marked.

    def is_tuned(self) -> bool:
        """Say whether matching.h has room for its groups."""
        return self.groups <= _MOST_GROUPS + 1


class Unsupported(ValueError):
    """The expression has a part that no program can run."""


class TooLarge(Unsupported):
    """The expression's counts would make too long a program."""


def parsed(pattern: bytes | str, flags: int) -> Any:
    return re._parser.parse(pattern, flags)  # type: ignore[attr-defined]


def program_of(nodes: Any, anywhere: bool = False) -> Program:
    """With `anywhere`, the match may start at any place, as in a search."""
    builder, nodes_left = _Builder(nodes.state.flags), list(nodes)
    # A line that lacks a rare byte which every match needs is refused at the cost of one scan.
    for byte in sorted(_needed_bytes(nodes).intersection(_RARE))[:1]:
        builder.add(parsed(rb"(?=[^\x%02x]*+\x%02x)" % (byte, byte), 0))
    if nodes_left and str(nodes_left[0][1]) == "AT_BEGINNING_STRING":
        del nodes_left[0]
    elif anywhere:
        builder.add(parsed(rb"[\0-\xff]*?", 0))
    builder.add(nodes_left)
    builder.step(Op.MATCH)
    steps = array("i", [number for step in builder.steps for number in step])
    return Program(steps.tobytes(), b"".join(builder.classes), nodes.state.groups)


def _needed_bytes(nodes: Any) -> set[int]:
    groups = (_needed_bytes(value[-1]) for code, value in nodes if code.name == "SUBPATTERN")
    return {value for code, value in nodes if code.name == "LITERAL"}.union(*groups)


class _Builder:
    def __init__(self, flags: int) -> None:
        self.steps: list[list[int]] = []
        self.classes: dict[bytes, int] = {}
        self._is_ahead, self._flags = False, flags

    def step(self, op: Op, a: int = 0, b: int = 0, c: int = 0) -> list[int]:
        self.steps.append([op, a, b, c])
        return self.steps[-1]

    def add(self, nodes: Any) -> None:
        if self._flags & ~(re.IGNORECASE | re.DOTALL | re.VERBOSE | re.ASCII):
            raise Unsupported(re.RegexFlag(self._flags))
        for code, value in nodes:
            if code.name == "LITERAL" and not self._flags & re.IGNORECASE:
                self.step(Op.BYTE, value)
            elif (members := _members([(code, value)], self._flags)) is not None:
                self._run(members, 1, 1)
            elif code.name.endswith("_REPEAT"):
                self._repeat(value[0], min(value[1], ENDLESS), value[2], code.name)
            elif code.name == "SUBPATTERN":
                self._group(*value)
            elif code.name == "BRANCH":
                self._branch(value[1])
            elif code.name in ("ASSERT", "ASSERT_NOT"):
                self._ahead(value[1], code.name == "ASSERT", is_behind=value[0] < 0)
            elif code.name == "AT" and value.name == "AT_BEGINNING_STRING":
                self.add(parsed(rb"(?<!.)", 0))
            elif code.name == "AT" and value.name == "AT_END_STRING":
                self.step(Op.END)
            else:
                raise Unsupported(code.name)

    def _land(self, *jumps: list[int]) -> None:
        for jump in jumps:
            jump[1] = len(self.steps)

    def _run(self, members: set[int], least: int, most: int) -> None:
        others = sorted(_EVERY - members) or [ord("\n")]  # No line holds a newline.
        if most == ENDLESS and len(others) <= 2:
            self.step(Op.UNTIL, others[0], least, others[-1])
        else:
            flags = bytes(map(members.__contains__, _BYTES))
            self.step(Op.RUN, self.classes.setdefault(flags, len(self.classes)), least, most)

    def _repeat(self, least: int, most: int, body: Any, kind: str) -> None:
        members = _members(body, self._flags)
        if members is not None and most and (kind == "POSSESSIVE_REPEAT" or least == most):
            self._run(members, least, most)
            return
        if kind == "POSSESSIVE_REPEAT" or (most > 1 and not body.getwidth()[0]):
            raise Unsupported("a group that is possessive, or that repeats and may be empty")
        for left in reversed(range(least)):
            self._add_copy(body, left)
        start, exits = len(self.steps), []
        for left in reversed(range(1 if most == ENDLESS else most - least)):
            if kind == "MIN_REPEAT":  # It tries to leave first.
                self.step(Op.FORK, len(self.steps) + 2)
            exits.append(self.step(Op.JUMP if kind == "MIN_REPEAT" else Op.FORK))
            self._add_copy(body, left)
        if most == ENDLESS:
            self.step(Op.JUMP, start)
        self._land(*exits)

    def _add_copy(self, body: Any, copies_left: int) -> None:
        """The first copy of a repeated body shows whether there is room for the others."""
        before = len(self.steps)
        self.add(body)
        if len(self.steps) + copies_left * max(len(self.steps) - before, 1) > _LONGEST:
            raise TooLarge

    def _group(self, number: int | None, flags_on: int, flags_off: int, body: Any) -> None:
        if number and self._is_ahead:
            raise Unsupported("a group that captures within a lookahead")
        before, self._flags = self._flags, (self._flags | flags_on) & ~flags_off
        if number:
            self.step(Op.MARK, 2 * number)
        self.add(body)
        if number:
            self.step(Op.MARK, 2 * number + 1)
        self._flags = before

    def _branch(self, bodies: Any) -> None:
        jumps = []
        for body in bodies[:-1]:
            fork = self.step(Op.FORK)
            self.add(body)
            jumps.append(self.step(Op.JUMP))
            self._land(fork)
        self.add(bodies[-1])
        self._land(*jumps)

    def _ahead(self, body: Any, is_wanted: bool, is_behind: bool) -> None:
        ahead, before, self._is_ahead = self.step(Op.AHEAD, 0, is_wanted), self._is_ahead, True
        if is_behind:
            least, most = body.getwidth()
            if least != most or most > _LONGEST:
                raise Unsupported("a lookbehind of no fixed length")
            self.step(Op.BACK, least)
        self.add(body)
        self.step(Op.MATCH)
        self._is_ahead = before
        self._land(ahead)


def _members(nodes: Any, flags: int) -> set[int] | None:
    """Return the set of bytes that these nodes match, or None unless they match a single byte."""
    if len(nodes) != 1:
        return None
    code, value = nodes[0]
    if code.name in ("LITERAL", "RANGE"):
        own = bytes([value] if code.name == "LITERAL" else range(value[0], value[1] + 1))
        return set(own + own.swapcase() if flags & re.IGNORECASE else own)
    if code.name == "NOT_LITERAL":
        return _EVERY - {value, *bytes([value]).swapcase() * bool(flags & re.IGNORECASE)}
    if code.name == "ANY":
        return _EVERY  # No line holds a newline, so the flag s changes nothing.
    if code.name == "CATEGORY":
        own = b"".join(re.findall(_CATEGORIES[value.name.replace("NOT_", "")], _BYTES))
        return _EVERY - set(own) if "NOT_" in value.name else set(own)
    if code.name != "IN":
        return None
    is_negated = value[0][0].name == "NEGATE"
    members = set[int]().union(*(_members([item], flags) or () for item in value[is_negated:]))
    return _EVERY - members if is_negated else members
