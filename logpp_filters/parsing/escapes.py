"""Undoing the ways in which writers of logs escape text."""

import re
from enum import IntEnum

from logpp_filters.parsing.dois import percent_decoded

_SERVER = rb'\\(["\\]|x[0-9A-Fa-f]{2})'
_UNIT = rb"u[0-9A-Fa-f]{4}"
_JSON = rb'\\(["\\/bfnrtv]|x[0-9A-Fa-f]{2}|%s(?:\\%s)*)' % (_UNIT, _UNIT)
_LETTERS = dict(zip(b"bfnrtv", b"\b\f\n\r\t\v", strict=True))


class Escapes(IntEnum):
    """web.h has the same order."""

    NONE = 0
    SERVER = 1  # \" \\ \xhh
    JSON = 2  # The SERVER escapes, and JSON's.
    PERCENT = 3  # %hh. Older CloudFront logs encode an agent's spaces twice, as %2520.
    PLUS = 4  # + for a space, only in the agent.
    HASH = 5  # #hh
    QUOTES = 6  # Every quote is doubled, or every quote has a backslash, or none is escaped.


def unescaped(text: bytes, escapes: Escapes, role: str) -> bytes:
    if escapes is Escapes.PERCENT:
        text = percent_decoded(text)
        return percent_decoded(text) if role == "agent" and b" " not in text else text
    if escapes is Escapes.HASH:
        return re.sub(rb"#([0-9A-Fa-f]{2})", lambda match: bytes([int(match[1], 16)]), text)
    if escapes is Escapes.PLUS:
        return text.replace(b"+", b" ") if role == "agent" else text
    if escapes is Escapes.QUOTES:
        if b'"' in text and b'"' not in text.replace(b'""', b""):
            return text.replace(b'""', b'"')
        is_escaped = b'"' not in re.sub(rb"\\.", b"", text)
        return re.sub(rb'\\(["\\])', rb"\1", text) if is_escaped else text
    if escapes is Escapes.NONE or b"\\" not in text:
        return text
    return re.sub(_SERVER if escapes is Escapes.SERVER else _JSON, _meaning, text)


def _meaning(match: re.Match[bytes]) -> bytes:
    code = match[1]
    if code.startswith(b"x"):
        return bytes([int(code[1:], 16)])
    if code.startswith(b"u"):
        units = bytes.fromhex(match[0].replace(b"\\u", b"").decode())
        return units.decode("utf-16-be", "replace").encode()
    return bytes([_LETTERS.get(code[0], code[0])])
