"""Dates as people and spreadsheets write them."""

import re
from collections.abc import Iterable
from contextlib import suppress
from datetime import date
from typing import Literal

_MONTHS = "january february march april may june july august september october november december"
_TIME_OF_DAY = re.compile(r"(?i)(?:,? +|T)\d\d?:\d\d.*")
Order = Literal["day first", "month first"]


def order_of(column: Iterable[str]) -> Order | None:
    """Return the order that a column's dates show, as 15/01/2020 does, unless they show both."""
    shown: set[Order] = set()
    for text in column:
        if numbers := re.match(r"(\d\d?)[-/. ]+(\d\d?)[-/. ]+\d{4}", text):
            first, second = map(int, numbers.groups())
            if max(first, second) > 12 and read_date(text):
                shown.add("day first" if first > second else "month first")
    return shown.pop() if len(shown) == 1 else None


def read_date(text: str, order: Order | None = None) -> str | None:
    """Return YYYY-MM-DD, YYYY-MM or YYYY, or None unless the text has exactly one meaning.

    15/01/2020 and 01/15/2020 are both 15 January, but 02/01/2020 could be in either month.
    `order` settles that.
    """
    text = _TIME_OF_DAY.sub("", text)
    if re.fullmatch(r"(?a)\d{4}(?:-(?:0[1-9]|1[0-2]))?", text):
        return text
    text = re.sub(r"^(\d{4})(\d\d)(\d\d)$", r"\1-\2-\3", text.lower())
    words = re.findall(r"[^-/.,\s]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text))
    if len(words) != 3:
        return None
    if len(words[0]) == 4 and words[0].isdecimal():
        readings = [words]
    else:
        day_first, month_first = [words[2], words[1], words[0]], [words[2], words[0], words[1]]
        readings = [day_first, month_first]
        if order and words[0].isdecimal() and words[1].isdecimal():
            readings = [day_first if order == "day first" else month_first]
    meanings = set()
    for year, month, day in readings:
        with suppress(ValueError, OverflowError):
            if len(year) == 4:
                meanings.add(date(int(year), _month_number(month), int(day)))
    return str(meanings.pop()) if len(meanings) == 1 else None


def _month_number(word: str) -> int:
    for number, name in enumerate(_MONTHS.split(), 1):
        if len(word) >= 3 and name.startswith(word):
            return number
    return int(word)
