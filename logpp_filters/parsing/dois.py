"""One name for a DOI across the years, and text that is safe in a line of events."""

import re

_ESCAPE = re.compile(rb"%([0-9A-Fa-f]{2})")
_UNPRINTABLE_BYTE = re.compile(rb"[^ -~]")
_SCHEMES = re.compile(
    rb"^(?:doi: ?|info:doi/|urn:doi:|(?:https?:/+)?(?:dx\.|www\.)?doi\.org/)+(?=10\.\d)"
)
_UNCLEAN = "[\x00-\x1f\x7f-\x9f\udc80-\udcff]"


def percent_decoded(text: bytes) -> bytes:
    """Decode once. A `+` stays, and so does a `%` that starts no escape."""
    return _ESCAPE.sub(lambda match: bytes([int(match[1], 16)]), text) if b"%" in text else text


def clean(text: bytes) -> bytes:
    """Write control characters, and bytes that are not UTF-8, as `%xx`."""
    if not _UNPRINTABLE_BYTE.search(text):
        return text
    return re.sub(_UNCLEAN, _escaped, text.decode("utf-8", "surrogateescape")).encode()


def doi_name(handle: bytes, encoded: bool) -> bytes:
    """Return a DOI's normal form. The DOI system folds only ASCII letters, like bytes.lower()."""
    return clean((percent_decoded(handle) if encoded else handle).lower())


def meant_doi(name: bytes, encoded: bool = True) -> bytes:
    """Return the DOI in a name that a faulty link has wrapped. Any other name stays as it is.

    `doi:10.5555/a` and `10.5555%2fa`, which was encoded once too often, both give `10.5555/a`.
    """
    doi = _SCHEMES.sub(b"", name)
    if encoded and b"/" not in doi:
        decoded = _SCHEMES.sub(b"", doi_name(doi, encoded=True))
        if re.match(rb"10\.[\d.]+/", decoded):
            return decoded
    return doi


def doi_prefix(doi: bytes) -> bytes:
    prefix, slash, _ = doi.partition(b"/")
    return prefix if slash else b""


def _escaped(match: re.Match[str]) -> str:
    return "".join(f"%{byte:02x}" for byte in match[0].encode("utf-8", "surrogateescape"))
