"""Taking in the months that LogPPJ wrote. Their files stay, and missing ones are made."""

import errno
import os
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from logpp_filters.store import layout, month_files, schema
from logpp_filters.store.files import File, Move, described
from logpp_filters.store.legacy.importing import LETTERS, from_aggregated, from_kept
from logpp_filters.store.records import ADOPTED, Month, Run
from logpp_filters.store.schema import LEAST_PUBLIC
from logpp_filters.store.state import State
from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.tasks import Runner, Task

_KINDS = schema.kinds_of(LETTERS)


class Adopted(NamedTuple):
    month: Month
    least: int  # The attempts below which a DOI is missing from its runs.
    moves: list[Move]


class _Counted(NamedTuple):
    runs: list[Run]
    least: int
    made: dict[str, File]  # The aggregated files that the month lacked, by kind.
    warning: str | None = None


def adopt_months(
    names: Sequence[str], state: State, runner: Runner, pipe: Callable[..., object]
) -> dict[str, Adopted | LogppError]:
    how = (pipe, state.settings.max_memory, state.settings.budget())
    sizes = map(month_files.processed_size, names)
    tasks = [
        Task(partial(_count, n, *how), size, layout.SCRATCH)
        for n, size in zip(names, sizes, strict=True)
    ]
    results: dict[str, Adopted | LogppError] = {}
    for name, counted in zip(names, runner.run("aggregate", tasks), strict=True):
        if isinstance(counted, LogppError):
            results[name] = counted
            continue
        for path in month_files.output_faults(state.ledger.months.get(name, ADOPTED)):
            if os.path.exists(path):
                warn(f"{path}: warning: this file of LogPPJ's has changed, and is taken as it is")
        if counted.warning:
            warn(counted.warning)
        results[name] = _adopted(name, counted)
    return results


def _adopted(name: str, counted: _Counted) -> Adopted:
    outputs, moves = {}, []
    for kind in _KINDS:
        path = layout.aggregated(name, kind)
        if kind in counted.made:
            outputs[kind], more = month_files.draft_output(path, [counted.made[kind]])
            moves += more
        elif os.path.exists(path):
            outputs[kind] = month_files.output_of(path)
    month = ADOPTED._replace(tables=LETTERS, runs=counted.runs, aggregated=outputs)
    return Adopted(month, counted.least, moves)


def _count(
    name: str, pipe: Callable[..., object], max_memory: int, budget: int, directory: str
) -> _Counted:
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
            runs = from_kept(directory, None, budget, directory, raw_dois=True)
            return _Counted(runs, 1, {k: described(f"{directory}/{k}.csv-chunks") for k in lacking})
    return _Counted(from_aggregated(name, budget, directory), LEAST_PUBLIC, {}, warning)
