"""What people mean by a key that they type, paste or save: a DOI, a prefix, a domain or a host."""

import re
from collections.abc import Iterable, Iterator
from enum import Enum
from typing import NamedTuple

from logpp_filters.counts.rows import NO_PREFIX, PREFIX
from logpp_filters.parsing.dois import clean, doi_name, percent_decoded
from logpp_filters.parsing.domains import usable_host
from logpp_filters.streams.errors import UsageError, excerpt

_UNSEEN = rb"(?:\s|\xef\xbb\xbf|\xe2\x80[\x8b\x8e\x8f]|\xc2\xa0)"
_LABEL = rb"(?i)(?:(?:info:|urn:)?(?:doi|hdl)(?::|\s|%3a)\s*|info:(?:doi|hdl)/)?"
_RESOLVER = (
    rb"((?:https?://)?(?:(?:dx\.|www\.)?doi\.org|hdl\.handle\.net)/(?:(?:urn:)?doi:)?(?=.))?"
)


class Kind(Enum):
    ITEM = "DOI"
    PREFIX = "prefix"
    DOMAIN = "domain"  # Or a host.


class Key(NamedTuple):
    kind: Kind
    name: bytes


def meanings(typed: bytes) -> list[Key]:
    """Return what a text may mean, in normal form. The first that the base has seen is taken."""
    text = bare(typed)
    if text[:1] + text[-1:] in (b'""', b"''", b"<>"):
        text = bare(text[1:-1].replace(b'""', b'"') if text[0] == ord('"') else text[1:-1])
    return list(dict.fromkeys(key for key in _meanings(text) if key.name))


def bare(typed: bytes) -> bytes:
    """Strip the spaces, and what looks like none."""
    match = re.fullmatch(rb"(?s)%s*+((?:%s*+.)*?)%s*+" % (_UNSEEN, _UNSEEN, _UNSEEN), typed)
    return match[1] if match else typed


def chosen_prefix(text: str) -> bytes:
    typed = text.encode(errors="replace")
    for kind, name in meanings(typed):
        if kind is Kind.PREFIX:
            return name
    raise UsageError(f"{excerpt(typed.strip())} is not a prefix such as 10.5555, or '(none)'")


def chosen_prefixes(texts: str | Iterable[str]) -> list[bytes]:
    """Read prefixes with commas between them, from one text or from several."""
    joined = texts if isinstance(texts, str) else ",".join(texts)
    return list(dict.fromkeys(map(chosen_prefix, joined.split(","))))


def _meanings(text: bytes) -> Iterator[Key]:
    if text.startswith(b"/") and not text.startswith(b"//"):  # A web server's path.
        paths = (percent_decoded(text), text, percent_decoded(text.partition(b"?")[0]))
        yield from (Key(Kind.ITEM, clean(path)) for path in paths)
        return
    start = re.match(_LABEL + _RESOLVER, text)
    assert start
    rest = text[start.end() :]
    name = doi_name(rest, encoded=True)
    if name == NO_PREFIX or re.fullmatch(PREFIX + b"/?", name):
        yield Key(Kind.PREFIX, name.removesuffix(b"/"))
    if inside := re.match(rb"(?i)https?://[^?#]+?/(10\.[0-9]{4,}(?:/|%2f)[^?#]+)", rest):
        yield Key(Kind.ITEM, doi_name(inside[1], encoded=True))  # A publisher's page for it.
        yield Key(Kind.ITEM, name)
        return
    url = None if start[0] else re.match(rb"((?:[A-Za-z]+:)?//)?([^/?#]*)(.?)", text)
    host = Key(Kind.DOMAIN, (url and (usable_host(url[2]) or usable_host(b"[%s]" % text))) or b"")
    if url and (url[1] or not url[3]):
        yield host
    # A DOI may itself hold a percent sign, a question mark or a hash.
    yield from (Key(Kind.ITEM, own) for own in (name, doi_name(rest, encoded=False)))
    if start[1]:
        yield Key(Kind.ITEM, doi_name(re.split(rb"[?#]", rest)[0], encoded=True))
    elif not re.match(PREFIX + b"/", name):
        yield host
