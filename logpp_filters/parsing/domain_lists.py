"""Lists of domains as people type them, and leaving those domains out of counts."""

import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from logpp_filters.counts.exclusion import without_names
from logpp_filters.parsing.domains import SuffixList, usable_host
from logpp_filters.streams.formats import Form
from logpp_filters.streams.lists import Entry, entries
from logpp_filters.streams.sources import Source

_ENTRY = re.compile(r"([A-Za-z]+:/{1,2}|//)?(\*?\.)?([^/?\s]*)([/?]\S*)?")
_NO_NAME = re.compile(r"[,;](?:[A-Za-z]+://|www\.)|^[\d.]+/\d+$")  # Two URLs, or a network.
_SITE = re.compile(rb"www\d?\.(.+\..+)")


class Listed(NamedTuple):
    name: bytes
    is_wild: bool
    entry: Entry


def exclude(
    *sources: Source,
    lists: Iterable[Source] = (),
    domains: Iterable[str] = (),
    host_lists: Iterable[Source] = (),
    registrable: bool = False,
    suffix_list: Source | None = None,
    form: Form | None = None,
) -> Iterator[bytes]:
    """Yield counts, chunks or groups without the listed domains and their subdomains.

    With `registrable`, a name is dropped only if the list has the name itself, its registrable
    domain, or `*.` and a parent. So listing `github.io` does not drop `foo.github.io`, but listing
    `*.github.io` does. A pasted URL stands for its host without `www.`; in `host_lists` the `www.`
    is kept.
    """
    suffixes = SuffixList(suffix_list if registrable else None)
    listed = [_listed(Entry("--domain", domain), suffixes) for domain in domains]
    listed += (item for source in lists for item in read_domain_list(source, suffixes))
    listed += (item for source in host_lists for item in read_domain_list(source))
    yield from without_names(
        sources,
        {item.name for item in listed},
        suffixes.registrable_domain if registrable else None,
        form,
        {item.name for item in listed if item.is_wild},
    )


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


def _listed(entry: Entry, sites: SuffixList | None) -> Listed:
    match = _ENTRY.fullmatch(entry.text)
    name = match and usable_host(match[3].encode(errors="surrogateescape"))
    if not (match and name) or _NO_NAME.search(entry.text):
        raise entry.fault("is not a domain name; give one name on each line, in UTF-8")
    site = _SITE.fullmatch(name) if (match[1] or match[4]) and not match[2] else None
    if site and sites and sites.registrable_domain(name) == site[1]:
        name = site[1]
    return Listed(name, bool(match[2]), entry)
