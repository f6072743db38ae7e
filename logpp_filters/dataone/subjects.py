"""Subjects: X.509 names and ORCID iDs, each of which has many spellings."""

import re
from contextlib import suppress

# These stand for kinds of caller, so they are never the identity of one.
SYMBOLIC = frozenset({"public", "authenticatedUser", "verifiedUser"})
_ORCID = re.compile(r"(?i)(?:https?://)?(?:www\.)?orcid\.org/((?:\d{4}-){3}\d{3}[\dX])/?")
_PART = re.compile(
    r'\s*([A-Za-z][-\w]*|[\d.]+)\s*=\s*((?>\\.|"[^"]*"|[^,\\"])*+)(?:,|$)', re.DOTALL
)
_ESCAPES = re.compile(r"((?:\\[0-9A-Fa-f]{2})+)|\\.", re.DOTALL)


def canonical(subject: str) -> str:
    """Return a subject's standard spelling. As in DataONE, CN=Ann and CN=ann stay different."""
    subject = subject.strip()
    if orcid := _ORCID.fullmatch(subject):
        return f"http://orcid.org/{orcid[1].upper()}"
    return ",".join(f"{kind}={value}" for kind, value in _parts(subject)) or subject


def core(subject: str) -> str:
    """Return a piece of text that every spelling of a subject contains, to search the index for."""
    subject = subject.strip()
    if orcid := _ORCID.fullmatch(subject):
        return orcid[1][:-1]
    if not (parts := _parts(subject)):
        return subject
    # Only these characters are safe to search for, as the others may be written as escapes.
    runs = (max(re.findall(r"[-\w @./]*", value, re.ASCII), key=len) for _, value in parts)
    return next(filter(None, runs), "=")


def _parts(name: str) -> list[tuple[str, str]]:
    parts, at = [], 0
    while at < len(name):
        if not (match := _PART.match(name, at)):
            return []
        value = _ESCAPES.sub(_unescaped, re.sub(r"(?<!\\)\s+$", "", match[2]))
        parts.append((match[1].upper(), value))
        at = match.end()
    return parts


def _unescaped(escapes: re.Match[str]) -> str:
    """Decode hexadecimal escapes, which OpenSSL and nginx write for each byte outside ASCII."""
    if escapes[1]:
        with suppress(UnicodeError):
            text = bytes.fromhex(escapes[1].replace("\\", "")).decode()
            if text.isprintable():
                return re.sub(r'[,+"\\<>;=# ]', r"\\\g<0>", text)
    return escapes[0]
