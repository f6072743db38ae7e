"""A subject's groups and equivalent identities, as a Coordinating Node knows them."""

import time
from collections.abc import Iterable
from functools import cache, lru_cache
from urllib.parse import quote
from xml.etree.ElementTree import Element

from logpp_filters.dataone.remote.credentials import Connection
from logpp_filters.dataone.remote.protocol import Service, text
from logpp_filters.dataone.remote.web import RemoteError
from logpp_filters.dataone.subjects import SYMBOLIC, canonical

_KEPT_SECONDS = 300
_LONGEST_WAIT_SECONDS = 10


class Accounts:
    """Looks up accounts without credentials, as accounts are public. Threads may share it."""

    def __init__(self, url: str, connection: Connection) -> None:
        timeout = min(connection.timeout, _LONGEST_WAIT_SECONDS)
        plain = Connection(ca=connection.ca, timeout=timeout, retries=0)
        self._service = cache(lambda: Service(url, plain, with_token=False))
        self._cached = lru_cache(maxsize=4096)(self._ask)

    def others(self, subjects: Iterable[str]) -> set[str]:
        """Return these subjects' groups and equivalent identities. Raises RemoteError."""
        period = int(time.monotonic() // _KEPT_SECONDS)
        return {other for one in set(subjects) - SYMBOLIC for other in self._cached(one, period)}

    def _ask(self, subject: str, _period: int) -> frozenset[str]:
        usual = canonical(subject)
        for spelling in dict.fromkeys([subject, usual, usual.replace("http:", "https:", 1)]):
            try:
                found = self._service().get(f"accounts/{quote(spelling, safe='')}", "subjectInfo")
                return _reached(usual, found)
            except RemoteError as error:
                if error.name != "NotFound" and error.status != 404:
                    raise
        return frozenset()


def _reached(subject: str, info: Element) -> frozenset[str]:
    """Return a subject with its identities and groups, but not those of a group's other members."""

    def named(parent: Element, *tags: str) -> set[str]:
        return {canonical(item.text or "") for tag in tags for item in parent.iterfind(tag)}

    own, size = {subject}, 0
    while size < (size := len(own)):
        for person in info.iterfind("person"):
            if named(person, "subject") & own:
                own |= named(person, "equivalentIdentity", "isMemberOf") - SYMBOLIC
                own |= {"verifiedUser"} if text(person, "verified") in ("true", "1") else set()
        for group in info.iterfind("group"):
            if named(group, "hasMember") & own:
                own |= named(group, "subject") - SYMBOLIC
    return frozenset(own - {""})
