"""Taking in the months that LogPPJ wrote. Their files stay, and missing ones are made."""

import os
from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

from logpp_filters.store import layout, month_files, schema
from logpp_filters.store.legacy.importing import LETTERS, from_aggregated, from_logppj_events
from logpp_filters.store.records import ADOPTED, Month
from logpp_filters.store.state import State
from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.tasks import Runner, Task

_KINDS = schema.kinds_of(LETTERS)


class Adopted(NamedTuple):
    month: Month
    least: int  # The attempts below which a DOI is missing from its runs.
    warning: str | None = None


def adopt_months(
    names: Sequence[str], state: State, runner: Runner
) -> dict[str, Adopted | LogppError]:
    budget = state.settings.budget()
    tasks = [
        Task(partial(_adopted, name, budget), month_files.processed_size(name), layout.SCRATCH)
        for name in names
    ]
    results = dict(zip(names, runner.run("aggregate", tasks), strict=True))
    for name, adopted in results.items():
        if isinstance(adopted, LogppError):
            continue
        for path in month_files.output_faults(state.ledger.months.get(name, ADOPTED)):
            if os.path.exists(path):
                warn(f"{path}: warning: this file of LogPPJ's has changed, and is taken as it is")
        if adopted.warning:
            warn(adopted.warning)
    return results


def _adopted(name: str, budget: int, directory: str) -> Adopted:
    paths = {kind: layout.aggregated(name, kind) for kind in _KINDS}
    outputs = {kind: month_files.output_of(p) for kind, p in paths.items() if os.path.exists(p)}
    month, warning = ADOPTED._replace(aggregated=outputs), None
    if os.path.exists(path := layout.processed(name)):
        try:
            _, runs = from_logppj_events(path, budget, directory)
            return Adopted(month._replace(tables=schema.every_letter(), runs=runs), 1)
        except LogppError as failure:
            if len(outputs) < len(paths):
                raise
            warning = f"{name}: warning: {failure}; its counts are taken from aggregated/ instead"
    runs = from_aggregated(name, budget, directory)
    return Adopted(month._replace(tables=LETTERS, runs=runs), schema.LEAST_PUBLIC, warning)
