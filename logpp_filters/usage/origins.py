"""A request's origin: its address as a number of 64 bits. clicks.c has the twin of `origin_of`.

The first 48 bits are the network: an IPv4 /24 or an IPv6 /48. The other 16 are the address within
it. All of an IPv6 /64 is one address here, as one computer may use any part of it. An IPv4
address that is written inside an IPv6 address, as NAT64 does, counts as that IPv4 address.
"""

from functools import lru_cache
from ipaddress import IPv4Address, IPv6Address
from socket import AF_INET, AF_INET6, inet_pton

from xxhash import xxh3_64_intdigest

from logpp_filters.parsing.clients.addresses import NAT64, parsed_address

NO_ADDRESS = 0  # The origin of a request with no address, and of one from ::1.
ORIGIN = 16  # Hexadecimal digits in a click.
HOST_BITS = 16
_FIRST_IPV6 = 1 << 40  # No IPv6 address in use starts with 24 zero bits, or with 0xff.
_FIRST_NAME = 0xFF << 56
_IPV4_WITHIN_IPV6 = (bytes(10) + b"\xff\xff", NAT64)


@lru_cache(maxsize=1 << 16)
def origin_of(address: bytes) -> int:
    """A host's name, or an address that the log has hashed, is a network of its own."""
    text = address.decode("latin-1")
    try:
        packed = inet_pton(AF_INET6 if ":" in text else AF_INET, text)  # It is quick.
    except (OSError, ValueError):
        try:
            packed = parsed_address(text).packed
        except ValueError:
            name = xxh3_64_intdigest(address) >> 24 << HOST_BITS
            return NO_ADDRESS if text in ("", "-") else _FIRST_NAME | name
    if len(packed) == 4 or packed.startswith(_IPV4_WITHIN_IPV6):
        return int.from_bytes(packed[-4:-1]) << HOST_BITS | packed[-1]
    return int.from_bytes(packed[:8])


def span_of(origin: int) -> tuple[str, str] | None:
    """Return the first and the last address of an origin, or None for a name."""
    if origin >= _FIRST_NAME:
        return None
    if origin >= _FIRST_IPV6:
        return str(IPv6Address(origin << 64)), str(IPv6Address((origin + 1 << 64) - 1))
    return (str(IPv4Address(origin >> HOST_BITS << 8 | origin & 0xFF)),) * 2
