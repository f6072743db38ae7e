"""The parts of a requested name that may be personal: e-mail addresses, queries and private URLs.

A visitor can ask for any name, and a careless link adds its own text to a DOI, as in
`10.1000/182&token=...`. Real DOIs do have `&`, `?`, `#`, `;`, `@` and even a whole public URL.
"""

import re

from logpp_filters.parsing.dois import percent_decoded
from logpp_filters.parsing.domains import is_public_host, usable_host

MASK = b"[hidden]"
_WIDE_AT = "＠".encode()
# Each name that may be personal holds one of these texts. So a search for them skips most names.
SIGNS = (b"@", b"=", b"%", b":/", _WIDE_AT)

# A name is decoded once when it is parsed. A link that was encoded again still has these escapes.
_ESCAPED_SIGN = re.compile(rb"(?i)%(?>25)*+(23|26|2f|3a|3b|3d|3f|40)")
_MAILBOX = rb"[-\w.+'%!$*^~\x80-\xff]"
_MAIL_HOST = rb"[-\w.\x80-\xff]*\.[A-Za-z\x80-\xff]{2}[-\w.\x80-\xff]*+|\[?\d++(?:\.\d++){3}\]?"
# Papers write several mailboxes as {ann,bob}@uni.example.
_ADDRESS = re.compile(
    rb'(?:\{[^{}]*+\}|"[^"]*+"|(?<!%s)%s++)@(?:%s)' % (_MAILBOX, _MAILBOX, _MAIL_HOST)
)
_QUERY_START = re.compile(rb"[?&#]|;(?=[A-Za-z_]\w*+=)")
# A proxy may have joined a URL's two slashes into one.
_URL = re.compile(rb"(?i)file:/|(?:https?|ftp)://?([^/?#\s]*)")


def may_be_personal(name: bytes) -> bool:
    return masked(name) != name


def masked(name: bytes) -> bytes:
    """Return the name with a mask over each part that may be personal.

    All that follows a private URL goes too. So does the whole of a query that has `name=value`, as
    a value may itself hold a `&`: `10.1000/182?a=1&b` becomes `10.1000/182?[hidden]`.
    """
    decoded = _ESCAPED_SIGN.sub(lambda sign: percent_decoded(b"%" + sign[1]), name)
    text = unmasked = decoded.replace(_WIDE_AT, b"@")
    if url := private_url(text):
        text = text[: url.start()] + MASK
    query = _QUERY_START.search(text)
    if query and b"=" in text[query.end() :]:
        text = text[: query.end()] + MASK
    text = _ADDRESS.sub(MASK, text)
    return name if text == unmasked else text


def private_url(text: bytes) -> re.Match[bytes] | None:
    """Find the first URL that is of a local file, has a login, or has no public host."""
    for url in _URL.finditer(text):
        host = url[1] and usable_host(url[1])
        if not host or b"@" in url[1] or not is_public_host(host):
            return url
    return None
