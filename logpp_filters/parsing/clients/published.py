"""The published lists of agents: COUNTER's two, and that of crawler-user-agents."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from enum import Enum
from functools import cache, lru_cache
from importlib.util import find_spec

from logpp_filters.streams.errors import LogppError

_PACKAGES = {"counter-robots": "counter_robots", "crawler-user-agents": "crawleruseragents"}
_CACHED_WORDS = 1 << 14
_START = 3  # A pattern is filed under so many letters of the word that it needs.
_WORDS = re.compile(rf"[a-z]{{{_START},}}")


class Listing(Enum):
    """Which list has a pattern, and under which tag."""

    COUNTER_MACHINE = "COUNTER's list of machines"
    COUNTER_ROBOT = "COUNTER's list of robots, which has the machines too"
    AI = "a crawler with the tag ai-crawler"
    LIBRARY = "a crawler with the tag http-library"
    CRAWLER = "any other crawler"


_Pattern = tuple[str, Listing]
_COUNTER = (Listing.COUNTER_MACHINE, Listing.COUNTER_ROBOT)
_compiled = cache(re.compile)


def listings(agent: str) -> set[Listing]:
    """Return the lists that have this agent. COUNTER's take any letter case."""
    lowered = agent.lower()
    likely = set(_index()[""]).union(*map(_patterns_within, _WORDS.findall(lowered)))
    return {
        listing
        for _, (pattern, listing) in likely
        if _compiled(pattern).search(lowered if listing in _COUNTER else agent)
    }


@cache
def versions() -> str:
    from importlib.metadata import version

    return ", ".join(f"{package} {version(package)}" for package in _PACKAGES)


@lru_cache(_CACHED_WORDS)
def _patterns_within(word: str) -> list[tuple[str, _Pattern]]:
    """Agents are many and their words are few, so most of 1,900 patterns are never tried."""
    index = _index()
    filed = (index.get(word[at : at + _START], ()) for at in range(len(word) - _START + 1))
    return [entry for entries in filed for entry in entries if entry[0] in word]


@cache
def _index() -> dict[str, list[tuple[str, _Pattern]]]:
    """File each pattern with its needed word, under the start of that word, or else under ""."""
    index = defaultdict(list)
    for pattern in (*_counter_patterns(), *_crawler_patterns()):
        word = _needed_word(_folded(pattern[0]))
        index[word[:_START] if len(word) >= _START else ""].append((word, pattern))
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


def _data(package: str, name: str) -> bytes:
    """Read a package's file. Importing the package would take longer than all the rest."""
    spec = find_spec(_PACKAGES[package])
    try:
        with open(os.path.join(os.path.dirname((spec and spec.origin) or "/"), name), "rb") as file:
            return file.read()
    except FileNotFoundError as error:
        raise LogppError(f"a list of robots is missing; pip install {package}") from error


def _folded(pattern: str) -> str:
    """Put a pattern in lower case. An escape keeps its case."""
    if "\\" not in pattern:
        return pattern.lower()
    return re.sub(r"(\\.)|[A-Z]+", lambda match: match[1] or match[0].lower(), pattern)


def _needed_word(pattern: str) -> str:
    """Return letters that each match of a pattern has in a row, or "" if none are sure."""
    if pattern.isascii() and pattern.isalpha():
        return pattern
    plain = re.sub(r"\\.|\[[^\]]*\]|\([^()]*\)|\{[\d,]*\}", ".?", pattern)
    if re.search(r"[|()\[\]]", plain) or re.search(r"\\[xu0-9]", pattern):
        return ""
    return max(re.findall(r"[a-z]+(?![?*.])", plain), key=len, default="")
