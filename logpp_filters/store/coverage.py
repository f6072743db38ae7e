"""Which days the logs cover: empty and thin days, the gaps of a source, and late sources.

Days are in UTC. reports/completeness.py concludes from these whether a month is complete.
"""

from bisect import bisect_left
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence, Set
from datetime import date, timedelta
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from logpp_filters.store.ledger.book import Book
from logpp_filters.store.linesets import size_of
from logpp_filters.store.records import Days, Log, is_current, total_days
from logpp_filters.store.settings import FILE, Settings
from logpp_filters.streams.errors import plural
from logpp_filters.streams.months import days_in, month_after, today

WHOLE_BASE = ""  # The one source of a base that names no sources.
# Traffic varies, but not tenfold. So a day with under a tenth of the usual events lacks a log, and
# so does a silence that is ten times the usual one, or in which ten events were to be expected.
_TENFOLD = 10
_NEAR = 15  # The days with events, on each side of a silence, that show what is usual there.
_DAY = 24 * 60  # In minutes.
_SHORTEST_DAY = 23 * 60  # The local day on which summer time starts.


class Span(NamedTuple):
    """A stretch of time, in minutes. `start // _DAY` is the ordinal of its first day."""

    start: int
    end: int


class Pace:
    """How busy a source or a base is around each day. A quiet site's silence is no loss."""

    def __init__(self, days: Days) -> None:
        self._events = {_ordinal(day): events for day, events in days.items()}
        self._days = sorted(self._events)

    def misses(self, day: str, end: str) -> bool:
        """Say whether a day without events is a loss. A silence that still lasts is measured up to
        the day `end`. The day must not lie before the first event."""
        after = bisect_left(self._days, _ordinal(day))
        resumed = self._days[after] if after < len(self._days) else _ordinal(end) + 1
        return self.expects_events(_ordinal(day), resumed - self._days[after - 1] - 1)

    def expects_events(self, ordinal: int, days: float) -> bool:
        """Say whether so many days, about that time, are too long to pass without any event."""
        after = bisect_left(self._days, ordinal)
        near = self._days[max(0, after - _NEAR) : after + _NEAR]
        usual_events = median(self._events[day] for day in near)
        usual_step = median([later - earlier for earlier, later in pairwise(near)] or [1])
        return days * usual_events / usual_step >= _TENFOLD


def empty_and_thin_days(month: str, days: Days) -> tuple[list[str], list[str]]:
    """Return a month's days with no events, and those with very few.

    A thin day's log is probably missing, and its events come from the logs of the days around it.
    """
    every = (f"{month}-{number + 1:02}" for number in range(days_in(month)))
    empty = [day for day in every if day not in days]
    usual = median(days.values() or [0])
    return empty, sorted(day for day, events in days.items() if _TENFOLD * events < usual)


def lost_and_thin_days(month: str, days_of: Callable[[str], Days]) -> tuple[list[str], list[str]]:
    """Like empty_and_thin_days, but leave out the empty days that are usual on a quiet site.

    `days_of` gives any month's events. Only a day between two events can be merely quiet.
    """
    empty, thin = empty_and_thin_days(month, days_of(month))
    if not empty or not days_of(month):
        return empty, thin
    around = total_days(days_of(month_after(month, distance)) for distance in (-1, 0, 1))
    first, last, pace = min(around), max(around), Pace(around)
    return [day for day in empty if not first < day < last or pace.misses(day, last)], thin


def by_source(logs: Iterable[Log], settings: Settings) -> dict[str, list[Log]]:
    """Group the logs that have events by today's sources. A log with no source is left out."""
    grouping, grouped = settings.grouping(), defaultdict[str, list[Log]](list)
    for log in filter(is_current, logs):
        source = grouping.source_of_log(log.names) if settings.sources else WHOLE_BASE
        if source is not None and _days(log):
            grouped[source].append(log)
    return dict(grouped)


def events_by_day(logs: Iterable[Log]) -> Days:
    return total_days(map(_days, logs))


def judged_days(logs: Sequence[Log]) -> list[str]:
    """Return the days with events that every source should have sent by now, in order.

    A server west of Greenwich ends its log in the morning of the next UTC day, before the others
    have sent that day. So a day is judged only if a log reaches its noon, or the day after it has
    events.
    """
    reached = {day for log in logs for day in _days(log) if _reaches_noon(log, day)}
    ordinals = {_ordinal(day): day for day in events_by_day(logs)}
    return [day for number, day in ordinals.items() if day in reached or number + 1 in ordinals]


def missed_days(events: Days, judged: Sequence[str]) -> list[str]:
    """Return the judged days, after a source's first, that it has missed altogether."""
    first, pace = min(events), Pace(events)
    silent = (day for day in judged if day > first and day not in events)
    return [day for day in silent if pace.misses(day, judged[-1])]


