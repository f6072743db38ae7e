"""The lists of agents: COUNTER's two, that of crawler-user-agents, and our own of monitors."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator, Sequence
from enum import Enum
from functools import cache, lru_cache
from importlib.util import find_spec
from typing import TYPE_CHECKING, NamedTuple

from logpp_filters.streams.errors import LogppError

if TYPE_CHECKING:
    from logpp_filters.parsing.clients.backtracking import AgentPattern

_PACKAGES = {"counter-robots": "counter_robots", "crawler-user-agents": "crawleruseragents"}
_CACHED_SHAPES = 1 << 13
_START = 3  # The length of the index's keys.
_DIGITS = re.compile(r"[0-9]+")
# COUNTER's list leaves these out, though they can outnumber a quiet site's visitors.
_MONITORS = (
    # Agents that say what they do. In a browser's agent, a bare "Monitor" may name a screen.
    *("monitoring", "monitor/", "^(?!mozilla/).*monitor", "health[-_ ]?check", "uptime"),
    *("googlehc/", "kube-probe/", "pingdom", "statuscake", "site24x7", "check_http/", "nagios"),
    *("icinga", "zabbix", "^monit/", "blackbox[- ]exporter", "newrelicpinger"),
    "datadog ?(?:agent|/?synthetics)",
)


class Listing(Enum):
    """Which list has a pattern, and under which tag."""

    COUNTER_MACHINE = "COUNTER's list of machines"
    COUNTER_ROBOT = "COUNTER's list of robots, which has the machines too"
    AI = "a crawler with the tag ai-crawler"
    LIBRARY = "a crawler with the tag http-library"
    MONITOR = "our own list of uptime monitors"
    CRAWLER = "any other crawler"


_Pattern = tuple[str, Listing]
_COUNTER = (Listing.COUNTER_MACHINE, Listing.COUNTER_ROBOT)
_IN_ANY_CASE = (*_COUNTER, Listing.MONITOR)


class _Candidate(NamedTuple):
    pattern: re.Pattern[str]
    listing: Listing
    in_any_case: bool


def listed_words(agent: str) -> list[tuple[Listing, re.Match[str]]]:
    """Return what the lists find in an agent. All but crawler-user-agents take any letter case."""
    lowered = agent.lower()
    return [
        (listing, match)
        for pattern, listing, in_any_case in _candidates(_DIGITS.sub("0", lowered))
        if (match := pattern.search(lowered if in_any_case else agent))
    ]


def is_counter_name(text: str) -> bool:
    """Say whether a pattern in COUNTER's lists matches the whole of this text, such as "bot"."""
    lowered = text.lower()
    return any(
        listing in _COUNTER and pattern.fullmatch(lowered)
        for pattern, listing, _ in _candidates(_DIGITS.sub("0", lowered))
    )


def agent_test(patterns: Sequence["AgentPattern"]) -> Callable[[str], bool]:
    """Return a function that says whether any of a user's patterns matches an agent.

    As with the published lists, it tries only the patterns whose needed text is in the agent.
    """
    filed = [
        (needed, own)
        for own in patterns
        for needed in ([""] if "(?" in own.pattern else set(_needed_texts(_folded(own.pattern))))
    ]

    @lru_cache(_CACHED_SHAPES)
    def candidates(shape: str) -> list["AgentPattern"]:
        return [own for needed, own in filed if needed in shape]

    def matches(agent: str) -> bool:
        quick = agent.isascii()  # Other letters have more cases than two.
        tried = candidates(_DIGITS.sub("0", agent.lower())) if quick else patterns
        return any(own.search(agent) for own in tried)

    return matches if patterns else lambda _: False


@cache
def versions() -> str:
    return ", ".join(f"{package} {_version(package)}" for package in _PACKAGES)


