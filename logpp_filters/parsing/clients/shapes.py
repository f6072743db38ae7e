"""What an agent's form alone shows: a browser, or a robot that introduces itself."""

import re

# Most browsers start with Mozilla or Opera, and name their engine. The others are listed by name.
_BROWSER = re.compile(
    r"(?i:mozilla|opera)[/ ]\d.*(?:WebKit|Gecko|KHTML|Trident|MSIE|Presto|Opera Mini"
    r"|Firefox/|Chrome/|Safari/|NetFront|[Bb]rowser)"
    r"|(?:Lynx|E?Links|w3m|Dillo|NetSurf|UCWEB|MQQBrowser)[/ ]"
    r"|AppleCoreMedia/"  # Safari plays sound and video under this name.
)
# Makers call their phones anything: Cubot, Motorola, Titan, or the build AP3A.240617.008. Some
# apps describe the phone once more, as Instagram does in `Android (34/14; 420dpi; Google; ...)`.
_IN_BRACKETS = r"(?>[^()]|\([^()]*\))*+"
_DEVICE = re.compile(
    rf"^[^(]*+\((?=[^()]*(?:Android|Tizen|Web0S|Windows Phone))(?![^()]*compatible){_IN_BRACKETS}\)"
    rf"|(?<=Android )\({_IN_BRACKETS}\)"
)
_PROGRAM = re.compile(r"(?i)(?<=; )(?:[-a-z]+/\d[\d.]*|[a-z]*(?:crawl|spider)[a-z]*)(?=[;)])")
_INSIDE_AN_APP = re.compile(r"; wv\)|Mobile/\w+ (?!Safari/)|Electron/")
_CALLS_ITSELF_A_ROBOT = re.compile(r"(?i)bot\b|crawl|spider")
# Crawlers and link previews give their name after "compatible;" or "like Gecko;", or give a URL.
_INTRODUCTION = re.compile(
    r"(?i)compatible; ?+(?!MSIE|Konqueror|U;|Win\d)|like Gecko[;,] ?[^()]+\)"
    r"|https?://|\bwww\.|\+mailto:"
)
_MAILBOX = re.compile(r"\w@[-\w]+\.[a-z]")


def is_browser(agent: str) -> bool:
    return bool(_BROWSER.match(agent))


def is_inside_an_app(agent: str) -> bool:
    return bool(_INSIDE_AN_APP.search(agent))


def without_device(agent: str) -> str:
    """A program's name and version stay, as in `(Linux; Android 8; Pixel 2; Storebot/1.0)`."""
    return _DEVICE.sub(lambda device: f"({' '.join(_PROGRAM.findall(device[0]))})", agent)


def calls_itself_a_robot(agent: str) -> bool:
    return bool(_CALLS_ITSELF_A_ROBOT.search(agent))


def introduces_itself(agent: str) -> bool:
    """A mailbox counts only in a browser's agent. Crossref asks scripts to give theirs."""
    return bool(_INTRODUCTION.search(agent) or (is_browser(agent) and _MAILBOX.search(agent)))
