"""--floods: which addresses flood a day, and what to tell the user. COUNTER sets no threshold."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from heapq import nsmallest
from typing import NamedTuple, TypedDict

from logpp_filters.parsing.clients.addresses import overlap_test, private_networks
from logpp_filters.streams.errors import warn
from logpp_filters.usage.origins import HOST_BITS, NO_ADDRESS, span_of
from logpp_filters.usage.users import MONTH

# More than a request a minute, day and night. No reader keeps that up, and a campus proxy with
# several hundred readers a day stays below it.
FLOOD_LIMIT = 1500
_MOST = 0.5  # Dropping more than this share gets a warning.
_LISTED_NETWORKS = 50
_LISTED_FROM = 0.1  # The summary names only networks above this share of the limit.


class Census(NamedTuple):
    """One day's counts of requests for items, without double clicks."""

    requests: int
    # The addresses in busy networks, each with its number of requests. Requests from tools are
    # not in that number. An address is masked: XORed with a number, so that scratch files hide it.
    busy: Sequence[tuple[bytes, int]]


class Network(TypedDict):
    """A network on its busiest day."""

    network: str
    day: str
    requests: int
    dropped: int


class Floods:
    """Finds each day's floods, and keeps the figures for the warnings and the summary."""

    def __init__(self, limit: int, proxies: Sequence[tuple[int, int]], mask: int) -> None:
        self.busy_above = int(
            limit * _LISTED_FROM
        )  # The summary also lists networks under the limit.
        self._limit, self._mask = limit, mask
        self._is_proxy = overlap_test(proxies)
        self._is_private = overlap_test(private_networks())
        self._requests, self._flooding = Counter[str](), Counter[str]()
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
        self._requests[day] = census.requests
        return [b"%016x" % (origin ^ self._mask) for origin in flooding]

    def busiest(self) -> list[Network]:
        entries = self._busiest.values()
        return nsmallest(_LISTED_NETWORKS, entries, lambda e: (-e["requests"], e["network"]))

    def warn(self, first_month: str, last_month: str) -> None:
        """Warn of a busy private network, or of a large share of floods in these months."""
        requests, flooding = (
            sum(n for day, n in by_day.items() if first_month <= day[:MONTH] <= last_month)
            for by_day in (self._requests, self._flooding)
        )
        if self._has_busy_private:
            warn(
                "warning: the requests from a private network, or with no address, are over the "
                "flood limit. They were kept, as they may come through your own proxy. --floods "
                "needs the visitors' addresses, which the proxy can log as X-Forwarded-For"
            )
        if flooding > _MOST * requests:
            warn(
                f"warning: --floods dropped {flooding / requests:.1%} of the {requests:,} events; "
                "if they came from readers, see --summary for their networks, and --proxies or "
                "--flood-limit to keep them"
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
