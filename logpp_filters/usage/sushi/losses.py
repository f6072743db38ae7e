"""What a report may lack: rejected lines, agents, readers' addresses, and downloads."""

import re
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator
from itertools import islice

from logpp_filters.parsing.clients.addresses import address_test, private_networks
from logpp_filters.parsing.events import Account
from logpp_filters.streams.errors import LogppError, plural, warn
from logpp_filters.usage.users import MONTH

_MANY_REJECTED = 0.01  # A larger share is a sign of another format, and not of a few damaged lines.
_MANY_WITHOUT_AGENT = 0.1  # Some robots send no agent, so a smaller share is normal.
_MANY_BEHIND_A_PROXY = 0.1
_SAMPLE = 20  # If so many requests in a row have public addresses, a proxy hides few.
_AGENTS_OF_A_PROXY = 10  # For each address. A site's own computers have fewer than that.
# A web server's event starts with its time, path, status, address and agent.
_WEB_EVENT = re.compile(rb"(?m)^[^\t]*\t/[^\t]*\t[^\t]*\t(?P<address>[^\t]*)\t(?P<agent>[^\t\n]*)")
_MONTH_OF_A_LINE = re.compile(rb"(?m)^.{%d}" % MONTH)


class Losses:
    def __init__(self) -> None:
        # Each of these five counts by month.
        self.counted, self.without_agent = Counter[bytes](), Counter[bytes]()
        self._events, self._rejected = Counter[bytes](), Counter[bytes]()
        self._behind_proxy = Counter[bytes]()
        # The statuses of the ranges and redirects for downloads, by month and dataset.
        self.uncounted = defaultdict[bytes, Counter[bytes]](Counter)

    def watching(self, parsed: Iterator[bytes], account: Account) -> Iterator[bytes]:
        """Pass on a header, and events that start with their time.

        A rejected line is of the month of the event before it, or else of the next event.
        """
        yield next(parsed)
        month, is_private = b"", address_test(private_networks())
        for block in parsed:
            self._events.update(lines_by_month(block, account.events - self._events.total()))
            self._behind_proxy.update(_behind_a_proxy(block, is_private))
            if account.last_block:
                months = _MONTH_OF_A_LINE.findall(block)
                self._rejected.update(
                    months[max(0, n - 1)] for n in account.last_block.events_before()
                )
            # The lines of blocks with no event at all.
            self._rejected[block[:MONTH]] += account.rejected.total() - self._rejected.total()
            month = block[block.rfind(b"\n", 0, -1) + 1 :][:MONTH]
            yield block
        self._rejected[month] += account.rejected.total() - self._rejected.total()

    def notes(self, month: str) -> Iterator[str]:
        """Say what the month has lost. If that is most of it, raise an error."""
        key = month.encode()
        for lost, kept, many, what, advice in (
            (
                *(self._rejected[key], self._events[key], _MANY_REJECTED),
                "the logs' lines could not be read",
                "logpp-parse --strict names the first, and --log-format reads other layouts",
            ),
            (
                *(self.without_agent[key], self.counted[key], _MANY_WITHOUT_AGENT),
                "the requests for items have no agent, and are not counted",
                "log agents, or if they are robots, put the line ^$ in a --robots file",
            ),
        ):
            if lost > many * (lost + kept):
                note = f"{lost / (lost + kept):.0%} of {what}"
                if lost > kept:
                    raise LogppError(f"{month}: {note}, so there is no report; {advice}")
                yield note
        if (hidden := self._behind_proxy[key]) > _MANY_BEHIND_A_PROXY * self._events[key]:
            yield (
                f"{hidden / self._events[key]:.0%} of the requests came through a proxy that gave "
                "no reader's address, so readers with the same browser count as one"
            )

    def warn_of_downloads(self) -> None:
        """The caller has taken the datasets with a counted download out of `uncounted`."""
        if statuses := sorted(sum(self.uncounted.values(), Counter())):
            datasets = plural(len({key[MONTH:] for key in self.uncounted}), "dataset")
            months = b", ".join(sorted({key[:MONTH] for key in self.uncounted})).decode()
            proviso = (
                "" if statuses == [b"206"] else ", if they lead to the files and not to a login"
            )
            warn(
                f"warning: {months}: no download counts for {datasets} whose files were only sent "
                "in ranges or by redirect, as COUNTER takes only 200 and 304; "
                f"--also-status {b','.join(statuses).decode()} counts them{proviso}"
            )


def _behind_a_proxy(block: bytes, is_private: Callable[[str], bool]) -> list[bytes]:
    """Return the month of each event from a private address, if those have many agents each."""

    def is_inside(event: re.Match[bytes]) -> bool:
        return is_private(event["address"].decode("latin-1"))

    if not _WEB_EVENT.match(block):
        return []
    if not any(map(is_inside, islice(_WEB_EVENT.finditer(block), _SAMPLE))):
        return []
    inside = list(filter(is_inside, _WEB_EVENT.finditer(block)))
    addresses, agents = ({event[name] for event in inside} for name in ("address", "agent"))
    if len(agents) <= _AGENTS_OF_A_PROXY * len(addresses):
        return []
    return [event[0][:MONTH] for event in inside]


def lines_by_month(block: bytes, lines: int) -> Counter[bytes]:
    """Each line starts with its month. A block that starts and ends in one month is all in it."""
    if not block:
        return Counter()
    if block.startswith(block[:MONTH], block.rfind(b"\n", 0, -1) + 1):
        return Counter({block[:MONTH]: lines})
    return Counter(_MONTH_OF_A_LINE.findall(block))
