"""Telling robots, scripts and people apart by their user agent, as COUNTER does."""

import re
from collections.abc import Callable, Sequence
from functools import cache, lru_cache
from itertools import compress
from typing import Literal, TypeAlias

from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.lists import entries
from logpp_filters.streams.sources import Source
from logpp_filters.usage.agent_lists import agent_entries, agent_pattern, is_address

Client: TypeAlias = Literal["robot", "machine", "human"]

_CACHED_AGENTS = 1 << 16
# Strangers choose the agent. Its start bounds both the matching time and the cache's size.
_SIGNIFICANT_CHARACTERS = 512

# COUNTER's list leaves these out, though they can outnumber a quiet site's visitors.
_MONITORS = re.compile(
    r"health[-_ ]?check|googlehc/|kube-probe/|pingdom|statuscake|site24x7|uptime"
    r"|check_http/|nagios|icinga|zabbix|^monit/|blackbox[- ]exporter"
    r"|newrelicpinger|datadog ?(?:agent|/?synthetics)|googlestackdrivermonitoring"
)
# The Code keeps researchers' tools. The library's list misses these, or some of their spellings.
_TOOLS = re.compile(
    r"(?:curl|wget|java|matlab|octave|stata|sas|wolfram ?(?:httpclient|language)|julia|http\.jl"
    r"|httr2?|pydataverse|rstudio|gdal|pooch|datalad|git-annex|rclone|lftp|axel|httpie|aws-cli"
    r"|aws-sdk-\w+|node(?:-fetch|-superagent)?|undici|axios|got|deno|bun|okhttp|reqwest|faraday"
    r"|guzzlehttp|restsharp|dart|postmanruntime|insomnia)(?:[/ \d]|$)|R \(\d|.*PowerShell/\d",
    re.IGNORECASE,
)
_SELF_DECLARED = re.compile(r"bot\b|crawl|spider", re.IGNORECASE)


class Robots:
    """The built-in lists, and files that name more robots and machines, a pattern a line.

    The files outrank the built-in lists, and robots outrank machines. A file of robots may also
    have addresses and networks, which `is_listed` knows, as it does those in `addresses`.
    """

    def __init__(
        self,
        files: Sequence[Source] = (),
        machines: Sequence[Source] = (),
        addresses: Sequence[Source] = (),
    ) -> None:
        self._is_machine, self._is_robot = _counter_list("machine"), _counter_list("robot")
        robots = list(agent_entries(files))
        self._firsts: list[tuple[re.Pattern[str], Client]] = []
        self._firsts += (
            (agent_pattern(entry), "robot") for entry in robots if not is_address(entry)
        )
        self._firsts += ((agent_pattern(entry), "machine") for entry in agent_entries(machines))
        self._cached = lru_cache(maxsize=_CACHED_AGENTS)(self._classify)
        self.is_listed: Callable[[str], bool] | None = None
        listed = [entry for entry in robots if is_address(entry)]
        if listed := listed + [entry for file in addresses for entry in entries(file)]:
            from logpp_filters.usage.addresses import address_list

            self.is_listed = address_list(listed)

    def classify(self, agent: str) -> Client:
        """A machine is a general tool that a person runs, such as curl, Java or Python, unless
        it calls itself a crawler. An empty agent is a robot."""
        return self._cached(agent[:_SIGNIFICANT_CHARACTERS].strip())

    def _classify(self, agent: str) -> Client:
        for pattern, client in self._firsts:
            if pattern.search(agent):
                return client
        if _MONITORS.search(lowered := agent.lower()):
            return "robot"
        # COUNTER's robots include the machines, so those are asked for first.
        if _TOOLS.match(agent) or self._is_machine(lowered):
            return "robot" if _SELF_DECLARED.search(agent) else "machine"
        return "robot" if self._is_robot(lowered) else "human"


def _counter_list(name: str) -> Callable[[str], object]:
    """Return a search for an agent in lower case, on one of counter-robots' lists.

    Its own functions heed letter case, which COUNTER does not, and read the lists in the
    locale's encoding, which fails where that is ASCII.
    """
    from pkgutil import get_data

    text = (get_data("counter_robots", f"data/{name}.txt") or b"").decode()
    if not text.strip():
        raise LogppError("COUNTER's lists are missing; pip install counter-robots")
    # Folding the case beforehand is much faster than IGNORECASE. An escape keeps its case.
    folded = re.sub(r"(\\.)|[A-Z]+", lambda match: match[1] or match[0].lower(), text)
    patterns = list(filter(None, folded.splitlines()))
    words, compiled = list(map(_needed_word, patterns)), cache(re.compile)

    def search(agent: str) -> bool:
        likely = compress(patterns, map(agent.__contains__, words))
        return any(compiled(pattern).search(agent) for pattern in likely)

    return search


def _needed_word(pattern: str) -> str:
    """Return letters that each match has. Looking for those first is ten times as quick."""
    plain = re.sub(r"\\.|\[[^\]]*\]|\([^()]*\)|\{[\d,]*\}", ".?", pattern)
    if re.search(r"[|()\[\]]|\\[xu0-9]", plain + "".join(re.findall(r"\\[xu0-9]", pattern))):
        return ""
    return max(re.findall(r"[a-z]+(?![?*.])", plain), key=len, default="")
