"""The one rule for the kind of client behind a request's agent, address and time."""

import re
from collections.abc import Callable
from functools import lru_cache
from typing import Literal, NamedTuple, TypeAlias

from logpp_filters.parsing.clients import LONGEST_AGENT, OUTDATED_YEARS, shapes
from logpp_filters.parsing.clients.browsers import NEVER, outdated_from
from logpp_filters.parsing.clients.own_lists import NO_LISTS, OwnLists
from logpp_filters.parsing.clients.published import (
    Listing,
    agent_test,
    is_counter_name,
    listed_words,
    versions,
)

Client: TypeAlias = Literal["unknown", "browser", "tool", "ai", "robot"]

_CACHED_AGENTS = 1 << 14
_RULES = "rules 2"  # Raise this when a release gives many agents another client.
# COUNTER's list has short words, such as core, google and baidu, that browsers and apps use too.
_LONGEST_COMMON_WORD = 6

# The Code keeps researchers' tools. These stay tools if they give an address or are on a list.
_TOOLS = re.compile(
    r"(?:curl|wget|java|matlab|octave|stata|sas|wolfram ?(?:httpclient|language)|julia|http\.jl"
    r"|httr2?|pydataverse|rstudio|gdal|pooch|datalad|git-annex|rclone|lftp|axel|httpie|aws-cli"
    r"|aws-sdk-\w+|node(?:-fetch|-superagent)?|undici|axios|got|deno|bun|okhttp|reqwest|faraday"
    r"|guzzlehttp|restsharp|dart|postmanruntime|insomnia|nextflow|snakemake|duckdb"
    r"|habanero|rcrossref|citation\.js|dataone|typhoeus|go-resty)(?:[/ \d]|$)"
    r"|R \(\d|.*(?:PowerShell/\d|WinHttp)",
    re.IGNORECASE,
)


class Agent(NamedTuple):
    client: Client
    outdated_from: str = NEVER  # From this month on, the browser is a robot.


class Classifier:
    """Tries the user's robots first, then the user's tools, and then the rule."""

    def __init__(self, own: OwnLists = NO_LISTS, outdated_years: int = OUTDATED_YEARS) -> None:
        self.own, self._outdated_years = own, outdated_years
        self._is_own_robot, self._is_own_tool = agent_test(own.robots), agent_test(own.tools)
        self._cached = lru_cache(maxsize=_CACHED_AGENTS)(self._judged)
        self.is_listed: Callable[[str], bool] | None = None  # Tests an address.
        if own.networks:
            from logpp_filters.parsing.clients.addresses import address_test

            self.is_listed = address_test(own.networks)

    def client(self, agent: str, address: str, time: str) -> Client:
        """`time` is the request's, in ISO form."""
        if address and self.is_listed and self.is_listed(address):
            return "robot"
        client, outdated = self.of_agent(agent)
        return "robot" if time >= outdated else client

    def of_agent(self, agent: str) -> Agent:
        return self._cached(agent[:LONGEST_AGENT].strip())

    def version(self) -> str:
        """Name the rules, the lists and their versions. A stored month records this text."""
        own = self.own.checksum()
        return f"{_RULES}, {versions()}" + (f", robots {own}" if own else "")

    def _judged(self, agent: str) -> Agent:
        if agent in ("", "-"):
            return Agent("unknown")
        client = _by_the_rule(agent)
        if self._is_own_robot(agent) and (client != "browser" or self._is_named(agent)):
            return Agent("robot")
        if self._is_own_tool(agent):
            return Agent("tool")
        if client == "browser":
            return Agent(client, outdated_from(agent, self._outdated_years))
        return Agent(client)

    def _is_named(self, agent: str) -> bool:
        """Say whether the user's robots match more than the words of COUNTER's list.

        So "bot" in a user's file spares a Cubot phone, while "cubot" drops it.
        """
        matches = filter(None, (pattern.search(agent) for pattern in self.own.robots))
        return not all(is_counter_name(match[0]) for match in matches)


def _by_the_rule(agent: str) -> Client:
    if shapes.is_browser(agent) and not _TOOLS.match(agent):
        return _of_browser(agent)
    listed = {listing for listing, _ in listed_words(agent)}
    if Listing.AI in listed:
        return "ai"
    if Listing.MONITOR in listed or shapes.calls_itself_a_robot(agent):
        return "robot"
    # COUNTER's robots include its machines, so those are asked for first.
    if _TOOLS.match(agent) or Listing.COUNTER_MACHINE in listed or listed == {Listing.LIBRARY}:
        return "tool"
    return "robot" if listed or shapes.introduces_itself(agent) else "tool"


def _of_browser(whole: str) -> Client:
    """A list's word counts only as a name of its own, and not as that of a phone or an app."""
    agent = shapes.without_device(whole)
    is_presented = shapes.introduces_itself(agent) or shapes.calls_itself_a_robot(agent)
    words = listed_words(agent)
    named = {listing for listing, match in words if is_presented or _is_a_name(listing, match)}
    if Listing.AI in named:
        return "ai"
    if is_presented or Listing.MONITOR in named or (named and not shapes.is_inside_an_app(whole)):
        return "robot"
    return "browser"


def _is_a_name(listing: Listing, match: re.Match[str]) -> bool:
    is_counters = listing in (Listing.COUNTER_ROBOT, Listing.COUNTER_MACHINE)
    return len(match[0]) > _LONGEST_COMMON_WORD or not (is_counters or _is_in_a_word(match))


def _is_in_a_word(match: re.Match[str]) -> bool:
    text, (start, end) = match.string, match.span()
    return any(0 < at < len(text) and text[at - 1 : at + 1].isalnum() for at in (start, end))
