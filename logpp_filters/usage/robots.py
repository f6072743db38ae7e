"""Telling robots, scripts and people apart by their user agent, as COUNTER does."""

import re
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Literal, TypeAlias

from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.lists import Entry, entries
from logpp_filters.streams.sources import Source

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
# The Code keeps researchers' tools. The library's list misses these, or some of their spellings.
_TOOLS = re.compile(
    r"(?:curl|wget|java|matlab|octave|stata|sas|wolfram ?(?:httpclient|language)|julia|http\.jl"
    r"|httr2?|pydataverse|rstudio|gdal|pooch|datalad|git-annex|rclone|lftp|axel|httpie|aws-cli|aws-sdk-\w+"
    r"|node(?:-fetch|-superagent)?|undici|axios|got|deno|bun|okhttp|reqwest|faraday|guzzlehttp"
    r"|restsharp|dart|postmanruntime|insomnia)(?:[/ \d]|$)|R \(\d|.*PowerShell/\d",
    re.IGNORECASE,
)
_SELF_DECLARED = re.compile(r"bot\b|crawl|spider", re.IGNORECASE)


def classifier(*robot_files: Source, machines: Sequence[Source] = ()) -> Callable[[str], Client]:
    """Return a function that says what kind of client a user agent names.

    A machine is a general tool that a person runs, such as curl, Java or Python, unless
    it calls itself a crawler. An empty agent is a robot. The files name more of each, one
    regular expression a line. They outrank the built-in lists, and robots outrank machines.
    """
    is_machine, is_listed = _counter_list("machine"), _counter_list("robot")
    firsts: list[tuple[re.Pattern[str], Client]] = []
    firsts += ((_pattern(entry), "robot") for entry in _entries(robot_files))
    firsts += ((_pattern(entry), "machine") for entry in _entries(machines))
    firsts.append((_MONITORS, "robot"))

    @lru_cache(maxsize=_CACHED_AGENTS)
    def classify(agent: str) -> Client:
        for pattern, client in firsts:
            if pattern.search(agent):
                return client
        # COUNTER's robots include the machines, so those are asked for first.
        if _TOOLS.match(agent) or is_machine(agent):
            return "robot" if _SELF_DECLARED.search(agent) else "machine"
        return "robot" if is_listed(agent) else "human"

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


def _entries(files: Sequence[Source]) -> Iterator[Entry]:
    return (entry for file in files for entry in entries(file, comment=r"(?:^|(?<!\\)\s)#"))


def _pattern(entry: Entry) -> re.Pattern[str]:
    """An agent pasted whole is no pattern for itself, so an entry also matches as plain text."""
    text = slashed[1] if (slashed := re.fullmatch(r"/(.+)/i", entry.text)) else entry.text
    # COUNTER publishes its list as JSON, which would pass for one wide class of characters.
    if re.match(r'\[\s*(?:$|\{\s*"|")', text):
        raise LogppError(f"{entry.place}: this is JSON; give one regular expression a line")
    if re.match(r"(?i)user-agent:", text):
        raise entry.fault("is a line of a robots.txt or a header; give only the agent's name")
    if re.search(r"(?<![\\CF])#\s", text):
        warn(f"warning: {entry.place}: # is part of this pattern; a comment needs a space first")
    if re.fullmatch(r"[-\w./]+(?:[,;] ?[-\w./]+)*[,;]?", text):  # Plain names, as a list.
        text = "|".join(re.findall(r"[^,; ]+", text))
    try:
        re.compile(text)
        pattern = re.compile(f"{text}|{re.escape(text)}", re.IGNORECASE)
    except (re.error, RecursionError, OverflowError) as error:
        raise entry.fault(f"is not a regular expression: {error}") from error
    if pattern.search("") and pattern.search("Mozilla/5.0"):
        raise entry.fault("would match every agent")
    return pattern
