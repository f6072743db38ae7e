"""Lists of domains as people type them, and leaving those domains out of counts."""

import re
from collections.abc import Iterable, Iterator

from logpp_filters.counts.exclusion import without_names
from logpp_filters.parsing.domains import SuffixList, usable_host
from logpp_filters.streams.errors import LogppError, excerpt
from logpp_filters.streams.formats import Form
from logpp_filters.streams.lines import read_lines
from logpp_filters.streams.sources import Source, source_name


def exclude(
    *sources: Source,
    lists: Iterable[Source] = (),
    domains: Iterable[str] = (),
    registrable: bool = False,
    suffix_list: Source | None = None,
    form: Form | None = None,
) -> Iterator[bytes]:
    """Yield counts, chunks or groups without the listed domains and their subdomains.

    With `registrable`, a name goes only if it or its registrable domain is listed, so that
    `github.io` does not take `foo.github.io` with it.
    """
    names = {
        _listed_name(domain.encode(errors="surrogateescape"), "--domain") for domain in domains
    }
    for source in lists:
        names.update(read_domain_list(source))
    owner = SuffixList(suffix_list).registrable_domain if registrable else None
    yield from without_names(sources, names, owner, form)


def read_domain_list(source: Source) -> Iterator[bytes]:
    """Yield a name for each line, whatever its case, spaces, quotes, comment or URL around it."""
    for number, line in read_lines(source):
        text = re.sub(rb"\xef\xbb\xbf|\xe2\x80\x8b|\xc2\xa0", b" ", line).partition(b"#")[0]
        if text := text.strip(b" \t\r,;\"'"):
            yield _listed_name(text, f"{source_name(source)}:{number}")


def _listed_name(text: bytes, place: str) -> bytes:
    match = re.fullmatch(rb"(?:(?:[A-Za-z]+:)?//)?(?:\*?\.)?([^/?\s]*)(?:[/?]\S*)?", text)
    host = usable_host(match[1]) if match else None
    if not host:
        raise LogppError(
            f"{place}: {excerpt(text)} is not a domain name; give one a line, in UTF-8"
        )
    return host
