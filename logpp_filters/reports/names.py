"""Names that strangers chose, made fit for people to look at."""


def legible(name: str, limit: int) -> str:
    """Spell out what cannot be seen or would steer the display, and cut at `limit` characters."""
    text = name[: limit + 1]
    if not text.isprintable():
        text = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text)
    return text if len(text) <= limit else text[: limit - 1] + "…"
