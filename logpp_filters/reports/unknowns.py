"""Saying what the months that an earlier logpp or LogPPJ counted cannot tell."""

from collections.abc import Sequence

from logpp_filters.store.counts.snapshot import StoredMonth, month_span
from logpp_filters.streams.errors import LogppError, warn


def with_outcomes(months: Sequence[StoredMonth]) -> list[StoredMonth]:
    return _those(months, [month.has_outcomes for month in months], "failures are unknown")


def with_prefixes(months: Sequence[StoredMonth]) -> list[StoredMonth]:
    return _those(months, [m.has_prefixes for m in months], "the totals of prefixes are unknown")


def tell_of_outcomes(months: Sequence[StoredMonth]) -> None:
    if names := [month.name for month in months if not month.has_outcomes]:
        warn(f"{month_span(names)}: warning: failures are unknown{_advice(names)}")


def tell_of_rare_items(months: Sequence[StoredMonth]) -> None:
    if names := [month.name for month in months if not month.has_every_item]:
        cause = "LogPPJ kept only the DOIs with five attempts or more"
        warn(f"{month_span(names)}: warning: {cause}{_advice(names)}")


def _those(months: Sequence[StoredMonth], known: list[bool], cause: str) -> list[StoredMonth]:
    """Return the months that can answer. If none can, that is an error."""
    names = [month.name for month, can in zip(months, known, strict=True) if not can]
    if names and not any(known):
        raise LogppError(f"{month_span(names)}: {cause}{_advice(names)}")
    if names:
        warn(f"{month_span(names)}: warning: left out, as {cause}{_advice(names)}")
    return [month for month in months if month.name not in names]


def _advice(names: list[str]) -> str:
    return f"; logpp run --rebuild {names[-1]} BASE redoes a month from its logs"
