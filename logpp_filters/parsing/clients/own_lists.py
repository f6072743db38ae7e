"""A user's own files of robots, tools and addresses, read into one value."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, NamedTuple

from logpp_filters.streams.sources import Source

if TYPE_CHECKING:
    from logpp_filters.parsing.clients.backtracking import AgentPattern


class OwnLists(NamedTuple):
    robots: tuple["AgentPattern", ...] = ()
    tools: tuple["AgentPattern", ...] = ()
    networks: tuple[tuple[int, int], ...] = ()  # The first and last address of each, in order.

    def checksum(self) -> str:
        """Return "" for no lists. Comments and the order of lines do not change the checksum."""
        from zlib import crc32

        texts = [sorted({own.pattern for own in patterns}) for patterns in self[:2]]
        return f"{crc32(ascii((texts, self.networks)).encode()):08x}" if any(self) else ""


NO_LISTS = OwnLists()


def read_own_lists(
    robots: Sequence[Source] = (), tools: Sequence[Source] = (), addresses: Sequence[Source] = ()
) -> OwnLists:
    """A file of robots may have addresses and networks among its patterns."""
    if not (robots or tools or addresses):
        return NO_LISTS
    from logpp_filters.parsing.clients.addresses import networks
    from logpp_filters.parsing.clients.agents import (
        agent_entries,
        agent_pattern,
        is_address,
        warn_of_tools,
        without_denial,
    )
    from logpp_filters.streams.lists import entries

    patterns: list[AgentPattern] = []
    listed_addresses = [without_denial(entry) for file in addresses for entry in entries(file)]
    for file in robots:
        listed = list(map(without_denial, agent_entries(file)))
        listed_addresses += filter(is_address, listed)
        of_file = {entry: agent_pattern(entry) for entry in listed if not is_address(entry)}
        warn_of_tools(of_file)
        patterns += of_file.values()
    of_tools = (agent_pattern(entry) for file in tools for entry in agent_entries(file))
    return OwnLists(tuple(patterns), tuple(of_tools), networks(listed_addresses))
