"""Months, as the numbers YYYYMM, and the names of dumps that carry them."""

import re

from logpp_filters.streams.errors import LogppError, UsageError
from logpp_filters.streams.sources import Source, source_name

MONTH = r"[12][0-9]{3}(?:0[1-9]|1[0-2])"
DAY = r"(?:0[1-9]|[12][0-9]|3[01])"


def as_month(value: object) -> int:
    """Return a number or a string of the form YYYYMM as a number, or raise ValueError."""
    if not re.fullmatch(MONTH, str(value)):
        raise ValueError(f"{value!r:.40} is not a month such as 202303")
    return int(str(value))


def following(month: int) -> int:
    return month + (89 if month % 100 == 12 else 1)


def dump_month(dump: Source, given: int | None = None) -> int:
    """Return the month in a dump's name, or else the given one. Refuse an update file."""
    name = source_name(dump)
    last_part = name.rpartition("/")[2].lower()
    if "hathi_upd_" in last_part:
        raise LogppError(f"{name}: an update file lists only what changed; use a hathi_full_ dump")
    if given is not None:
        given = as_month(given)
    match = re.search(rf"hathi_full_({MONTH}){DAY}?(?![0-9])", last_part) or re.search(
        rf"(?<![0-9])({MONTH}){DAY}(?![0-9])", last_part
    )
    if match is None:
        if given is None and dump == "-":
            raise UsageError("a dump on stdin needs logpp-history --month YYYYMM")
        if given is None:
            raise UsageError(
                f"{name}: no month in the name; call it hathi_full_YYYYMMDD.txt.gz, "
                "or give logpp-history --month YYYYMM"
            )
        return given
    if given not in (None, int(match[1])):
        raise UsageError(f"{name}: the name says {match[1]}, but the month given is {given}")
    return int(match[1])
