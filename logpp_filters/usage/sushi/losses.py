"""What a report may lack: rejected lines, requests with no agent, and uncounted downloads."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator

from logpp_filters.counts.headed import Events
from logpp_filters.parsing.events import Account
from logpp_filters.streams.errors import LogppError, plural, warn
from logpp_filters.usage.criteria import NO_AGENT, RANGE, REDIRECT
from logpp_filters.usage.users import MONTH

_MANY_REJECTED = 0.01  # As in a base: with more, some lines are in a format that is not set.
_MANY_WITHOUT_AGENT = 0.1  # Some robots send no agent, so a smaller share is normal.
_MONTH_OF_A_LINE = re.compile(rb"(?m)^.{%d}" % MONTH)


class Losses:
    """All but `uncounted` are by month."""

    def __init__(self) -> None:
        self.counted, self.without_agent = Counter[bytes](), Counter[bytes]()
        self._events, self._rejected = Counter[bytes](), Counter[bytes]()
        # The statuses of the ranges and redirects for downloads, by month and dataset.
        self.uncounted = defaultdict[bytes, Counter[bytes]](Counter)

    def watching(self, parsed: Iterable[bytes], account: Account) -> Iterator[bytes]:
        """Pass on events that start with their time. A rejected line gets its neighbours' month."""
        block, seen = b"", 0
        for block in parsed:
            if block[:1].isdigit():  # The header does not.
                self._share_out(block, account.rejected.total() - seen, is_new=True)
                seen = account.rejected.total()
            yield block
        self._share_out(block, account.rejected.total() - seen, is_new=False)

    def _share_out(self, block: bytes, rejected: int, is_new: bool) -> None:
        months = lines_by_month(block)
        if is_new:
            self._events.update(months)
        for month, events in months.items():
            self._rejected[month] += round(rejected * events / months.total())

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

    def warn_of_downloads(self) -> None:
        """Call this once the datasets that have a counted download are out of `uncounted`."""
        if statuses := sorted(sum(self.uncounted.values(), Counter())):
            datasets = plural(len({key[MONTH:] for key in self.uncounted}), "dataset")
            warn(
                f"warning: no download counts for {datasets} whose files were only sent in ranges "
                "or by redirect, as COUNTER takes only 200 and 304; "
                f"--also-status {b','.join(statuses).decode()} counts them"
            )


def lines_by_month(block: bytes) -> Counter[bytes]:
    """Each line starts with its month. A block that starts and ends in one month is all in it."""
    if not block:
        return Counter()
    if block.startswith(block[:MONTH], block.rfind(b"\n", 0, -1) + 1):
        return Counter({block[:MONTH]: block.count(b"\n")})
    return Counter(_MONTH_OF_A_LINE.findall(block))


def doubtful_events(events: Events, block: bytes) -> Iterator[dict[str, bytes]]:
    """Yield the events whose flag may mean a loss."""
    for flag in (NO_AGENT, RANGE, REDIRECT) if events.columns[-1] == "flag" else ():
        end = 0
        while (end := block.find(b"\t%s\n" % flag, end + 1)) > 0:
            cells = [*block[block.rfind(b"\n", 0, end) + 1 : end].split(b"\t"), flag]
            yield dict(zip(events.columns, cells, strict=True))
