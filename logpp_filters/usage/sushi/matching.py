"""What a URL says: whether it is an investigation or a request, and of which dataset."""

import re
from collections.abc import Callable, Sequence
from enum import IntEnum
from functools import lru_cache
from urllib.parse import unquote

from logpp_filters.parsing.dois import clean, percent_decoded
from logpp_filters.parsing.web import SESSION
from logpp_filters.usage.criteria import compiled

_CACHED_URLS = 1 << 16


class Use(IntEnum):
    """Each request is an investigation too."""

    NONE = 0
    INVESTIGATION = 1
    REQUEST = 2


def use_by_url(requests: Sequence[str], investigations: Sequence[str]) -> Callable[[bytes], int]:
    """The patterns are searched in the path, as it was sent and as it reads decoded."""
    patterns = [(compiled(text), Use.REQUEST.value) for text in requests]
    patterns += [(compiled(text), Use.INVESTIGATION.value) for text in investigations]

    @lru_cache(maxsize=_CACHED_URLS)
    def use_of(path: bytes) -> int:
        sent = path.decode(errors="replace")
        for pattern, use in patterns:
            if pattern.search(sent) or ("%" in sent and pattern.search(unquote(sent))):
                return use
        return Use.NONE

    return lambda url: use_of(url.partition(b"?")[0])


def identifier_by_url(texts: Sequence[str]) -> Callable[[bytes], bytes]:
    """The identifier is the first group that took part in a match, or else the whole match."""
    patterns = list(map(compiled, texts))

    @lru_cache(maxsize=_CACHED_URLS)
    def identifier_of(url: bytes) -> bytes:
        # A second question mark is a slip for an ampersand, and a session is no part of a name.
        path, mark, query = url.partition(b"?")
        pairs = (SESSION.sub(b"", pair) for pair in re.split(rb"[&?]", query))
        decoded = clean(percent_decoded(path + mark + b"&".join(pairs))).decode()
        for match in filter(None, (pattern.search(decoded) for pattern in patterns)):
            if found := next(filter(None, match.groups()), "") if match.re.groups else match[0]:
                return found.strip().encode()
        return b""

    return identifier_of
