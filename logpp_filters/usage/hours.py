"""The local day and hour of an event, whose time is in UTC."""

from datetime import datetime, tzinfo

from logpp_filters.usage.users import HOUR


def quarter_hour_of(time: bytes) -> bytes:
    """Round a time down to a quarter of an hour, as every zone's hours start at a quarter.

    cells.h has its twin.
    """
    return b"%s%02d" % (time[:14], int(time[14:16]) // 15 * 15)


def local_time(zone: tzinfo, quarter_hour: bytes) -> datetime | None:
    """Return None if the local time falls outside the years 1 to 9999."""
    try:
        return datetime.fromisoformat(f"{quarter_hour.decode()}Z").astimezone(zone)
    except OverflowError:
        return None


def local_hour(zone: tzinfo, quarter_hour: bytes) -> bytes:
    """Return the local hour as YYYY-MM-DDThh.

    When summer time ends, an hour comes twice. Its second pass has + in place of T.
    """
    time = local_time(zone, quarter_hour)
    return (time.isoformat("+" if time.fold else "T").encode() if time else quarter_hour)[:HOUR]
