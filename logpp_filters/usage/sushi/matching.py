"""What a URL says: whether it is an investigation or a request, and of which dataset."""

import re
from collections.abc import Callable, Sequence
from enum import IntEnum

from logpp_filters.parsing.dois import clean, percent_decoded
from logpp_filters.parsing.web import SESSION
from logpp_filters.usage.criteria import compiled, matches


class Use(IntEnum):
    """Each request is an investigation too."""

    NONE = 0
    INVESTIGATION = 1
    REQUEST = 2


def use_by_url(requests: Sequence[str], investigations: Sequence[str]) -> Callable[[bytes], int]:
    """The patterns are searched in the path, as it was sent and as it reads decoded."""
    of_requests, of_investigations = ([*map(compiled, own)] for own in (requests, investigations))
    none, investigation, request = map(int, Use)

    def use_of(url: bytes) -> int:
        if matches(of_requests, path := url.partition(b"?")[0]):
            return request
        return investigation if matches(of_investigations, path) else none

    return use_of


def identifier_by_url(texts: Sequence[str]) -> Callable[[bytes], bytes]:
    """The identifier is the first group that took part in a match, or else the whole match."""
    patterns = list(map(compiled, texts))

    def identifier_of(url: bytes) -> bytes:
        # A second question mark is a slip for an ampersand, and a session is no part of a name.
        path, mark, query = url.partition(b"?")
        if query:
            query = b"&".join(SESSION.sub(b"", pair) for pair in re.split(rb"[&?]", query))
        decoded = clean(percent_decoded(path + mark + query)).decode()
        for pattern in patterns:
            if not (match := pattern.search(decoded)):
                continue
            if found := next(filter(None, match.groups()), "") if pattern.groups else match[0]:
                return found.strip().encode()
        return b""

    return identifier_of
