"""Lists of addresses and networks, such as a site's own monitors."""

import re
from bisect import bisect_right
from collections.abc import Callable, Iterable, Sequence
from functools import cache, lru_cache
from ipaddress import IPv4Address, IPv6Address, ip_address, ip_network

from logpp_filters.streams.lists import Entry

_CACHED_ADDRESSES = 1 << 16
_IPV4_WITHIN_IPV6 = int(IPv6Address("::ffff:0:0"))
# A NAT64 gateway shows an IPv4 client as these 12 bytes, followed by the client's own address.
NAT64 = IPv6Address("64:ff9b::").packed[:12]
# A log has these in place of its visitors' addresses when the server is behind a proxy or a NAT.
_PRIVATE = (
    "0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.168.0.0/16 "
    "::/127 64:ff9b:1::/48 fc00::/7 fe80::/10"
)


@cache
def private_networks() -> tuple[tuple[int, int], ...]:
    return networks([Entry("", _PRIVATE)])


def networks(listed: Iterable[Entry]) -> tuple[tuple[int, int], ...]:
    """Return the first and last address of each stretch that is listed, in order, as IPv6.

    An entry is an address, a network such as 192.0.2.0/24 or 192.0.2.*, or a range FIRST-LAST.
    """
    joined: list[tuple[int, int]] = []
    for first, last in sorted(
        _span(entry._replace(text=word))
        for entry in listed
        for word in re.findall(r"[^\s,;]+", _joined(entry.text))
    ):
        if joined and first <= joined[-1][1]:
            joined[-1] = (joined[-1][0], max(last, joined[-1][1]))
        else:
            joined.append((first, last))
    return tuple(joined)


def address_test(listed: Sequence[tuple[int, int]]) -> Callable[[str], bool]:
    """Return a function that says whether an address lies in these networks."""
    firsts = [first for first, _ in listed]

    @lru_cache(maxsize=_CACHED_ADDRESSES)
    def is_listed(address: str) -> bool:
        try:
            parsed = parsed_address(address)
        except ValueError:
            return False  # A host name.
        if parsed.packed.startswith(NAT64) and is_listed(str(IPv4Address(parsed.packed[-4:]))):
            return True
        before = bisect_right(firsts, number := _number(parsed))
        return before > 0 and number <= listed[before - 1][1]

    return is_listed


def overlap_test(listed: Sequence[tuple[int, int]]) -> Callable[[str, str], bool]:
    """Return a function that says whether any address from a first to a last one is listed."""
    firsts = [first for first, _ in listed]

    def overlaps(first: str, last: str) -> bool:
        before = len(listed) and bisect_right(firsts, _number(parsed_address(last)))
        return before > 0 and _number(parsed_address(first)) <= listed[before - 1][1]

    return overlaps


def _joined(text: str) -> str:
    """Close up ranges, and give a netmask to the address before it."""
    text = re.sub(r"(?i)(?<=\d)\s+(?:(?:net)?mask\s+)?(?=255\.)", "/", text)
    return re.sub(r"\s*([-/])\s*", r"\1", text)


def parsed_address(text: str) -> IPv4Address | IPv6Address:
    """Behind a proxy, a log may have the whole chain. The client is first."""
    address = ip_address(text.partition(",")[0].strip(" []"))
    return getattr(address, "ipv4_mapped", None) or address


def _number(address: IPv4Address | IPv6Address) -> int:
    return int(address) + (_IPV4_WITHIN_IPV6 if address.version == 4 else 0)


def _span(entry: Entry) -> tuple[int, int]:
    text = entry.text
    if starred := re.fullmatch(r"((?:\d+\.){1,3})\*(?:\.\*){0,2}", text):
        given = starred[1].count(".")
        text = f"{starred[1]}{'.'.join('0' * (4 - given))}/{8 * given}"
    try:
        if "/" in text:
            network = ip_network(text, strict=False)
            return _number(network[0]), _number(network[-1])
        first, last = map(parsed_address, text.split("-") if "-" in text else (text, text))
        if first.version == last.version and int(first) <= int(last):
            return _number(first), _number(last)
    except ValueError:
        pass
    raise entry.fault("is not an address, a network such as 192.0.2.0/24, or a range FIRST-LAST")
