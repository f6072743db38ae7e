"""The fields that come from an event's address and agent: its place and its robot flags."""

from collections.abc import Collection, Iterator, Sequence
from copy import copy

from logpp_filters.dataone.batches import Batch
from logpp_filters.dataone.index.base import Index
from logpp_filters.dataone.query.tree import EVERYTHING
from logpp_filters.dataone.records import Record, set_place, touch
from logpp_filters.parsing.clients.classifier import Classifier
from logpp_filters.parsing.clients.own_lists import read_own_lists
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.sources import Source


class ClientLookup:
    def __init__(self, geoip: Path | None, robots: Sequence[Source] = ()) -> None:
        self._classifier, self._locate = Classifier(read_own_lists(robots)), None
        if geoip is not None:
            from logpp_filters.dataone.enriching.places import locator

            self._locate = locator(geoip)

    def place(self, record: Record) -> None:
        if self._locate:
            set_place(record, self._locate(record.ipAddress or ""))

    def flag(self, record: Record) -> None:
        """Set a read's robot flags. In DataONE, unlike COUNTER, a blank agent is not a robot."""
        if record.event == "read":
            agent, address = record.userAgent or "", record.ipAddress or ""
            client = self._classifier.client(agent, address, record.dateLogged)
            record.inFullRobotList = client in ("tool", "ai", "robot")
            record.inPartialRobotList = client in ("ai", "robot")


def redo(index: Index, clients: ClientLookup, parts: Collection[str]) -> Iterator[Batch]:
    """Yield the indexed events whose "places" or "robots" would now be different."""
    steps = [
        step
        for part, step in (("places", clients.place), ("robots", clients.flag))
        if part in parts
    ]
    for records in index.scan(EVERYTHING):
        changed = []
        for record in records:
            before = copy(record)
            for step in steps:
                step(record)
            if record != before:
                changed.append(touch(record))
        yield Batch(changed)
