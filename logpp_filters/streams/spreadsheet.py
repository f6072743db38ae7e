"""CSV for people. Strangers choose the names in it, so a cell never becomes a formula."""

import re
from collections.abc import Iterable

_FORMULA = re.compile(rb"\s*[=+\-@]|[\t\r]")
_NEEDS_QUOTES = re.compile(rb'[,"\r\n]|[;\t]\s*[=+\-@]')


def text_cell(text: bytes) -> bytes:
    """Return text as a CSV cell, behind an apostrophe if a spreadsheet would compute it."""
    if _FORMULA.match(text):
        text = b"'" + text
    return b'"%s"' % text.replace(b'"', b'""') if _NEEDS_QUOTES.search(text) else text


def csv_line(cells: Iterable[bytes | int]) -> bytes:
    texts = (b"%d" % cell if isinstance(cell, int) else text_cell(cell) for cell in cells)
    return b",".join(texts) + b"\n"
