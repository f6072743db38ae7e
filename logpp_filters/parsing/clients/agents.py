"""Lists of user agents as people type them, and as COUNTER publishes them."""

import io
import re
import warnings
from collections.abc import Iterator

from logpp_filters.parsing.clients.backtracking import AgentPattern, bounded
from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.lists import Entry, entries
from logpp_filters.streams.sources import Source, source_name

_ADDRESSES = re.compile(
    r"(?>(?:(?:\d+\.){3}\d+|(?:\d+\.){1,3}\*[.*]*|[\da-fA-F]*:[\da-fA-F]*:[\da-fA-F:.]*)"
    r"(?:/\d+)?(?:[-,;\s]+|$))++"
)
# It starts with a name, and has a version or a link, and none of the signs that only patterns have.
_WHOLE_AGENT = r"(?=.*(?:/\d|\(\+))(?!.*\.\*)\w[^\\|^$]*"
_BROWSER = "Mozilla/5.0 (Windows NT 10.0; Win64; x64; rv:126.0) Gecko/20100101 Firefox/126.0"
_TOOLS = {
    "curl": "curl/8.5.0",
    "Wget": "Wget/1.21.4",
    "Python": "python-requests/2.32.3",
    "R": "libcurl/7.81.0 r-curl/5.2.0 httr/1.4.7",
    "Java": "Java/17.0.2",
    "MATLAB": "MATLAB R2023b",
}
# How a JSON file starts. A regular expression may start with [ too, but not in these ways.
_JSON = re.compile(rb'\s*(?:\[\s*(?:\{\s*"|"|\]\s*\Z|\Z)|\{\s*")')
# Valid patterns that seldom mean what their writer meant. Brackets' contents are left out first.
_DOUBTS = {
    r"^(?:\d+\.){3}(?:\d|$)": "is matched against agents; an address stands alone on its line, "
    "in a list of robots",
    r"\s[;|]|\|\s|\s//|,\s|^[-\u2022]\s": "is one pattern, with its spaces and signs; "
    "give one a line, and # before a comment",
    r"(?<!\\)[A-Za-z]\*": "has a * that only repeats a letter; for any text, write .*",
}


def agent_entries(file: Source) -> Iterator[Entry]:
    """Read an entry a line, or a list in JSON."""
    content = io.BytesIO(b"".join(read_blocks(file)))
    content.name = source_name(file)
    if _JSON.match(content.getvalue()):
        return _json_entries(content.name, content.getvalue())
    return entries(content, comment=r"(?:^|(?<!\\)\s)#")


def _json_entries(name: str, content: bytes) -> Iterator[Entry]:
    import json

    try:
        listed = json.loads(content.decode())
    except json.JSONDecodeError as error:
        raise LogppError(f"{name}:{error.lineno}: broken JSON: {error.msg}") from error
    except UnicodeError as error:
        raise LogppError(f"{name}: not UTF-8; save the file as UTF-8") from error
    except (ValueError, RecursionError) as error:
        raise LogppError(f"{name}: broken JSON: it is too deep, or a number is too long") from error
    if not isinstance(listed, list):
        raise LogppError(f'{name}: expected a JSON list such as [{{"pattern": "bot"}}]')
    for number, item in enumerate(listed, 1):
        pattern = item.get("pattern") if isinstance(item, dict) else item
        if not isinstance(pattern, str):
            raise LogppError(f'{name}: entry {number} has no "pattern"')
        yield Entry(f"{name}: entry {number}", pattern)


def warn_of_tools(robots: dict[Entry, AgentPattern]) -> None:
    """COUNTER's general list has tools among its robots, but its Code for data counts them."""
    causes = {
        tool: entry
        for tool, agent in _TOOLS.items()
        for entry in reversed(robots)
        if robots[entry].search(agent)
    }
    if causes:
        next(iter(causes.values())).doubt(
            f"turns a tool into a robot, and the file does so for {', '.join(causes)}; "
            "COUNTER's Code for research data counts tools, so you may want to remove such entries"
        )


def without_denial(entry: Entry) -> Entry:
    """Take the addresses out of a line that was pasted from nginx's or Apache's settings."""
    match = re.fullmatch(r"(?i)(?:deny(?:\s+from)?|require\s+not\s+ip)\s+(.+)", entry.text)
    return entry._replace(text=match[1]) if match and _ADDRESSES.fullmatch(match[1]) else entry


def is_address(entry: Entry) -> bool:
    return bool(_ADDRESSES.fullmatch(entry.text))


def agent_pattern(entry: Entry) -> AgentPattern:
    """Compile an entry. It also matches as plain text, since users paste whole agents."""
    text = slashed[1] if (slashed := re.fullmatch(r"/(.+)/i", entry.text)) else entry.text
    if _JSON.match(text.encode(errors="replace")):  # It would pass for a class of characters.
        raise LogppError(f"{entry.place}: this is JSON; a file in JSON can hold nothing else")
    if re.match(r"(?i)user-agent:", text):
        raise entry.fault("is a line of a robots.txt or a header; give only the agent's name")
    if re.match(r"(?i)(?:allow|deny|require)\s+(?:from|not|all|ip|[\d.:]{3})\b", text):
        raise entry.fault("is a server's rule that denies no address; give only the addresses")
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
            pattern = bounded(re.compile(f"{text}|{re.escape(text)}", re.IGNORECASE), entry)
    except (re.error, RecursionError, OverflowError) as error:
        if re.fullmatch(_WHOLE_AGENT, text):
            return re.compile(re.escape(text), re.IGNORECASE)
        raise entry.fault(f"is not a regular expression: {error}") from error
    if pattern.search("") and pattern.search("Mozilla/5.0"):
        raise entry.fault("would match every agent")
    if pattern.search(_BROWSER) and re.fullmatch(r"\[[^][]*\]", text):  # A heading, or an app's.
        return re.compile(re.escape(text), re.IGNORECASE)
    if pattern.search(_BROWSER) and pattern.search(_BROWSER.replace("Firefox", "Chrome")):
        entry.doubt("also matches ordinary browsers")
    return pattern
