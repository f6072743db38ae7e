"""When the browser that an agent names is so old that only crawlers still use its name."""

import re
from bisect import bisect_right
from functools import lru_cache

NEVER = "9999-99"
# Some versions of each browser, with the year in which they came out. The versions between them
# came at an even pace, and later ones are taken to keep the last pace.
_RELEASES = {
    "Chrome": ((0, 2008.7), (6, 2010.7), (24, 2013.0), (94, 2021.7), (132, 2025.0)),
    "Firefox": ((0, 2002.7), (3, 2008.5), (4, 2011.2), (57, 2017.9), (72, 2020.0), (134, 2025.0)),
    "Safari": ((1, 2003.5), (4, 2009.4), (7, 2013.8), (19, 2025.7), (26, 2025.7), (27, 2026.7)),
    "WebKit": (
        (85, 2003.5),
        (412, 2005.3),
        (522, 2007.5),
        (534, 2011.5),
        (538, 2014.8),
        (605, 2018.3),
    ),
    # Version 12 stands for the end of support in June 2022.
    "MSIE": ((1, 1995.6), (6, 2001.6), (7, 2006.8), (9, 2011.2), (11, 2013.8), (12, 2022.5)),
}
_TRIDENT_BEHIND = 4  # Trident 7 is Internet Explorer 11, whichever version that pretends to be.
_PRESTO_REPLACED = 2013.5  # Opera moved to Chrome's engine then.
_ANDROID_REPLACED = 2013.8  # So did Android's own browser.
# Browsers that are still made, and name a long-replaced one in their agent.
_STILL_MADE = ("Opera Mini/", "Goanna/", "SeaMonkey/", "KAIOS/", "KaiOS/", "Kindle/")
# The first that matches decides, as Chrome's agent also names Safari.
_VERSIONS = (
    ("Chrome", re.compile(r"(?:Chrome|CriOS)/([0-9]{1,4})\b")),
    ("Firefox", re.compile(r"Firefox/([0-9]{1,4})\b")),
    ("Trident", re.compile(r"Trident/([4-7])\b")),
    ("MSIE", re.compile(r"MSIE ([0-9]{1,2})\b")),
    ("Safari", re.compile(r"Version/([0-9]{1,2})\b[^()]{0,40}Safari/")),
    # The oldest Safari gives no version, and nor does Safari inside an app. But its engine's number
    # rose until it stopped at 605. Chrome's engine has stopped at 537.36.
    ("WebKit", re.compile(r"\((?:Macintosh|iP).*AppleWebKit/(?!537\.36)([1-5]?\d\d|60[0-4])\b")),
)


def outdated_from(agent: str, years: int) -> str:
    """Return the first month in which the browser is outdated, or NEVER for an unknown browser."""
    if (replaced := _year_replaced(agent)) is None:
        return NEVER
    year, months = divmod(int(12 * replaced) + 12 * years, 12)
    return f"{year:04}-{months + 1:02}" if year < 9999 else NEVER


def _year_replaced(agent: str) -> float | None:
    """Return a year with its fraction, such as 2013.5."""
    if any(map(agent.__contains__, _STILL_MADE)):
        return None
    for name, pattern in _VERSIONS:
        if not (match := pattern.search(agent)):
            continue
        if name == "Safari" and "Android" in agent:
            return _ANDROID_REPLACED
        if name == "Trident":
            return _year_released("MSIE", int(match[1]) + _TRIDENT_BEHIND + 1)
        return _year_released(name, int(match[1]) + 1)
    return _PRESTO_REPLACED if agent.startswith("Opera/") else None


@lru_cache(maxsize=1 << 10)
def _year_released(name: str, version: int) -> float:
    known = _RELEASES[name]
    after = min(bisect_right(known, (version, 9999)), len(known) - 1)
    (old, old_year), (new, new_year) = known[after - 1], known[after]
    return old_year + (new_year - old_year) * (version - old) / (new - old)
