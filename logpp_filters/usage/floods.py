"""Crawlers that pose as browsers: which addresses flood a day, and what to tell the user.

COUNTER sets no thresholds. These are ours, and logpp-screen's options change them.
"""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from heapq import nsmallest
from typing import NamedTuple, TypedDict

from logpp_filters.parsing.clients.addresses import networks, overlap_test
from logpp_filters.streams.errors import warn
from logpp_filters.streams.lists import Entry
from logpp_filters.usage.origins import HOST_BITS, NO_ADDRESS, span_of
from logpp_filters.usage.users import MONTH

# More than a request a minute, day and night. No reader keeps that up, and a campus proxy with
# several hundred readers a day stays below it.
FLOOD_LIMIT = 1500
# A browser is outdated this many years after its next version came out. Browsers update
# themselves, so this leaves years of room for old computers that get no updates.
OUTDATED_YEARS = 7
_WORTH_A_WARNING = 0.05  # Without --floods, crawlers above this share of requests get a warning.
_MOST = 0.5  # With --floods, dropping more than this share gets a warning.
_LISTED_NETWORKS = 50
_LISTED_FROM = 0.1  # The summary names only networks above this share of the limit.
# A log has these in place of its visitors' addresses when the server is behind a proxy or a NAT.
_PRIVATE = (
    "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.168.0.0/16 "
    "64:ff9b:1::/48 fc00::/7 fe80::/10"
)


class Census(NamedTuple):
    """One day's counts of requests for items, without double clicks."""

    requests: int
    outdated: int
    # The addresses in busy networks, each with its number of requests. Requests from tools and
    # from outdated browsers are not in that number. An address is masked: XORed with a number,
    # so that scratch files do not show it.
    busy: Sequence[tuple[bytes, int]]


class Network(TypedDict):
    """A network on its busiest day."""

    network: str
    day: str
    requests: int
    dropped: int


class Floods:
    """Finds each day's floods, and keeps the figures for the warnings and the summary."""

    def __init__(
        self, limit: int, proxies: Sequence[tuple[int, int]], mask: int, are_dropped: bool
    ) -> None:
        self.are_dropped = are_dropped
        # A network is busy if it makes more than this many requests in a day. With --floods the
        # bar is lower, as the summary also lists networks that stay under the limit.
        self.busy_above = int(limit * _LISTED_FROM) if are_dropped else limit
        self._limit, self._mask = limit, mask
        self._is_proxy = overlap_test(proxies)
        self._is_private = overlap_test(networks([Entry("", _PRIVATE)]))
        self._requests, self._flooding, self._outdated = (Counter[str]() for _ in range(3))
        self._busiest: dict[str, Network] = {}
        self._has_busy_private = False

    def on_day(self, day: str, census: Census) -> list[bytes]:
        """Return the masked addresses whose requests on this day are a flood."""
        by_network: dict[int, dict[int, int]] = defaultdict(dict)
        for masked, requests in census.busy:
            origin = int(masked, 16) ^ self._mask
            by_network[origin >> HOST_BITS][origin] = requests
        flooding: list[int] = []
        for network, requests_by_origin in sorted(by_network.items()):
            found = self._flooding_in(requests_by_origin)
            flooding += found
            dropped = sum(map(requests_by_origin.__getitem__, found))
            self._flooding[day] += dropped
            self._note_if_busiest_day(network, day, sum(requests_by_origin.values()), dropped)
        self._busiest = {entry["network"]: entry for entry in self.busiest()}
        self._requests[day], self._outdated[day] = census.requests, census.outdated
        return [b"%016x" % (origin ^ self._mask) for origin in flooding]

    def busiest(self) -> list[Network]:
        entries = self._busiest.values()
        return nsmallest(_LISTED_NETWORKS, entries, lambda e: (-e["requests"], e["network"]))

    def warn(self, first_month: str, last_month: str) -> None:
        """Warn of a busy private network, or of a large share of crawlers in these months."""
        requests, flooding, outdated = (
            sum(n for day, n in by_day.items() if first_month <= day[:MONTH] <= last_month)
            for by_day in (self._requests, self._flooding, self._outdated)
        )
        if self.are_dropped and self._has_busy_private:
            warn(
                "warning: the requests from a private network, or with no address, are over the "
                "flood limit. They were kept, as they may come through your own proxy. --floods "
                "needs the visitors' addresses, which --trust-forwarded reads"
            )
        if self.are_dropped and flooding + outdated > _MOST * requests:
            warn(
                f"warning: --floods dropped {(flooding + outdated) / requests:.1%} of the "
                f"{requests:,} events ({flooding:,} in floods, {outdated:,} from outdated "
                "browsers); if they came from readers, see --summary for their networks, and "
                "--proxies, --flood-limit or --outdated-years to keep them"
            )
        if not self.are_dropped and flooding + outdated > _WORTH_A_WARNING * requests:
            warn(
                f"warning: {(flooding + outdated) / requests:.1%} of the {requests:,} counted "
                f"events look like crawlers that pose as browsers ({flooding:,} in floods, "
                f"{outdated:,} from outdated browsers); --floods drops them"
            )

    def _flooding_in(self, requests: dict[int, int]) -> list[int]:
        """Given the requests of each address in one network, return the addresses to drop.

        Each address that is over the limit is dropped. If the remaining addresses add up to more
        than the limit, they are dropped too.
        """
        if sum(requests.values()) <= self._limit:
            return []
        if (span := span_of(min(requests))) and self._is_private(*span):
            self._has_busy_private = True
            return []
        suspects = list(self._without_proxies(requests))
        over = [origin for origin in suspects if requests[origin] > self._limit]
        others = sum(requests[origin] for origin in suspects if requests[origin] <= self._limit)
        return suspects if others > self._limit else over

    def _without_proxies(self, origins: Iterable[int]) -> Iterable[int]:
        return (o for o in origins if not ((span := span_of(o)) and self._is_proxy(*span)))

    def _note_if_busiest_day(self, network: int, day: str, requests: int, dropped: int) -> None:
        name = _name_of(network)
        if name and (name not in self._busiest or requests > self._busiest[name]["requests"]):
            self._busiest[name] = Network(network=name, day=day, requests=requests, dropped=dropped)


def _name_of(network: int) -> str:
    """Return a name such as 192.0.2.0/24, or "" if the log gave a host's name or no address."""
    if network == NO_ADDRESS or not (span := span_of(network << HOST_BITS)):
        return ""
    return f"{span[0]}/{48 if ':' in span[0] else 24}"
