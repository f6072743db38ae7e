"""Times: milliseconds since 1970 in calculations, and UTC text of a fixed width in records."""

import re
import time
from datetime import UTC, datetime, timedelta

HOUR = 3_600_000
DAY = 24 * HOUR
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_MILLISECOND = timedelta(milliseconds=1)
_STAMP = re.compile(r"\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d\.\d{3}Z", re.ASCII)


def now() -> int:
    return time.time_ns() // 1_000_000


def midnight() -> int:
    """Return 00:00 UTC today."""
    return now() // DAY * DAY


def millis(text: str) -> int:
    """Read an ISO 8601 date or time. No zone means UTC. Raises ValueError."""
    return from_datetime(datetime.fromisoformat(text))


def from_datetime(moment: datetime) -> int:
    return ((moment if moment.tzinfo else moment.replace(tzinfo=UTC)) - _EPOCH) // _MILLISECOND


def to_datetime(instant: int) -> datetime:
    try:
        return _EPOCH + instant * _MILLISECOND
    except OverflowError as error:
        raise ValueError("the year is out of range") from error


def stamp(instant: int) -> str:
    """Return a time as records hold it, such as 2024-05-01T12:00:00.000Z. It sorts by time."""
    return to_datetime(instant).isoformat(timespec="milliseconds")[:-6] + "Z"


def unstamp(text: str) -> int:
    """Like millis(), but quicker, and only for the form that records hold."""
    return round(datetime.fromisoformat(text).timestamp() * 1000)


def restamp(text: str) -> str:
    """Return any ISO 8601 time in the form that records hold. Raises ValueError."""
    if _STAMP.fullmatch(text):
        datetime.fromisoformat(text)
        return text
    return stamp(millis(text.strip().upper()))


def solr_time(instant: int) -> str:
    """Return the form in Solr's answers, which leaves out a fraction of zero."""
    return stamp(instant).replace(".000Z", "Z")
