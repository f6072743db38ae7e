"""Lists of domains as people type them, and which names such a list covers."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence, Set
from typing import NamedTuple

from logpp_filters.parsing.domains import SuffixList, usable_host
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.lists import Entry, entries
from logpp_filters.streams.sources import Source

# The filter lists of a base. LogPPJ's manual has both spellings.
DOMAIN_LISTS = ("filter-domain-names.txt", "ignore-domain-names.txt")
HOST_LISTS = ("filter-full-domain-names.txt", "ignore-full-domain-names.txt")
_LONGEST = 253
_ENTRY = re.compile(r"([A-Za-z]+:/{1,2}|//)?(\*?\.)?([^/?\s]*)([/?]\S*)?")
_NO_NAME = re.compile(r"[,;](?:[A-Za-z]+://|www\.)|^[\d.]+/\d+$")  # Two URLs, or a network.
_SITE = re.compile(rb"www\d?\.(.+\..+)")


class Listed(NamedTuple):
    name: bytes
    is_wild: bool
    entry: Entry


class DomainFilter:
    """The listed names and their subdomains.

    With `suffixes`, a subdomain is covered only if its registrable domain is listed, or if it lies
    under a name that is listed with `*.`.
    """

    def __init__(self, listed: Sequence[Listed], suffixes: SuffixList | None) -> None:
        self.names = {item.name for item in listed}
        self._wild = {item.name for item in listed if item.is_wild}
        self._suffixes = suffixes

    def has(self, name: bytes) -> bool:
        name = name.lower()
        if not self.names or not (parent := _listed_parent(name, self.names)):
            return False
        if parent == name or self._suffixes is None or _listed_parent(name, self._wild):
            return True
        return self._suffixes.registrable_domain(name) in self.names


def read_filter(
    lists: Iterable[Source] = (),
    domains: Iterable[str] = (),
    host_lists: Iterable[Source] = (),
    lists_in: Path | None = None,
    registrable: bool = False,
    suffix_list: Source | None = None,
) -> DomainFilter:
    """Read what `exclude` is told to leave out."""
    if lists_in is not None:
        # A dangling link is listed too, so that it is an error and hides no less than was meant.
        there = os.listdir(lists_in)
        lists = [*lists, *(os.path.join(lists_in, n) for n in DOMAIN_LISTS if n in there)]
        host_lists = [*host_lists, *(os.path.join(lists_in, n) for n in HOST_LISTS if n in there)]
    suffixes = SuffixList(suffix_list if registrable else None)
    listed = [_listed(Entry("--domain", domain), suffixes) for domain in domains]
    listed += (item for source in lists for item in read_domain_list(source, suffixes))
    listed += (item for source in host_lists for item in read_domain_list(source))
    return DomainFilter(listed, suffixes if registrable else None)


def read_domain_list(source: Source, sites: SuffixList | None = None) -> Iterator[Listed]:
    """Yield the name on each line. With `sites`, the host of a URL loses its `www.`."""
    for entry in entries(source):
        if text := entry.text.strip(" \t,;\"'"):
            yield _listed(entry._replace(text=text), sites)


def doubts(source: Source, suffixes: SuffixList) -> Iterator[str]:
    """Yield a warning for each entry that drops less than the user probably meant."""
    listed = list(read_domain_list(source, suffixes))
    names = {item.name for item in listed}
    for name, _, entry in (item for item in listed if not item.is_wild):
        domain = suffixes.registrable_domain(name)
        if domain not in names:
            cause = f"is only a host, so {domain.decode()} stays; list that, or *.{name.decode()}"
            yield str(entry.fault(f"{cause}, or move it to filter-full-domain-names.txt"))
        elif suffixes.is_suffix(name):
            cause = f"is a public suffix, so the domains under it stay; list *.{name.decode()}"
            yield str(entry.fault(cause))


def _listed_parent(name: bytes, names: Set[bytes]) -> bytes:
    name = name[-_LONGEST - 1 :]  # No longer name is listed.
    while name and name not in names:
        name = name.partition(b".")[2]
    return name


def _listed(entry: Entry, sites: SuffixList | None) -> Listed:
    match = _ENTRY.fullmatch(entry.text)
    name = match and usable_host(match[3].encode(errors="surrogateescape"))
    if not (match and name) or _NO_NAME.search(entry.text):
        raise entry.fault("is not a domain name; give one name on each line, in UTF-8")
    site = _SITE.fullmatch(name) if (match[1] or match[4]) and not match[2] else None
    if site and sites and sites.registrable_domain(name) == site[1]:
        name = site[1]
    return Listed(name, bool(match[2]), entry)
