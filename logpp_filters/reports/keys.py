"""What people mean by what they type or paste: a DOI, a prefix, a path, a referrer or a month."""

import re
from collections.abc import Iterable, Iterator
from enum import Enum
from typing import NamedTuple

from logpp_filters.counts.rows import NO_PREFIX, PREFIX
from logpp_filters.parsing.dois import clean, doi_name, percent_decoded
from logpp_filters.parsing.domains import usable_host
from logpp_filters.streams.errors import UsageError, excerpt, warn

_UNSEEN = rb"(?>\s|\xef\xbb\xbf|\xe2\x80[\x8b\x8e\x8f]|\xc2\xa0)"
_LABEL = rb"(?i)(?:(?:info:|urn:)?(?:doi|hdl)(?::|\s|%3a)\s*|info:(?:doi|hdl)/)?"
_RESOLVER = (
    rb"((?:https?://)?(?:(?:dx\.|www\.)?doi\.org|hdl\.handle\.net)/(?:(?:urn:)?doi:)?(?=.))?"
)
_DOI = rb"10\.[0-9]{4,}[.0-9]*/"
# A DOI may have a comma or a semicolon, but hardly with words after it.
_BEFORE_A_TITLE = rb'"?(%s[^\s"]+?)"?(?:[,;]"|[,;][^\s,;]*+ | )' % _DOI


class Kind(Enum):
    ITEM = "DOI"  # Or a web server's path.
    PREFIX = "prefix"
    DOMAIN = "domain"  # Or a host.


class Key(NamedTuple):
    kind: Kind
    name: bytes

    @property
    def is_path(self) -> bool:
        return self.kind is Kind.ITEM and self.name.startswith(b"/")


def meanings(typed: bytes) -> list[Key]:
    """Return the keys that a text may mean, in normal form, with the most likely first."""
    text = bare(_without_title(typed))
    if text[:1] + text[-1:] in (b'""', b"''", b"<>"):
        text = bare(text[1:-1].replace(b'""', b'"') if text[0] == ord('"') else text[1:-1])
    return list(dict.fromkeys(key for key in _meanings(text) if key.name))


def _without_title(typed: bytes) -> bytes:
    """Return the key of a row that was copied from a table: its DOI, or else its first cell."""
    cells = [cell for cell in typed.split(b"\t") if bare(cell)]
    return next((cell for cell in cells if re.search(_DOI, cell)), cells[0] if cells else b"")


def bare(typed: bytes) -> bytes:
    """Strip spaces and invisible characters, such as a byte-order mark, from both ends."""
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


def warn_of_unseen(prefixes: Iterable[bytes], first: str | None, last: str | None) -> None:
    if names := b", ".join(sorted(prefixes)).decode():
        when = " in these months" if first or last else ""
        subject = f"the prefixes {names} were" if "," in names else f"the prefix {names} was"
        warn(f"warning: {subject} never seen{when}")


def _paths(text: bytes) -> list[Key]:
    spellings = (percent_decoded(text), text, percent_decoded(re.split(rb"[?#]", text)[0]))
    return [Key(Kind.ITEM, clean(path)) for path in spellings]


def _meanings(text: bytes) -> Iterator[Key]:
    if text.startswith(b"/") and not text.startswith(b"//"):  # A web server's path.
        yield from _paths(text)
        return
    start = re.match(_LABEL + _RESOLVER, text)
    assert start
    rest = text[start.end() :]
    name = doi_name(rest, encoded=True)
    if name == NO_PREFIX or re.fullmatch(PREFIX + b"/?", name):
        yield Key(Kind.PREFIX, name.removesuffix(b"/"))
    url = None if start[0] else re.match(rb"((?:[A-Za-z]+:)?//)?([^/?#]*)(.?)", text)
    host = Key(Kind.DOMAIN, (url and (usable_host(url[2]) or usable_host(b"[%s]" % text))) or b"")
    paths = (
        _paths(text[url.end(2) :]) if url and url[3] == b"/" and (url[1] or b"." in url[2]) else []
    )
    if inside := re.match(rb"(?i)https?://[^?#]+?/(10\.[0-9]{4,}(?:/|%2f)[^?#]+)", rest):
        yield Key(Kind.ITEM, doi_name(inside[1], encoded=True))  # A publisher's page for it.
        yield from (Key(Kind.ITEM, name), *paths)
        return
    # A URL means its path. One that ends with its host's slash means the host before that.
    site = paths if paths and paths[-1].name != b"/" else [host, *paths]
    if url and (url[1] or not url[3]):
        yield from site
    if start[1] and b"?" in rest:  # In a link, a query starts there.
        yield Key(Kind.ITEM, doi_name(rest.partition(b"?")[0], encoded=True))
    # A DOI may itself hold a percent sign, a question mark or a hash.
    yield from (Key(Kind.ITEM, own) for own in (name, doi_name(rest, encoded=False)))
    if start[1]:
        yield Key(Kind.ITEM, doi_name(re.split(rb"[?#]", rest)[0], encoded=True))
    elif not re.match(PREFIX + b"/", name):
        yield from site
    if titled := re.match(_BEFORE_A_TITLE, rest):
        yield Key(Kind.ITEM, doi_name(titled[1], encoded=True))
