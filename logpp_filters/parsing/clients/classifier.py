"""The one rule for the kind of client behind a user agent and an address."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Literal, TypeAlias

from logpp_filters.parsing.clients import LONGEST_AGENT
from logpp_filters.parsing.clients.own_lists import NO_LISTS, OwnLists
from logpp_filters.parsing.clients.published import (
    Listing,
    agent_test,
    is_counter_name,
    listings,
    versions,
)

Client: TypeAlias = Literal["unknown", "browser", "tool", "ai", "robot"]

_CACHED_AGENTS = 1 << 14

# The Code keeps researchers' tools. The library's list misses these, or some of their spellings.
_TOOLS = re.compile(
    r"(?:curl|wget|java|matlab|octave|stata|sas|wolfram ?(?:httpclient|language)|julia|http\.jl"
    r"|httr2?|pydataverse|rstudio|gdal|pooch|datalad|git-annex|rclone|lftp|axel|httpie|aws-cli"
    r"|aws-sdk-\w+|node(?:-fetch|-superagent)?|undici|axios|got|deno|bun|okhttp|reqwest|faraday"
    r"|guzzlehttp|restsharp|dart|postmanruntime|insomnia|nextflow|snakemake|duckdb)(?:[/ \d]|$)"
    r"|R \(\d|.*PowerShell/\d",
    re.IGNORECASE,
)
_SELF_DECLARED = re.compile(r"bot\b|crawl|spider", re.IGNORECASE)
# Parts of a browser's agent that the lists would take for a robot's name: phone models
# (Cubot contains "bot", and Motorola "motor"), the browser apps of search engines, and names
# with "core", such as that of Safari's media player.
_PHONE = re.compile(
    r"; Android[^;()/]*+;(?: [a-zA-Z]{2}(?:[-_][a-zA-Z]{2})?;)?"
    r"(?![^;]*(?i:crawl|spider))[^;/]*?(?= ?Build/|;|\) AppleWebKit)"
)
_BROWSER_NAMES = re.compile(
    r"\b(?:cubot|motorola|yandexsearch(?:browser|webview)?|sogou(?:mse|mobilebrowser)"
    r"|daum(?:apps|device)|baidu(?:boxapp|browser|hd|(?=; P))|jp\.co\.yahoo"
    r"|applecoremedia|hmscore|qbcore)(?![a-z])",
    re.IGNORECASE,
)


class Classifier:
    """Tries the user's robots first, then the user's tools, and then the published lists."""

    def __init__(self, own: OwnLists = NO_LISTS) -> None:
        self.own = own
        self._is_own_robot, self._is_own_tool = agent_test(own.robots), agent_test(own.tools)
        self._cached = lru_cache(maxsize=_CACHED_AGENTS)(self._by_agent)
        self.is_listed: Callable[[str], bool] | None = None  # Tests an address.
        if own.networks:
            from logpp_filters.parsing.clients.addresses import address_test

            self.is_listed = address_test(own.networks)

    def client(self, agent: str | None, address: str = "") -> Client:
        """`agent` is None where the log records none. An empty agent is a robot, as in COUNTER."""
        if address and self.is_listed and self.is_listed(address):
            return "robot"
        return "unknown" if agent is None else self._cached(agent[:LONGEST_AGENT].strip())

    def version(self) -> str:
        """Name the lists and their versions. A stored month records this text."""
        return versions() + (f", robots {own}" if (own := self.own.checksum()) else "")

    def _by_agent(self, agent: str) -> Client:
        if self._is_own_robot(agent) and not self._is_mistaken_for_robot(agent):
            return "robot"
        if self._is_own_tool(agent):
            return "tool"
        return _by_published_lists(agent)

    def _is_mistaken_for_robot(self, agent: str) -> bool:
        """Say whether the user's robots match only a phone's or browser's name, as COUNTER's do.

        So "bot" in a user's file spares a Cubot phone, while "cubot" drops it.
        """
        plain = _without_harmless_names(agent)
        if plain == agent or self._is_own_robot(plain):
            return False
        matches = filter(None, (pattern.search(agent) for pattern in self.own.robots))
        return all(is_counter_name(match[0]) for match in matches)


def _without_harmless_names(agent: str) -> str:
    return _BROWSER_NAMES.sub("", _PHONE.sub("; Android", agent))


def _by_published_lists(agent: str) -> Client:
    """A tool is a general program, such as curl, that does not call itself a crawler."""
    if listed := listings(agent):
        listed = listings(agent := _without_harmless_names(agent))
    elif not _TOOLS.match(agent):
        return "browser"
    if Listing.AI in listed:
        return "ai"
    if Listing.MONITOR in listed:
        return "robot"
    # COUNTER's robots include its machines, so those are asked for first.
    if _TOOLS.match(agent) or Listing.COUNTER_MACHINE in listed or listed == {Listing.LIBRARY}:
        return "robot" if _SELF_DECLARED.search(agent) else "tool"
    return "robot" if listed else "browser"
