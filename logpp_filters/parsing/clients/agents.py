"""Lists of user agents as people type them."""

import re
import warnings
from collections.abc import Iterator, Sequence

from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.lists import Entry, entries
from logpp_filters.streams.sources import Source

_ADDRESSES = re.compile(
    r"(?:(?:(?:\d+\.){3}\d+|(?:\d+\.){1,3}\*[.*]*|[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:.]*)"
    r"(?:/\d+)?(?:[-,;\s]+|$))++"
)
_BROWSER = "Mozilla/5.0 (Windows NT 10.0; Win64; x64; rv:126.0) Gecko/20100101 Firefox/126.0"
# Valid patterns that seldom mean what their writer meant. Brackets' contents are left out first.
_DOUBTS = {
    r"^(?:\d+\.){3}(?:\d|$)": "is matched against agents; an address stands alone on its line, "
    "in a list of robots",
    r"\s[;|]|\|\s|\s//|,\s|^[-\u2022]\s": "is one pattern, with its spaces and signs; "
    "give one a line, and # before a comment",
    r"(?<!\\)[A-Za-z]\*": "has a * that only repeats a letter; for any text, write .*",
}


def agent_entries(files: Sequence[Source]) -> Iterator[Entry]:
    return (entry for file in files for entry in entries(file, comment=r"(?:^|(?<!\\)\s)#"))


def is_address(entry: Entry) -> bool:
    return bool(_ADDRESSES.fullmatch(entry.text))


def agent_pattern(entry: Entry) -> re.Pattern[str]:
    """An agent pasted whole is no pattern for itself, so an entry also matches as plain text."""
    text = slashed[1] if (slashed := re.fullmatch(r"/(.+)/i", entry.text)) else entry.text
    # COUNTER publishes its list as JSON, which would pass for one wide class of characters.
    if re.match(r'\[\s*(?:$|\{\s*"|")', text):
        raise LogppError(f"{entry.place}: this is JSON; give one regular expression a line")
    if re.match(r"(?i)user-agent:", text):
        raise entry.fault("is a line of a robots.txt or a header; give only the agent's name")
    if re.search(r"(?<![\\CF])#\s", text):
        warn(f"warning: {entry.place}: # is part of this pattern; a comment needs a space first")
    if re.fullmatch(r"[-\w./]+(?:, ?[-\w./]+)*,?", text):  # Plain names, as a list.
        text = "|".join(re.findall(r"[^,; ]+", text))
    for sign, cause in _DOUBTS.items():
        if re.search(sign, re.sub(r"\([^()]*\)|\[[^][]*\]", "()", text)):
            entry.doubt(cause)
    if re.search(r"\[:[a-z]+:\]", text):
        raise entry.fault("has a POSIX class, which Python's regular expressions lack")
    try:
        with warnings.catch_warnings(action="ignore"):  # Of what later Pythons may mean by [[.
            re.compile(text)
            pattern = re.compile(f"{text}|{re.escape(text)}", re.IGNORECASE)
    except (re.error, RecursionError, OverflowError) as error:
        raise entry.fault(f"is not a regular expression: {error}") from error
    if pattern.search("") and pattern.search("Mozilla/5.0"):
        raise entry.fault("would match every agent")
    if pattern.search(_BROWSER) and re.fullmatch(r"\[[^][]*\]", text):  # A heading, or an app's.
        return re.compile(re.escape(text), re.IGNORECASE)
    if pattern.search(_BROWSER) and pattern.search(_BROWSER.replace("Firefox", "Chrome")):
        entry.doubt("also matches ordinary browsers")
    return pattern
