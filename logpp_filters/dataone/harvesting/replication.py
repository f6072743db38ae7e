"""Copying events between sites: the list of changes that a site serves, and reading a peer's list.

An index numbers its writes. A site asks a peer for the writes after the last number that it got.
Of two versions of a record the later `dateUpdated` wins, so the order of asking does not matter.
"""

from collections.abc import Iterator
from typing import Any

from logpp_filters.dataone.batches import Batch, Mark, Marks
from logpp_filters.dataone.index.base import Index
from logpp_filters.dataone.query.tree import EVERYTHING
from logpp_filters.dataone.records import Record, checked, fields_of
from logpp_filters.dataone.remote.credentials import Connection
from logpp_filters.dataone.remote.protocol import refusal
from logpp_filters.dataone.remote.web import Client, RemoteError, Reply
from logpp_filters.dataone.times import restamp

ROUTE = "/replication/v1/changes"
_VERSION = 1
_PAGE = 1000
_MAX_REPLY = 256 << 20


def changes_page(index: Index, after: int) -> dict[str, Any]:
    """Return the next page of the feed. The last page says how far each node is harvested."""
    # The marks are read first, so that they cannot be ahead of the records.
    marks = index.marks()
    records, position = index.changes(EVERYTHING, after, _PAGE)
    more = len(records) == _PAGE
    page = {
        "version": _VERSION,
        "records": list(map(fields_of, records)),
        "next": str(position if more else max(0, position - index.unsettled)),
        "more": more,
    }
    if not more:
        # Leave out nodes whose early log was skipped here, or the peer would skip it too.
        page["nodes"] = {n: at for n, at in _of(marks, "node").items() if ("gap", n) not in marks}
        page["subjects"] = _of(marks, "subjects")
    return page


def replicate(url: str, connection: Connection, marks: Marks | None = None) -> Iterator[Batch]:
    """Yield the records of the logpp-serve at `url`. With `marks`, yield only what is new."""
    client = Client(url, connection)
    position, more = (marks or {}).get(("peer", client.url), "0"), True
    while more:
        asked = position
        records, position, more, offered = client.call(
            ROUTE, _page, params={"after": asked}, max_reply=_MAX_REPLY
        )
        if more and int(position) <= int(asked):
            raise RemoteError(f"{client.url}: the peer keeps sending the same page of changes")
        if marks is None:
            yield Batch(records)
        else:
            adopted = (mark for mark in offered if _is_news(mark, marks))
            yield Batch(records, (Mark("peer", client.url, position), *adopted))


def _is_news(mark: Mark, marks: Marks) -> bool:
    own = marks.get((mark.kind, mark.name), "")
    if mark.kind == "subjects":
        return not own  # Subjects that the node gave this site win over a peer's.
    return mark.value > own and ("reset", mark.name) not in marks


def _of(marks: Marks, wanted: str) -> dict[str, str]:
    return {name: value for (kind, name), value in marks.items() if kind == wanted}


def _page(reply: Reply) -> tuple[list[Record], str, bool, list[Mark]]:
    if reply.status != 200:
        raise refusal(reply)
    page = reply.json()
    try:
        if page["version"] != _VERSION:
            raise RemoteError("the peer runs another version of logpp; upgrade logpp")
        offered = [
            *(Mark("node", node, restamp(time)) for node, time in page.get("nodes", {}).items()),
            *(Mark("subjects", node, str(own)) for node, own in page.get("subjects", {}).items()),
        ]
        return list(map(checked, page["records"])), str(int(page["next"])), page["more"], offered
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise RemoteError(f"not a list of changes from logpp-serve: {error}") from error
