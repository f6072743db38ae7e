"""What a URL says: whether it is an investigation or a request, and of which dataset."""

import re
from collections.abc import Callable, Sequence
from enum import IntEnum

from logpp_filters.parsing.dois import clean, percent_decoded
from logpp_filters.parsing.web import SESSION
from logpp_filters.streams.errors import LogppError
from logpp_filters.usage.criteria import compiled, matches

# A pattern asks for the query if it has a question mark or an equals sign as text.
_PART_OF_A_QUERY = re.compile(r"\\\?|\[&?\?|(?<![?<])=")


class Use(IntEnum):
    """Each request is an investigation too."""

    NONE = 0
    INVESTIGATION = 1
    REQUEST = 2


class Uses:
    """Finds a URL's use. A pattern is searched in the path, and in the query if it asks for it."""

    def __init__(
        self, requests: Sequence[str], investigations: Sequence[str], others: Sequence[str] = ()
    ) -> None:
        in_order = {Use.NONE: others, Use.REQUEST: requests, Use.INVESTIGATION: investigations}
        self._rules = [
            (use.value, [compiled(text)], bool(_PART_OF_A_QUERY.search(text)))
            for use, texts in in_order.items()
            for text in texts
        ]
        self.sees_queries = any(sees_query for _, _, sees_query in self._rules)

    def of(self, url: bytes) -> int:
        path = url.partition(b"?")[0]
        for use, pattern, sees_query in self._rules:
            if matches(pattern, path) or (sees_query and url != path and matches(pattern, url)):
                return use
        return Use.NONE.value


def identifier_by_url(texts: Sequence[str]) -> Callable[[bytes], bytes]:
    """Each pattern is searched in the path, and then in the path with its query."""
    patterns = list(map(compiled, texts))

    def identifier_of(url: bytes) -> bytes:
        path, *parameters = parts = _decoded_parts(url)
        whole = f"{path}?{'&'.join(parameters)}" if parameters else path
        for pattern in patterns:
            if match := pattern.search(path):
                found = match[_naming_group(match)] or ""
            elif match := pattern.search(whole):
                found = _within_a_part(parts, *match.span(_naming_group(match)))
            else:
                continue
            if _has_groups_side_by_side(match):
                raise LogppError(
                    "--identifier has several groups, and any could name the dataset; "
                    "write each group that does not name the dataset as (?:a|b)"
                )
            if found:
                return found.strip().encode()
        return b""

    return identifier_of


def _decoded_parts(url: bytes) -> list[str]:
    """Return the path, and then each parameter of the query."""
    path, mark, query = url.partition(b"?")
    # A second question mark is a slip for an ampersand, and a session is no part of a name.
    parameters = [SESSION.sub(b"", pair) for pair in re.split(rb"[&?]", query)] if mark else []
    return [clean(percent_decoded(part)).decode() for part in (path, *parameters)]


def _naming_group(match: re.Match[str]) -> int:
    """Return the first group that has text. A pattern with no groups names by its whole match."""
    if not match.re.groups:
        return 0
    return next((number for number, text in enumerate(match.groups(), 1) if text), 1)


def _within_a_part(parts: list[str], start: int, end: int) -> str:
    """Return this span of a URL, but no further than the end of the parameter where it starts.

    So `id=(.+)` finds 7 in /get?id=7&token=x. A span that runs from the path into the query gives
    nothing: cut at the `?`, it could be the same name for every dataset.
    """
    if start < len(parts[0]) < end:
        return ""
    offset = 0
    for part in parts:
        if offset <= start < offset + len(part):
            return part[start - offset : end - offset]
        offset += len(part) + 1
    return ""


def _has_groups_side_by_side(match: re.Match[str]) -> bool:
    """Say whether a group took part after the end of the first group, and not inside it."""
    if match.re.groups < 2:
        return False
    ends = [match.end(number) for number, text in enumerate(match.groups(), 1) if text]
    return bool(ends) and max(ends) > ends[0]
