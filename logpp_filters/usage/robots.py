"""Telling robots, scripts and people apart by their user agent, as COUNTER does."""

import re
from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import Literal, TypeAlias

from logpp_filters.streams.errors import LogppError, excerpt
from logpp_filters.streams.lines import read_lines
from logpp_filters.streams.sources import Source, source_name

Client: TypeAlias = Literal["robot", "machine", "human"]

_CACHED_AGENTS = 1 << 15
# Strangers choose the agent. Its start bounds both the matching time and the cache's size.
_SIGNIFICANT_CHARACTERS = 512

# COUNTER's list leaves these out, though they can outnumber a quiet site's visitors.
_MONITORS = re.compile(
    r"health[-_ ]?check|googlehc/|kube-probe/|pingdom|statuscake|site24x7|uptime"
    r"|check_http/|nagios|icinga|zabbix|^monit/|blackbox[- ]exporter"
    r"|newrelicpinger|datadog ?(?:agent|/?synthetics)|googlestackdrivermonitoring",
    re.IGNORECASE,
)
# The Code keeps researchers' tools. The library's list misses some spellings, such as Java/21.
_TOOLS = re.compile(r"(?:curl|wget|java)(?:[/ \d]|$)|R \(\d", re.IGNORECASE)
_SELF_DECLARED = re.compile(r"bot\b|crawl|spider", re.IGNORECASE)


def classifier(*pattern_files: Source) -> Callable[[str], Client]:
    """Return a function that says what kind of client a user agent names.

    A machine is a general tool that a person runs, such as curl, Java or Python, unless
    it calls itself a crawler. An empty agent is a robot. Each file names more robots, one
    regular expression a line, with `#` for comments; these outrank the built-in lists.
    """
    machines, listed = _counter_list("machine"), _counter_list("robot")
    robots = [_MONITORS, *(pattern for file in pattern_files for pattern in _patterns(file))]

    @lru_cache(maxsize=_CACHED_AGENTS)
    def classify(agent: str) -> Client:
        if any(pattern.search(agent) for pattern in robots):
            return "robot"
        # COUNTER's robots include the machines, so those are asked for first.
        if _TOOLS.match(agent) or machines(agent):
            return "robot" if _SELF_DECLARED.search(agent) else "machine"
        return "robot" if listed(agent) else "human"

    return lambda agent: classify(agent[:_SIGNIFICANT_CHARACTERS].strip())


def _counter_list(name: str) -> Callable[[str], object]:
    """Return a search for the agents on one of the lists that counter-robots keeps up to date.

    Its own functions heed letter case, which COUNTER does not, and read the lists in the
    locale's encoding, which fails where that is ASCII.
    """
    from pkgutil import get_data

    text = (get_data("counter_robots", f"data/{name}.txt") or b"").decode()
    if not text.strip():
        raise LogppError("COUNTER's lists are missing; pip install counter-robots")
    # Folding the case beforehand is much faster than IGNORECASE. An escape keeps its case.
    folded = re.sub(r"(\\.)|[A-Z]+", lambda match: match[1] or match[0].lower(), text)
    pattern = re.compile("|".join(filter(None, folded.splitlines())))
    return lambda agent: pattern.search(agent.lower())


def _patterns(file: Source) -> Iterator[re.Pattern[str]]:
    for number, line in read_lines(file):
        place = f"{source_name(file)}:{number}"
        try:
            text = line.decode().strip()
        except UnicodeDecodeError as error:
            raise LogppError(f"{place}: not UTF-8; save the file as UTF-8") from error
        if text and not text.startswith("#"):
            yield _pattern(text, place)


def _pattern(text: str, place: str) -> re.Pattern[str]:
    # COUNTER publishes its list as JSON, which would pass for one wide class of characters.
    if re.match(r'\[\s*(?:$|\{\s*")', text):
        raise LogppError(f"{place}: this is JSON; give one regular expression a line")
    shown = excerpt(text.encode())
    try:
        pattern = re.compile(text, re.IGNORECASE)
    except (re.error, RecursionError, OverflowError) as error:
        raise LogppError(f"{place}: {shown} is not a regular expression: {error}") from error
    if pattern.search("") and pattern.search("Mozilla/5.0"):
        raise LogppError(f"{place}: {shown} would match every agent")
    return pattern
