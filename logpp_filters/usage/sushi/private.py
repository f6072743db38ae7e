"""The names and addresses that no report may have."""

import re

from logpp_filters.parsing import personal
from logpp_filters.parsing.domains import usable_host
from logpp_filters.parsing.gate import gate_of

# Each private name has one of these bytes, so visits.c need not ask about other names.
SIGNS = b"".join(personal.SIGNS) + b":"
_AUTHORITY = re.compile(rb"(?i)https?://([^/?#]*)")
_GATE = gate_of(None)  # With no filter lists, it renames only addresses and private hosts.


def is_private(name: bytes) -> bool:
    return personal.may_be_personal(name) or has_private_url(name)


def has_private_url(text: bytes) -> bool:
    """Say whether a URL in the text has a login, or a host that is an address or is private."""
    for authority in _AUTHORITY.findall(text):
        host = usable_host(authority)
        if b"@" in authority or not host or _GATE.referrer(host) != host:
            return True
    return False
