"""What a format found in a web server's line, made into a request. web.h is its tuned twin.

A format must give a `time`, a `status`, and what was asked for. That is either a whole `request`
line, or a `verb` with a path. The path is a `target` if it is as the visitor sent it, and `decoded`
if the server has decoded it. The other roles are optional. A time with no zone is in `local_zone`.
"""

import re
from collections.abc import Callable, Mapping
from functools import cache

from logpp_filters.parsing.clients.addresses import address_test, private_networks
from logpp_filters.parsing.dates import utc_time
from logpp_filters.parsing.dois import clean, percent_decoded
from logpp_filters.parsing.requests import (
    BAD_DATE,
    DETAILS,
    NO_ZONE,
    SKIPPED_TIME,
    WEB_ACCESS,
    Rejection,
    Request,
    Skip,
    Verdict,
)

ROLES = (
    *("time", "status", "request", "target", "decoded", "address", "forwarded"),
    *("referrer", "agent", "line", "local_zone", *DETAILS),
)
ABSOLUTE = re.compile(rb"[A-Za-z][A-Za-z0-9+.-]*+://([^/ ?]*)")
_METHOD = re.compile(rb"[A-Z][-A-Z_]*+")  # Anyone may define one, so there is no list.
_READ_AS_SECOND_WORD = re.compile(rb"[^ ]*+ (?:GET|HEAD) ")
_NO_METHOD = Rejection("no HTTP method")
_PROTOCOL = re.compile(rb"HTTP/[\d.]+")
# Servlet containers, PHP and ASP.NET put a session in the path of a client that has no cookies.
SESSION = re.compile(
    rb"(?i:;(?:(?:j|php|asp)?sess(?:ion)?_?id|sid)=)[^/;]*|/\((?>[A-Z]\([-\w]++\))++\)(?=/)"
)
_IP = re.compile(rb"[0-9A-Fa-f]*+[.:][0-9A-Fa-f.:]*+")


def read_web(found: Mapping[str, bytes], raw_path: bool, trust_forwarded: bool) -> Verdict:
    """Each GET or HEAD is a request, and its path is the item."""
    text = dict.fromkeys(ROLES, b"") | {role: v for role, v in found.items() if v != b"-"}
    verb, target = _verb_and_target(text)
    if verb not in (b"GET", b"HEAD"):
        return _NO_METHOD if _is_misread(verb, text) else Skip.OTHER
    if isinstance(time := time_of(text), Rejection):
        return time
    if not (path := target or text["decoded"]):
        return Rejection("no path")
    if not re.fullmatch(rb"\d{3}|0", text["status"]):
        return Rejection("no status")
    if absolute := ABSOLUTE.match(path):
        text["host"], path = text["host"] or absolute[1], path[absolute.end() :]
    query = b""
    if target:
        path, _, query = path.partition(b"?")
    path = path if path.startswith(b"/") else b"/" + path
    sent = path if target else path.replace(b"%", b"%25").replace(b"?", b"%3F")
    path = SESSION.sub(b"", percent_decoded(path) if target and not raw_path else path)

    address = visitor_address(found.get("address", b""))
    if trust_forwarded and _IP.fullmatch(forwarded := visitor_address(text["forwarded"])):
        address = forwarded
    elif not trust_forwarded and text["forwarded"] and (not address or _is_private(address)):
        address = _before_own_proxies(text["forwarded"]) or address
    text["query"] = query or text["query"].removeprefix(b"?")
    text["url"] = SESSION.sub(b"", sent) + (b"?" + text["query"] if text["query"] else b"")
    text["host"], text["verb"] = _without_port(text["host"].lower()), verb
    text["bytes"] = text["bytes"] if text["bytes"].isdigit() else b""
    details = [text[name] for name in DETAILS]
    rest = (clean(path), text["referrer"], text["agent"], details)
    return Request(address, WEB_ACCESS, time, verb, text["status"], b"", *rest)


def _is_misread(verb: bytes, text: Mapping[str, bytes]) -> bool:
    """Say whether a line that is no GET or HEAD has something else in its method's place.

    Every server logs what strangers send it in place of a request: nothing, a TLS handshake, or
    another protocol. Such lines are sound. But if the server understood the request and we do not,
    the log has a format of its own, and skipping the line could lose a reader.
    """
    if text["status"] in (b"400", b"405", b"501"):  # The server did not understand it either.
        return False
    if verb.upper() in (b"GET", b"HEAD") or _READ_AS_SECOND_WORD.match(text["request"]):
        return True
    asked = text["request"] or text["target"] or text["decoded"]
    is_binary = re.search(rb"[^!-~]|\\", verb)  # Apache may answer a handshake with its home page.
    if _METHOD.fullmatch(verb) or is_binary or not asked:
        return False
    return text["status"].startswith((b"2", b"3"))


def time_of(text: Mapping[str, bytes]) -> bytes | Rejection:
    if time := utc_time(text["time"], True, text["local_zone"]):
        return time
    if not utc_time(text["time"], True, b"UTC"):
        return BAD_DATE
    return SKIPPED_TIME if text["local_zone"] else NO_ZONE


def _verb_and_target(text: Mapping[str, bytes]) -> tuple[bytes, bytes]:
    """Return the verb and the target. Some JSON has the target alone under the name `request`.

    A verb in a field of its own is known to be one, in any letter case.
    """
    request = text["request"]
    if not request or (text["verb"] and (request.startswith(b"/") or ABSOLUTE.match(request))):
        return text["verb"].upper(), text["target"] or request
    verb, _, target = request.partition(b" ")
    start, _, end = target.rpartition(b" ")
    return verb, (start if _PROTOCOL.fullmatch(end) else target).strip(b" ")


def visitor_address(text: bytes) -> bytes:
    """Return the visitor's address without its port. Proxies append theirs, so it is the first."""
    parts = [part.strip(b" ") for part in text.split(b",")]
    known = (part for part in parts if part.lower() not in (b"", b"-", b"unknown"))
    return _without_port(next(known, parts[0]))


def _before_own_proxies(forwarded: bytes) -> bytes:
    """Return the last public address, or for a visitor on our own network the last address."""
    addresses = [_without_port(part.strip(b" ")) for part in reversed(forwarded.split(b","))]
    found = next((address for address in addresses if not _is_private(address)), addresses[0])
    return found if _IP.fullmatch(found) else b""


def _is_private(address: bytes) -> bool:
    return address == b"unix:" or _private_test()(address.decode("latin-1"))


@cache
def _private_test() -> Callable[[str], bool]:
    return address_test(private_networks())


def _without_port(text: bytes) -> bytes:
    if text.startswith(b"["):
        return text[1:].partition(b"]")[0]
    start, _, port = text.rpartition(b":")
    is_port = port.isdigit() and (b":" not in start or b"." in start or len(port) > 4)
    return start if start and is_port else text
