"""Choosing the matcher for a user's pattern of agents, so that no agent can stall it.

`re` is quick and knows every construct, so it keeps each pattern that leaves it few ways to try.
A pattern such as `(a+)+$` or `a.*b.*c` goes to the matcher of patterns.py instead.
"""

import re
from functools import cache
from typing import Any, NamedTuple, TypeAlias

from logpp_filters.parsing.clients import LONGEST_AGENT
from logpp_filters.parsing.patterns import MOST_STEPS, Pattern, TooManyWays, respelled
from logpp_filters.parsing.programs import Unsupported, parsed
from logpp_filters.streams.lists import Entry

_LENGTHS = LONGEST_AGENT + 1  # The ways in which `.*` can match.
_COUNTLESS = _LENGTHS**4
_TOO_SLOW = "could take minutes on one agent; write it with fewer of *, + and {}, or on more lines"
_ESCAPE_CLASS_GROUP_OR_LETTER = r"\\[ -~]|\[\^?\]?(?>\\.|[^\]\\])*+\]|\((?!\?)|\\?[^\0-\x7f]"


class LinearPattern(NamedTuple):
    """It has as much of re.Pattern as the lists use."""

    pattern: str
    entry: Entry

    def search(self, agent: str) -> tuple[str] | None:
        text = agent.lower().encode(errors="replace")
        try:  # An agent is short, but a pattern may have hundreds of alternatives.
            match = _linear(self.pattern).search(text, MOST_STEPS)
        except TooManyWays:
            raise self.entry.fault(_TOO_SLOW) from None
        return (match.group(1).decode(errors="replace"),) if match else None


AgentPattern: TypeAlias = re.Pattern[str] | LinearPattern


def bounded(pattern: re.Pattern[str], entry: Entry) -> AgentPattern:
    """Return the pattern, or its linear twin. Refuse a pattern that has no safe matcher."""
    ways = _ways(parsed(pattern.pattern, 0))
    if ways <= _LENGTHS * len(entry.text):  # Then `re` does no more than a program might.
        return pattern
    try:
        _linear(pattern.pattern).search(b"")
    except (Unsupported, re.error):
        if ways > _LENGTHS**2 * len(entry.text):
            raise entry.fault(_TOO_SLOW) from None
        return pattern  # Two free repeats are still bearable, as in (\w+)/.*\1.
    return LinearPattern(pattern.pattern, entry)


def _ways(nodes: Any) -> int:
    """Return a bound on the ways in which these nodes can match at one place of an agent."""
    ways = 1
    for code, value in nodes:
        if code.name == "BRANCH":
            ways *= sum(map(_ways, value[1]))
        elif code.name == "GROUPREF_EXISTS":
            ways *= _ways(value[1]) + _ways(value[2] or ())
        elif code.name in ("SUBPATTERN", "ASSERT", "ASSERT_NOT"):
            ways *= _ways(value[-1])
        elif code.name == "ATOMIC_GROUP":
            ways *= _ways(value)
        elif code.name.endswith("_REPEAT"):
            ways *= _ways_of_repeat(*value)
    return ways


def _ways_of_repeat(least: int, most: int, body: Any) -> int:
    if most > 1 and not body.getwidth()[0]:  # The agent's length does not limit its turns.
        return _COUNTLESS
    counts = min(most - least + 1, _LENGTHS)
    ways: int = counts * _ways(body) ** min(most, LONGEST_AGENT)
    return min(ways, _COUNTLESS)


@cache
def _linear(text: str) -> Pattern:
    """Compile a pattern for agents in lower case. Its first group is the whole match."""
    text = re.sub(_ESCAPE_CLASS_GROUP_OR_LETTER, _for_bytes, text)
    text = re.sub(r"\A(?:\(\?[a-z]+\))*", r"\g<0>(", text) + ")"  # Flags must stay first.
    return Pattern(respelled(text), re.IGNORECASE)


def _for_bytes(found: re.Match[str]) -> str:
    if (part := found[0]).isascii():
        return "(?:" if part == "(" else part
    if part.startswith("["):
        raise Unsupported("a class with a letter of several bytes")
    return f"(?:{part[-1].lower()})"
