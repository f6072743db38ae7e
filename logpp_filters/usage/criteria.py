"""The rules that need only one cell of an event: its status, verb, URL, address or agent.

clicks.c calls a rule once for each new value, and clicks.py once for each value in a block.
"""

import re
from collections.abc import Collection, Iterable
from dataclasses import dataclass
from typing import Final
from urllib.parse import unquote

from logpp_filters.parsing.clients.classifier import Classifier
from logpp_filters.parsing.outcomes import is_success
from logpp_filters.streams.errors import UsageError, excerpt

# Why an event does not count, or that it does.
COUNTED, DOUBLE, FLOOD, MONITOR = b"counted", b"double-click", b"flood", b"monitor"
FAILED, HEAD, SKIPPED, EXCLUDED, ROBOT = b"failed", b"head", b"skipped", b"excluded", b"robot"
OUTDATED, NO_AGENT = b"outdated", b"no-agent"
RANGE, REDIRECT = b"range", b"redirect"  # The event would count but for such a status.


class Trait:
    """The bits of a click's last byte. cells.h repeats these values."""

    BASE: Final = 0x40  # Always set, so that the byte is printable.
    ITEM: Final = 1  # The request is for an item, and not for a style sheet or the like.
    RANGE: Final = 2
    TOOL: Final = 4
    MAY_BE_DOWNLOAD: Final = 8  # The status does not count, but is a range or a redirect.


MACHINE = b"machine"
# Dataverse logs these exports of metadata as views, but only programs read them.
# clicks.c has them too.
EXPORTS = (b"/api/v1/datasets/export", b"/api/datasets/export")
LONGEST_EXTENSION = len("woff2")  # clicks.c has the same.
_PARTIAL = 206
# A permanent redirect leads to the right address, and not to a file in other storage.
_MAY_BE_DOWNLOADS = {_PARTIAL: RANGE, 302: REDIRECT, 303: REDIRECT, 307: REDIRECT}
_METHODS = {"browser": b"regular", "tool": MACHINE}
# A browser fetches dozens of these for each page, without being told to.
_PARTS_OF_PAGES = frozenset(
    b"css js mjs map ico svg png jpg jpeg gif webp avif woff woff2 ttf otf eot".split()
)
# The query parameters that sign a link or limit its life. They do not name the file.
_SIGNATURE = re.compile(
    rb"(?i)sig|signature|hmac|expires?|policy|key-pair-id|awsaccesskeyid|googleaccessid"
    rb"|x-(?:amz|goog)-.*|temp_url_(?:sig|expires)|sk?[te]"  # Azure has st, se, skt and ske.
)


@dataclass(frozen=True)
class Criteria:
    lists: Classifier
    also_status: Collection[int]
    skip: tuple[re.Pattern[str], ...]
    items: tuple[re.Pattern[str], ...]

    @property
    def counts_ranges(self) -> bool:
        return _PARTIAL in self.also_status

    def of_status(self, is_path: bool, status: bytes) -> tuple[int, bytes]:
        """Return the traits that a status gives, and any reason why the event does not count."""
        number = int(status) if is_path and len(status) == 3 else 0
        if is_success(b"/" * is_path, status) or number in self.also_status:
            return Trait.RANGE * (number == _PARTIAL), b""
        if number in _MAY_BE_DOWNLOADS:
            return Trait.MAY_BE_DOWNLOAD, _MAY_BE_DOWNLOADS[number]
        return 0, FAILED

    def of_agent(self, agent: bytes) -> tuple[int, bytes, bytes]:
        """Return the traits, the month from which the browser is outdated, and the access method.

        A robot has no access method. By COUNTER's rule, nor has an empty agent.
        """
        client, month = self.lists.of_agent(agent.decode(errors="replace"))
        return Trait.TOOL * (client == "tool"), month.encode(), _METHODS.get(client, b"")

    def of_robot(self, agent: bytes) -> bytes:
        """Say why an agent's request does not count. The user's robots may have the empty agent."""
        if self.of_agent(agent)[2]:
            return OUTDATED
        is_named = agent or any(pattern.search("") for pattern in self.lists.own.robots)
        return ROBOT if is_named else NO_AGENT

    def of_verb(self, verb: bytes) -> bytes:
        return HEAD if verb == b"HEAD" else b""

    def of_url(self, url: bytes) -> bytes:
        return SKIPPED if matches(self.skip, url) else b""

    def of_address(self, address: bytes) -> bytes:
        is_listed = self.lists.is_listed
        return EXCLUDED if is_listed and is_listed(address.decode("latin-1")) else b""

    def is_item(self, text: bytes) -> bool:
        """`text` is a URL's path if there are `items`, and otherwise the path's extension."""
        return matches(self.items, text) if self.items else text.lower() not in _PARTS_OF_PAGES


def is_signature(parameter: bytes) -> bool:
    return bool(_SIGNATURE.fullmatch(parameter))


def unsigned(url: bytes) -> bytes:
    """Return a key that all signed links to one file share. clicks.c has its twin.

    Other parameters stay in the key, because they may name the file, as in /get?id=1.
    """
    path, mark, query = url.partition(b"?")
    pairs = query.split(b"&") if mark else []
    kept = (pair for pair in pairs if not (b"=" in pair and is_signature(pair.partition(b"=")[0])))
    return b"?".join([path, *kept])


def matches(patterns: Iterable[re.Pattern[str]], url: bytes) -> bool:
    """Search a URL as it was sent, and as it reads decoded."""
    sent = url.decode(errors="replace")
    for pattern in patterns:
        if pattern.search(sent) or ("%" in sent and pattern.search(unquote(sent))):
            return True
    return False


def compiled(text: str) -> re.Pattern[str]:
    try:
        # Where the locale is ASCII, an argument's other letters come as escaped bytes.
        return re.compile(text.encode(errors="surrogateescape").decode(errors="surrogateescape"))
    except (re.error, RecursionError, OverflowError) as error:
        shown = excerpt(text.encode(errors="surrogateescape"))
        raise UsageError(f"{shown} is not a regular expression: {error}") from error
