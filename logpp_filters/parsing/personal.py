"""The parts of a requested name that may be personal: e-mail addresses, and queries.

A visitor can ask for any name, and a careless link adds its own text to a DOI, as in
`10.1000/182&token=...`. Real DOIs do have `&`, `?`, `#`, `;` and `@`, so a sign alone is no proof.
"""

import re

from logpp_filters.parsing.dois import percent_decoded

MASK = b"[hidden]"
# Each name that may be personal has one of these. So a search for them can skip most names.
SIGNS = (b"@", b"=", b"%")

# A name is decoded once when it is parsed. A link that was encoded again still has these escapes.
_ESCAPED_SIGN = re.compile(rb"(?i)%(?:25)*+(23|26|3b|3d|3f|40)")
_MAILBOX = rb"[-\w.+'%!$*^~\x80-\xff]"
_ADDRESS = re.compile(
    rb"(?<!%s)%s++@[-\w.\x80-\xff]*\.[A-Za-z\x80-\xff]{2}[-\w.\x80-\xff]*+" % (_MAILBOX, _MAILBOX)
)
_QUERY_START = re.compile(rb"[?&#]|;(?=[A-Za-z_]\w*+=)")


def may_be_personal(name: bytes) -> bool:
    return masked(name) != name


def masked(name: bytes) -> bytes:
    """Return the name without its e-mail addresses, and without a query that has `name=value`.

    The whole query goes, as a value may itself hold a `&`: `10.1000/182?a=1&b` becomes
    `10.1000/182?[hidden]`.
    """
    plain = text = _ESCAPED_SIGN.sub(lambda sign: percent_decoded(b"%" + sign[1]), name)
    query = _QUERY_START.search(text)
    if query and b"=" in text[query.end() :]:
        text = text[: query.end()] + MASK
    text = _ADDRESS.sub(MASK, text)
    return name if text == plain else text
