"""Dates as people and spreadsheets write them."""

import re
from contextlib import suppress
from datetime import date

_MONTHS = "january february march april may june july august september october november december"
_TIME_OF_DAY = re.compile(r"(?i)(?:,? +|T)\d\d?:\d\d.*")


def read_date(text: str) -> str | None:
    """Return YYYY-MM-DD, YYYY-MM or YYYY, or None unless the text has exactly one meaning.

    15/01/2020 and 01/15/2020 are both 15 January, but 02/01/2020 could be in either month.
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
        readings = [[words[2], words[1], words[0]], [words[2], words[0], words[1]]]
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
