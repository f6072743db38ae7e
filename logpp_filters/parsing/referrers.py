"""Where a request came from: a one-letter code and a host, from whatever the client sent."""

import re
from typing import NamedTuple

from logpp_filters.parsing.domains import usable_host

NO_REFERRER, LOCAL = b"unknown.special", b"local.special"
ADDRESS = b"address.special"  # Stands for any IP address in what is published.
_CODES = {b"http": b"H", b"https": b"S", b"ftp": b"F"}

# Compiled on first use, by re's cache: most runs on the tuned path never need the later ones.
_URL = rb"(?i)(?:([a-z][a-z0-9+.-]*):)?//([^/?#]*)([^?#]*)"
_LOCAL_FILE = rb"(?i)(?:mhtml:)?file:|[a-z]:(?:[\\/]|%5c|%2f)"
_APP = rb"(?i)(?:app|[a-z-]+-app|[a-z-]+-extension):"
_LABEL = rb"(?>[-\w\x80-\xff]|%[89a-fA-F][0-9a-fA-F])++"
_DOTTED_HOST = rb"(%s(?>\.%s)++\.?(?::\d+)?)(?:(/[^?#]*)|[?#\s]|%%20|$)" % (_LABEL, _LABEL)
_INNER_URL = rb"""(?i)(https?)://((?>(?!%20)[^/?#\s"'<>()])*+)(/[^?#\s]*)?"""
_COOKIE = rb"(?i)(?:^|;|\s|%20)domain=\.?((?>(?!%20)[^;\s])*+)"


class Origin(NamedTuple):
    code: bytes
    host: bytes
    path: bytes = b""


def origin(referrer: bytes) -> Origin:
    text = referrer.strip()
    if text in (b"", b"-"):
        return Origin(b"N", NO_REFERRER)
    url = re.match(_URL, text)
    if url and (code := _CODES.get((url[1] or b"").lower())):
        return _from_host(code, url[2], url[3])
    if text.lower() == b"about:blank":
        return Origin(b"N", LOCAL)
    if re.match(_LOCAL_FILE, text):
        return Origin(b"L", LOCAL)
    if re.match(_APP, text):
        return Origin(b"W", _app_host(text.lower(), url[2] if url else b""))
    if url:
        return _from_host(b"U", url[2], url[3])
    if dotted := re.match(_DOTTED_HOST, text):
        return _from_host(b"U", dotted[1], dotted[2])
    if inner := re.search(_INNER_URL, text):
        return _from_host(_CODES[inner[1].lower()], inner[2], inner[3])
    cookie = re.search(_COOKIE, text)
    return _from_host(b"U", cookie[1] if cookie else b"", b"")


def _from_host(code: bytes, authority: bytes, path: bytes | None) -> Origin:
    host = usable_host(authority)
    return Origin(code, host, path or b"") if host else Origin(b"U", NO_REFERRER)


def _app_host(text: bytes, authority: bytes) -> bytes:
    if text.startswith(b"android-app:"):
        package = usable_host(authority)
        return (package and usable_host(package + b".android-app.special")) or NO_REFERRER
    return b"readcube.special" if re.match(rb"app:/*readcube", text) else NO_REFERRER
