"""Bearer tokens: reading one, and where it may be sent."""

import ipaddress
import os
import re

from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.lines import read_lines


def read_token(file: str | None, variable: str) -> str | None:
    """Return the token in a file. With no file, return the one in the variable, if any.

    Each service has its own variable, so that no service is sent another's token.
    """
    if file:
        text = b" ".join(line.strip() for _, line in read_lines(file)).decode("latin-1")
        return checked_token(text, file)
    text = os.environ.get(variable, "").strip()
    return checked_token(text, variable) if text else None


def checked_token(text: str, origin: str) -> str:
    if not (match := re.fullmatch(r"(?i:bearer +)?([A-Za-z0-9._~+/=-]+)", text.strip())):
        raise LogppError(f"{origin}: this must hold one token and nothing else")
    return match[1]


def is_this_machine(host: str) -> bool:
    """Say whether a token may go to this host unencrypted."""
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
