"""Matching a format's regular expression in time that is linear in the length of the line.

A visitor chooses much of a line, and could keep `re` backtracking for minutes. So the expression
runs as a program of programs.py. matching.h runs the program first, and gives up early on a hard
line. Then `run` here takes over. It never tries the same way twice, and raises TooManyWays after
the steps that `most_steps` allows.
"""

import re
from collections.abc import Callable, Sequence
from functools import cache, cached_property, lru_cache
from itertools import compress
from struct import iter_unpack
from typing import Any, NamedTuple

from logpp_filters.parsing.programs import ENDLESS, Op, Program, parsed, program_of
from logpp_filters.streams import tuned

MOST_STEPS = 400_000  # Each step uses memory.
_BYTES_PER_STEP = 16  # Scanning this many bytes counts as one step, like trying one way.
_BYTE, _RUN, _UNTIL, _FORK, _JUMP, _MARK, _AHEAD, _END, _MATCH, _BACK = map(int, Op)
_ESCAPE_CLASS_OR_ANCHOR = re.compile(rb"\\.|\[\^?\]?(?>\\.|[^\]\\])*+\]|[$^]", re.DOTALL)
# A program works on bytes, and a letter such as é must not end a word.
_CLASSES = {rb"\w": rb"\w\x80-\xff", rb"\W": rb"\x00-/:-@\[-\^`{-\x7f"}
_SPELLINGS = {
    b"^": rb"\A",
    b"$": rb"\Z",
    rb"\b": rb"(?:(?<=\w)(?!\w)|(?<!\w)(?=\w))".replace(rb"\w", rb"[\w\x80-\xff]"),
    rb"\B": rb"(?:(?<=\w)(?=\w)|(?<!\w)(?!\w))".replace(rb"\w", rb"[\w\x80-\xff]"),
}
_Marks = tuple[int, int, Any] | None  # The latest mark, its place, and the marks before it.


class TooManyWays(Exception):
    """The line can be cut into fields in so many ways that matching it was given up."""


