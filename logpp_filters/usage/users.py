"""Who made a request, and in which session, as the Code of Practice for Research Data says."""

from itertools import repeat

from logpp_filters.usage.columns import Columns

DOUBLE_CLICK = 30_000  # Milliseconds.
# The longest pause between two ranges of one download. A video player may wait for minutes.
NEXT_RANGE = 3_600_000
NAMES = ("user", "user_cookie", "session_cookie")  # A user is identified by the first that is set.
PERSONAL = ("address", "agent", *NAMES)
MONTH, DAY, HOUR = len("YYYY-MM"), len("YYYY-MM-DD"), len("YYYY-MM-DDThh")
# Dataverse writes :guest for everyone who is not logged in.
NOBODY = frozenset([b"", b"-", b"????", b":guest"])
_BY_SESSION_COOKIE = b"\ns"


def users_of(columns: Columns) -> list[bytes]:
    """Return a key for each event's user. A prefix keeps logins and cookies from colliding."""
    clients = map(b"\t".join, zip(columns["address"], columns["agent"], strict=True))
    if columns.keys().isdisjoint(NAMES):
        return list(clients)
    names = (columns.get(name) or repeat(b"") for name in NAMES)
    return [
        b"\nl" + login
        if login.lower() not in NOBODY
        else b"\nc" + cookie
        if cookie not in NOBODY
        else _BY_SESSION_COOKIE + session
        if session not in NOBODY
        else client
        for client, login, cookie, session in zip(clients, *names, strict=False)
    ]


def sessions_of(times: list[bytes], users: list[bytes]) -> list[bytes]:
    """A session is a user and a clock hour, or a session cookie and a date."""
    return [
        time[: DAY if user.startswith(_BY_SESSION_COOKIE) else HOUR] + user
        for time, user in zip(times, users, strict=True)
    ]