def _version(package: str) -> str:
    """Read it off the name of pip's record, as importlib.metadata would slow each small run."""
    start, site = f"{package.replace('-', '_')}-", os.path.dirname(_folder(package))
    records = [n for n in os.listdir(site) if n.startswith(start) and n.endswith(".dist-info")]
    if len(records) == 1:
        return records[0].removeprefix(start).removesuffix(".dist-info")
    from importlib.metadata import version

    return version(package)


@lru_cache(_CACHED_SHAPES)
def _candidates(shape: str) -> list[_Candidate]:
    """Return the few of the 1,900 patterns that may match an agent.

    `shape` is the agent in lower case, with 0 for each number. Agents that differ only in their
    versions have one shape, so the answer is usually cached.
    """
    index = _index()
    starts = {shape[at : at + _START] for at in range(len(shape))}.intersection(index)
    filed = (entry for start in ("", *starts) for entry in index[start])
    return list(map(_candidate, {pattern for needed, pattern in filed if needed in shape}))


@cache
def _candidate(pattern: _Pattern) -> _Candidate:
    return _Candidate(re.compile(pattern[0]), pattern[1], pattern[1] in _IN_ANY_CASE)


@cache
def _index() -> dict[str, list[tuple[str, _Pattern]]]:
    """Index each pattern by the first letters of a text that its matches must contain."""
    index = defaultdict(list)
    monitors = ((pattern, Listing.MONITOR) for pattern in _MONITORS)
    for pattern in (*_counter_patterns(), *_crawler_patterns(), *monitors):
        for needed in _needed_texts(_folded(pattern[0])):
            index[needed[:_START] if len(needed) >= _START else ""].append((needed, pattern))
    return {"": [], **index}


def _counter_patterns() -> Iterator[_Pattern]:
    """The package's own functions heed letter case, and read the lists in the locale's encoding."""
    for name, listing in zip(("machine", "robot"), _COUNTER, strict=True):
        text = _data("counter-robots", f"data/{name}.txt").decode()
        # Folding the case beforehand is much faster than IGNORECASE.
        yield from ((pattern, listing) for pattern in _folded(text).splitlines() if pattern)


def _crawler_patterns() -> Iterable[_Pattern]:
    from json import loads

    for crawler in loads(_data("crawler-user-agents", "crawler-user-agents.json")):
        tags = crawler.get("tags", ())
        if "ai-crawler" in tags:
            yield crawler["pattern"], Listing.AI
        else:
            yield crawler["pattern"], Listing.LIBRARY if "http-library" in tags else Listing.CRAWLER


def _folder(package: str) -> str:
    """Find a package. Importing it would take longer than all the rest."""
    if not (spec := find_spec(_PACKAGES[package])) or not spec.origin:
        raise LogppError(f"a list of robots is missing; pip install {package}")
    return os.path.dirname(spec.origin)


def _data(package: str, name: str) -> bytes:
    with open(os.path.join(_folder(package), name), "rb") as file:
        return file.read()


def _folded(pattern: str) -> str:
    """Put a pattern in lower case. An escape keeps its case."""
    if "\\" not in pattern:
        return pattern.lower()
    return re.sub(r"(\\.)|[A-Z]+", lambda match: match[1] or match[0].lower(), pattern)


def _needed_texts(pattern: str) -> list[str]:
    """Return texts without digits. Any match of the pattern contains at least one of them."""
    if pattern.isascii() and pattern.isalpha():
        return [pattern]
    plain = re.sub(r"\[([a-z])\1\]", r"\1", pattern).replace("\\/", "/")
    plain = re.sub(r"\\.|\[[^\]]*\]|\([^()]*\)|\{[\d,]*\}", ".?", plain)
    if re.search(r"[()\[\]]", plain) or re.search(r"\\[xuUN0-9]", pattern):
        return [""]
    texts = (re.findall(r"[-a-z/!;_ ]+(?![?*.])", choice) for choice in plain.split("|"))
    return [max(found, key=len, default="") for found in texts]
