"""Taking in the months that LogPPJ wrote. Their files stay, and missing ones are made."""

import errno
import os
from functools import partial
from typing import NamedTuple

from logpp_filters.job.pipes import pipe
from logpp_filters.job.workers import Task
from logpp_filters.store import layout, schema
from logpp_filters.store.counts import outputs
from logpp_filters.store.files import File, Move, described
from logpp_filters.store.ledger.commits import Ledger, month_files
from logpp_filters.store.legacy.importing import LETTERS, from_aggregated, from_kept
from logpp_filters.store.records import Month, Run, blank_month
from logpp_filters.store.schema import LEAST_PUBLIC
from logpp_filters.streams.errors import LogppError

_KINDS = schema.kinds_of(LETTERS)


class Adopted(NamedTuple):
    runs: list[Run]
    least: int  # The attempts below which a DOI is missing from them.
    made: dict[str, File]  # The aggregated files that the month lacked, by kind.
    warning: str | None = None


def waiting(ledger: Ledger) -> list[str]:
    """Return LogPPJ's months that are not in the store as they are on the disk."""
    names = []
    for name in sorted(layout.months_on_disk()):
        month = ledger.months.get(name)
        if not month or (month["adopted"] and (outputs.is_stale(name, month) or _changed(month))):
            names.append(name)
    return names


def adoption(name: str, max_memory: int, budget: int) -> Task[Adopted]:
    path = layout.processed(name)
    size = os.path.getsize(path) if os.path.exists(path) else 1
    return Task(partial(_adopt, name, max_memory, budget), size)


def adopted_month(name: str, adopted: Adopted) -> tuple[Month, list[Move]]:
    month, moves = blank_month(adopted=True), []
    month["tables"] = LETTERS
    month["runs"] = adopted.runs
    for kind in _KINDS:
        if kind in adopted.made:
            path = layout.aggregated(name, kind)
            month["aggregated"][kind], more = outputs.draft_output(path, [adopted.made[kind]])
            moves += more
        elif os.path.exists(layout.aggregated(name, kind)):
            month["aggregated"][kind] = outputs.output_of(layout.aggregated(name, kind))
    return month, moves


def _changed(month: Month) -> bool:
    is_lost = not month["counts"] or not all(
        os.path.exists(file["path"]) for file in month_files(month)
    )
    return is_lost or any(cause != "missing" for cause in outputs.faults(month).values())


def _adopt(name: str, max_memory: int, budget: int, directory: str) -> Adopted:
    lacking = [kind for kind in _KINDS if not os.path.exists(layout.aggregated(name, kind))]
    warning = None
    if os.path.exists(path := layout.processed(name)):
        try:
            pipe("count_logppj_month", directory, path, str(max_memory))
        except LogppError as failure:
            if lacking or os.strerror(errno.ENOSPC) in str(failure):
                raise
            warning = f"{name}: warning: {failure}; its counts are taken from aggregated/ instead"
        else:
            runs = from_kept(f"{directory}/counts", None, budget, directory, raw_dois=True)
            return Adopted(runs, 1, {k: described(f"{directory}/{k}.csv-chunks") for k in lacking})
    return Adopted(from_aggregated(name, budget, directory), LEAST_PUBLIC, {}, warning)
