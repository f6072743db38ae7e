"""Messages about the figures that older months lack, as LogPPJ or an earlier logpp counted them.

Each `with_` function returns the months that have some figure, and warns of the others. Each
`tell_of_` function only warns.
"""

from collections.abc import Sequence

from logpp_filters.reports.resolutions import measure_of
from logpp_filters.store.counts.snapshot import StoredMonth, month_span
from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.months import as_range

_REBUILD = "; logpp run --rebuild {} BASE redoes a month from its logs"
_RECOUNT = "; logpp run --recount {} BASE makes them from the files in processed/"


def with_outcomes(months: Sequence[StoredMonth]) -> list[StoredMonth]:
    return _those(months, [month.has_outcomes for month in months], "failures are unknown")


def with_prefixes(months: Sequence[StoredMonth]) -> list[StoredMonth]:
    return _those(months, [m.has_prefixes for m in months], "the totals of prefixes are unknown")


def with_sources(months: Sequence[StoredMonth], what: str) -> list[StoredMonth]:
    known = [month.has_sources for month in months]
    return _those(months, known, f"the counts by {what} are unknown", _RECOUNT)


def with_clients(months: Sequence[StoredMonth]) -> list[StoredMonth]:
    return _those(months, [m.has_clients and m.has_sources for m in months], "clients are unknown")


def tell_of_outcomes(months: Sequence[StoredMonth]) -> None:
    if names := [month.name for month in months if not month.has_outcomes]:
        warn(f"{month_span(names)}: warning: failures are unknown{_advice(names)}")


def tell_of_measures(months: Sequence[StoredMonth]) -> None:
    for measure, lacked in (("attempts", "failures"), ("successes", "clients")):
        if names := [month.name for month in months if measure_of(month) == measure]:
            cause = f"{lacked} are unknown, so all {measure} stand for resolutions"
            warn(f"{month_span(names)}: warning: {cause}{_advice(names)}")


def tell_of_rare_items(months: Sequence[StoredMonth]) -> None:
    if names := [month.name for month in months if not month.has_every_item]:
        cause = "LogPPJ kept only the DOIs with five attempts or more"
        warn(f"{month_span(names)}: warning: {cause}{_advice(names)}")


def _those(
    months: Sequence[StoredMonth], known: list[bool], cause: str, advice: str = _REBUILD
) -> list[StoredMonth]:
    """Return the months that can answer. If none can, that is an error."""
    names = [month.name for month, can in zip(months, known, strict=True) if not can]
    if names and not any(known):
        raise LogppError(f"{month_span(names)}: {cause}{_advice(names, advice)}")
    if names:
        warn(f"{month_span(names)}: warning: left out, as {cause}{_advice(names, advice)}")
    return [month for month in months if month.name not in names]


def _advice(names: list[str], advice: str = _REBUILD) -> str:
    return advice.format(as_range(names))