class Match(NamedTuple):
    text: bytes
    marks: Sequence[int]  # Where each group starts and ends, from group 0; -1 if it took no part.

    def span(self, group: int) -> tuple[int, int]:
        return self.marks[2 * group], self.marks[2 * group + 1]

    def group(self, group: int) -> bytes:
        return self.text[self.marks[2 * group] : self.marks[2 * group + 1]]

    def groups(self) -> list[bytes]:
        return [self.group(number) for number in range(1, len(self.marks) // 2)]


class Pattern:
    def __init__(self, text: bytes, flags: int) -> None:
        self._nodes = parsed(text, flags)
        self.group_numbers: dict[str, int] = self._nodes.state.groupdict

    @cached_property
    def program(self) -> Program:
        return program_of(self._nodes)

    def match(self, text: bytes) -> Match | None:
        return _matched(self.program, text)

    def search(self, text: bytes, steps: int = 0) -> Match | None:
        """`steps` is a limit in place of `most_steps`."""
        return _matched(self.search_program, text, steps)

    @cached_property
    def search_program(self) -> Program:
        return program_of(self._nodes, anywhere=True)


def respelled(typed: str) -> bytes:
    """Write a user's regular expression in the terms that a program has."""
    return _ESCAPE_CLASS_OR_ANCHOR.sub(_respelled_part, typed.encode())


def _respelled_part(found: re.Match[bytes]) -> bytes:
    if (text := found[0]).startswith(b"["):
        return re.sub(rb"(?s)\\.", lambda escape: _CLASSES.get(escape[0], escape[0]), text)
    return b"[%s]" % _CLASSES[text] if text in _CLASSES else _SPELLINGS.get(text, text)


def most_steps(size: int) -> int:
    """Return the steps that a line of this size may take.

    This is more than matching.h allows itself, so both paths read the same lines.
    """
    return min(20_000 + 2 * size, MOST_STEPS)


def _matched(program: Program, text: bytes, steps: int = 0) -> Match | None:
    marks: Any = (
        quick(*program, text) if (quick := _tuned_match()) and program.is_tuned() else False
    )
    if marks is False:  # The C is missing, or has given up.
        marks = run(program, text, steps)[0]
    return Match(text, marks) if marks else None


@cache
def _tuned_match() -> Callable[..., Any] | None:
    if not tuned.available("logpp_filters.parsing._scanner"):
        return None
    from logpp_filters.parsing._scanner import match

    return match


def run(program: Program, text: bytes, steps: int = 0) -> tuple[list[int] | None, int]:
    """Return the marks of a match, if there is one, and the number of steps that it took."""
    runner = _Runner(program, text, steps or most_steps(len(text)))
    found, places = runner.first_match(0, 0), [-1] * (2 * program.groups)
    if found is False:
        return None, runner.steps
    while found:
        mark, at, found = found
        places[mark] = at if places[mark] < 0 else places[mark]
    return places, runner.steps


class _Runner:
    def __init__(self, program: Program, text: bytes, most: int) -> None:
        self._code, self._text, self._most = _code_of(program), text, most
        self._tried: dict[int, None] = {}  # Each fork at each place, in the order of trying.
        self._runs: dict[object, tuple[int, int]] = {}  # The last stretch of each class of bytes.
        self.steps = 0

    def first_match(self, step: int, at: int) -> Any:
        """Return the marks of the first way that reaches the end of the steps, or else False."""
        code, text, tried, size = self._code, self._text, self._tried, len(self._text)
        marks: _Marks = None
        ways: list[tuple[int, int, _Marks]] = []
        while True:
            op, a, b, c = code[step]  # matching.h says what a, b and c are for each op.
            step += 1
            if op == _BYTE:
                if at < size and text[at] == a:
                    at += 1
                    continue
            elif op == _RUN:
                start, at = at, a(text, at, at + c).end() if c else self._end_of_run(a, at)
                if at - start >= b:
                    continue
            elif op == _FORK:
                self._count(1)
                if (way := at * len(code) + step) not in tried:
                    tried[way] = None
                    ways.append((a, at, marks))
                    continue
            elif op == _MARK:
                marks = (a, at, marks)
                continue
            elif op == _JUMP:
                step = a
                continue
            elif op == _AHEAD:
                if self._lies_ahead(step, at) == b:
                    step = a
                    continue
            elif op == _MATCH:
                return marks
            elif op == _BACK and at >= a:
                at -= a
                continue
            elif op == _END and at == size:
                continue
            if not ways:
                return False
            step, at, marks = ways.pop()

    def _lies_ahead(self, step: int, at: int) -> bool:
        before = len(self._tried)
        if self.first_match(step, at) is False:
            return False
        # A way in `_tried` is assumed to have failed. The newest may have matched, so forget them.
        while len(self._tried) > before:
            self._tried.popitem()
        return True

    def _end_of_run(self, scan: Any, at: int) -> int:
        """Return where a run of one class of bytes ends. The last result is reused where it can."""
        start, end = self._runs.get(scan, (0, -1))
        if not start <= at <= end:
            reached: int = scan(self._text, at, start if at < start else len(self._text)).end()
            self._count((reached - at) // _BYTES_PER_STEP)
            joins_known_stretch = at < start == reached
            end = end if joins_known_stretch else reached
            self._runs[scan] = at, end
        return end

    def _count(self, steps: int) -> None:
        self.steps += steps
        if self.steps > self._most:
            raise TooManyWays


@cache
def _scan_of(members: bytes) -> Callable[..., Any]:
    return re.compile(b"[%s]*+" % re.escape(members) if members else b"").match


@lru_cache(256)
def _code_of(program: Program) -> list[tuple[int, Any, int, int]]:
    """Unpack the steps. A RUN gets a function that scans its class, and 0 if it has no limit."""
    code: list[tuple[int, Any, int, int]] = []
    for op, a, b, c in iter_unpack("4i", program.steps):
        if op == _UNTIL:
            code.append((_RUN, _scan_of(bytes(set(range(256)) - {a, c})), b, 0))
        elif op == _RUN:
            members = bytes(compress(range(256), program.classes[256 * a : 256 * a + 256]))
            code.append((_RUN, _scan_of(members), b, 0 if c == ENDLESS else c))
        else:
            code.append((op, a, b, c))
    return code