def days_missed_in_part(logs: Sequence[Log], events: Days) -> Set[str]:
    """Return the days with events that lack hours, as a source has lost a day of another zone.

    A lost daily log leaves a silence of a day or more, between logs that usually follow each other
    closely. A day that has lost under a tenth of its hours to that silence is left out.
    """
    silences, in_order = [], sorted(span for log in logs for span in spans_of(log))
    covered_until = in_order[0].end
    for span in in_order[1:]:
        if span.end > covered_until:
            silences.append(Span(covered_until, max(covered_until, span.start)))
            covered_until = span.end
    lengths = [end - start for start, end in silences]
    pace, days = Pace(events), set[str]()
    for at, (start, end) in enumerate(silences):
        if end - start < _SHORTEST_DAY:
            continue
        others = lengths[max(0, at - _NEAR) : at] + lengths[at + 1 : at + 1 + _NEAR]
        is_unusual = bool(others) and end - start > _TENFOLD * median(others)
        if is_unusual and pace.expects_events(start // _DAY, (end - start) / _DAY):
            for minute, lost in ((start, _DAY - 1 - start % _DAY), (end, end % _DAY)):
                if _TENFOLD * lost > _DAY:
                    days.add(date.fromordinal(minute // _DAY).isoformat())
    return days


def spans_of(log: Log) -> list[Span]:
    """Return the time that a log covers, in order. A day without events splits it."""
    spans: list[Span] = []
    for day in sorted(_days(log)):
        start = _minute(day, log.first_time, otherwise=0)
        end = _minute(day, log.latest_time, otherwise=_DAY - 1)
        if spans and spans[-1].end // _DAY + 1 == start // _DAY:
            start = spans.pop().start
        spans.append(Span(start, end))
    return spans


def ends_before_noon(logs: Sequence[Log], last_day: str) -> bool:
    return not any(_reaches_noon(log, last_day) for log in logs if last_day in _days(log))


def _reaches_noon(log: Log, day: str) -> bool:
    if log.latest_time == day:  # A migrated log has no time of day, so its events tell.
        return 2 * log.days.get(day, 0) >= median(log.days.values())
    return log.latest_time >= f"{day}T12"


def _minute(day: str, time: str, otherwise: int) -> int:
    """Return the minute of `time`. If that is not on the day, take the day's minute `otherwise`."""
    if time.startswith(f"{day}T"):
        return _ordinal(day) * _DAY + int(time[11:13]) * 60 + int(time[14:16])
    return _ordinal(day) * _DAY + otherwise


def _ordinal(day: str) -> int:
    return date.fromisoformat(day).toordinal()


def _days(log: Log) -> Days:
    """Return a log's events by day. Forgotten lines are left out."""
    if size_of(log.forgotten):
        return total_days(piece.days for piece in log.pieces)
    return log.days


def late_sources(logs: Sequence[Log], settings: Settings) -> dict[str, date | None]:
    """Return the sources that are silent for over `late_after` days, and the last day of each."""
    if settings.late_after is None:
        return {}
    now, grouped, late = today(), by_source(logs, settings), {}
    for source in settings.sources or [WHOLE_BASE]:
        days = map(date.fromisoformat, events_by_day(grouped.get(source, ())))
        # A date in the future is from a wrong clock, and would hide the silence until then.
        last = max((day for day in days if day <= now + timedelta(days=1)), default=None)
        is_retired = settings.retired.get(source, date.max) <= now
        if not is_retired and (last is None or (now - last).days > settings.late_after):
            late[source] = last
    return late


def tell_of_late_sources(book: Book, settings: Settings) -> tuple[list[str], list[str]]:
    """Return the late sources, and a warning for each that the book's `told_late` lacks."""
    if settings.late_after is None:
        return [], []
    # Only the latest days are opened, as most runs are idle.
    oldest = date.fromordinal(max(1, today().toordinal() - settings.late_after)).isoformat()
    recent = book.logs_on(day for day in book.every_day() if day >= oldest)
    late, told = list(late_sources(recent, settings)), book.head.told_late
    if set(late) <= set(told):
        return late, []
    return late, [
        f"warning: {silence(source, last)}, and late_after in {FILE} "
        f"allows {plural(settings.late_after, 'day')} of silence"
        for source, last in late_sources(book.every_log(), settings).items()
        if source not in told
    ]


def silence(source: str | None, last_day: date | str | None) -> str:
    return f"{who(source)} has had no events {f'since {last_day}' if last_day else 'yet'}"


def who(source: str | None) -> str:
    return f"the source {source}" if source else "the base"
