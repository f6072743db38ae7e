"""The one gate for every name that is written for others.

distribute/, the pages and the members' files ask it about each referrer and each requested item.
"""

import re
from collections.abc import Iterable, Iterator
from typing import Literal

from logpp_filters.counts.exclusion import with_new_keys, without_keys
from logpp_filters.parsing import personal
from logpp_filters.parsing.domain_lists import DomainFilter, read_filter
from logpp_filters.parsing.domains import is_address, is_public_host
from logpp_filters.parsing.referrers import ADDRESS, LOCAL
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.formats import Form
from logpp_filters.streams.sources import Source

# A link that was sent to one person, as to reset a password, is followed only once or twice.
_LEAST_REQUESTS_OF_A_PATH = 5
_PATH_OR_URL = re.compile(rb"/|(?:https?|ftp):/")


class Gate:
    def __init__(self, hidden: DomainFilter) -> None:
        self._hidden = hidden

    def referrer(self, name: bytes) -> bytes | None:
        """Return the name to show for a host or a domain, or None if the filter lists hide it."""
        shown = name
        if not is_public_host(name):
            shown = ADDRESS if is_address(name) else LOCAL
        if self._hidden.has(name) or (shown != name and self._hidden.has(shown)):
            return None
        return shown

    @staticmethod
    def item(name: bytes, requests: int = 0, is_of_a_path: bool = False) -> bytes:
        """Return a DOI or a path with its personal parts masked. A rare path is masked whole.

        With no `requests`, every path is rare. A URL that a visitor asked a resolver for counts as
        a path. `is_of_a_path` is for a name that was cut out of a path.
        """
        if (is_of_a_path or _PATH_OR_URL.match(name)) and requests < _LEAST_REQUESTS_OF_A_PATH:
            return personal.MASK
        return personal.masked(name)

    @staticmethod
    def passes(name: bytes, requests: int = 0, is_of_a_path: bool = False) -> bool:
        """Say whether an item may be shown to anyone, as it needs no mask."""
        return Gate.item(name, requests, is_of_a_path) == name


def exclude(
    *sources: Source,
    lists: Iterable[Source] = (),
    domains: Iterable[str] = (),
    host_lists: Iterable[Source] = (),
    lists_in: Path | None = None,
    registrable: bool = False,
    suffix_list: Source | None = None,
    public: Literal["referrers", "dois"] | None = None,
    form: Form | None = None,
) -> Iterator[bytes]:
    """Yield counts, chunks or groups without the listed domains and their subdomains.

    With `registrable`, a name is dropped only if the list has the name itself, its registrable
    domain, or `*.` and a parent. So listing `github.io` does not drop `foo.github.io`, but listing
    `*.github.io` does. A pasted URL stands for its host without `www.`; in `host_lists` the `www.`
    is kept. `lists_in` is a base directory, whose filter lists are read.

    `public` says what the keys are, and hides those that are not for others: see `Gate`.
    """
    hidden = read_filter(lists, domains, host_lists, lists_in, registrable, suffix_list)
    if public == "referrers":
        yield from with_new_keys(sources, Gate(hidden).referrer, form)
    elif public == "dois":
        if hidden.names:
            raise UsageError("the lists name domains, so they do not go with --public dois")
        signs = (*personal.SIGNS, b"\n/", b"\t/")
        yield from without_keys(sources, lambda key: not Gate.passes(key), signs, form)
    elif public is None:
        yield from without_keys(sources, hidden.has, [name + b"\t" for name in hidden.names], form)
    else:
        raise UsageError("the public keys are referrers or dois")


def gate_of(base: Path | None) -> Gate:
    return Gate(read_filter(lists_in=base, registrable=True))
