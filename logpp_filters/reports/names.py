"""Names that strangers chose, made fit for people to look at."""

import re

from logpp_filters.streams.errors import printable


def legible(name: str, limit: int) -> str:
    """Spell out what cannot be seen or would steer the display, and cut at `limit` characters."""
    text = re.sub("^ | $", r"\\x20", printable(name[: limit + 1]))
    return text if len(text) <= limit else text[: limit - 1] + "…"
