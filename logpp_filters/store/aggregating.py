"""The merge: adding each month's new runs to its counts, and writing its files in aggregated/."""

import os
from collections import Counter
from collections.abc import Mapping, Sequence
from functools import partial

from logpp_filters.store import layout, month_files, schema
from logpp_filters.store.counts.merging import (
    FAN_IN,
    Merged,
    Merging,
    combine,
    kept_and_merged,
    layered_letters,
    merge_shard,
    shards,
)
from logpp_filters.store.counts.tables import BLOCK
from logpp_filters.store.files import Damaged, Move
from logpp_filters.store.ledger.commits import Commit, Ledger, table_files
from logpp_filters.store.records import Counts, Days, Month, Output, Run, Shard
from logpp_filters.store.settings import Orders
from logpp_filters.store.state import State
from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.tasks import Runner, Task, succeeded


def merge(state: State, orders: Orders, runner: Runner) -> bool:
    """Commit every month that can be. Say why of the others, and return whether there are none."""
    ledger, budget = state.ledger, state.settings.budget()
    months, failed = _stale_months(ledger), dict[str, LogppError]()
    least: dict[str, int] = {}  # For a month that lacks the DOIs with fewer attempts.
    if waiting := [name for name in sorted(state.closed) if _waits_for_adoption(name, ledger)]:
        from logpp_filters.store.legacy.adoption import adopt_months

        for name, adopted in adopt_months(waiting, state, runner).items():
            if isinstance(adopted, LogppError):
                failed[name] = adopted
            else:
                months[name], least[name] = adopted.month, adopted.least
    refusals = {}
    if orders.recount:
        from logpp_filters.store.legacy.recounting import recounted

        for name, month in recounted(state, {**ledger.months, **months}, orders, runner).items():
            if isinstance(month, LogppError):
                refusals[name] = month
            else:
                months[name], least[name] = month, 1

    writer, merged, moves = Commit(ledger), {}, list[Move]()
    for name, parts in _merged_shards(months, budget, runner).items():
        try:
            if isinstance(parts, LogppError):
                raise parts
            merged[name], more = _with_shards(name, months[name], parts, least.get(name, 1), writer)
            moves += more
        except LogppError as error:
            failed[name] = error
    for name, failure in sorted(failed.items()):
        warn(f"{name}: not aggregated: {failure}")
    for name, refusal in refusals.items():
        warn(f"{name}: not recounted: {refusal}")
    every = {name: _with_new_times(month) for name, month in ledger.months.items()} | merged
    if merged or every != ledger.months:
        writer.make(ledger._replace(months=every), moves)
    layout.discard(layout.SCRATCH, quietly=True)
    layout.discard_drafts()
    return not failed and not refusals


def _stale_months(ledger: Ledger) -> dict[str, Month]:
    months = {}
    for name, month in ledger.months.items():
        if not month.adopted and month_files.is_stale(name, month):
            months[name] = month
            for path, cause in month_files.output_faults(month).items():
                if cause != "missing":
                    warn(f"{path}: warning: {cause}; it is written again from the ledger")
    return months


def _waits_for_adoption(name: str, ledger: Ledger) -> bool:
    """Say whether the store lacks a month of LogPPJ's as that is on the disk now."""
    month = ledger.months.get(name)
    if not month or not month.counts or month_files.is_stale(name, month):
        return True
    is_lost = not all(os.path.exists(file["path"]) for file in table_files(month))
    return is_lost or any(cause != "missing" for cause in month_files.output_faults(month).values())


def _with_new_times(month: Month) -> Month:
    """A copied base has new times. Note them, so that its files are not read on every run."""
    faulty, outputs = month_files.output_faults(month), dict(month.aggregated)
    for kind, output in month.aggregated.items():
        if (path := output["file"]["path"]) not in faulty and month_files.touched(output):
            outputs[kind] = Output(file=output["file"], modified=os.stat(path).st_mtime_ns)
    return month._replace(aggregated=outputs)


def _merged_shards(
    months: Mapping[str, Month], budget: int, runner: Runner
) -> dict[str, dict[bytes, Merged] | LogppError]:
    """Return each month's new shards by their lowest keys, or why it cannot be merged."""
    results: dict[str, dict[bytes, Merged] | LogppError] = {}
    mergings: dict[str, list[Merging]] = {}
    for name, month in months.items():
        try:
            mergings[name] = shards(name, month.tables, _inputs(month, runner), runner.width())
        except FileNotFoundError as error:
            results[name] = Damaged(error.filename, "missing")
        except LogppError as error:
            results[name] = error
    tasks = [
        Task(partial(merge_shard, merging, budget), merging.blocks * BLOCK, layout.SCRATCH)
        for of_month in mergings.values()
        for merging in of_month
    ]
    done = iter(runner.run("aggregate", tasks))
    for name, of_month in mergings.items():
        try:
            parts = succeeded([next(done) for _ in of_month])
            results[name] = {
                merging.low: part for merging, part in zip(of_month, parts, strict=True)
            }
        except LogppError as error:
            results[name] = error
    return results


def _inputs(month: Month, runner: Runner) -> list[Run]:
    """Return all that adds up to the month's counts, in few enough files to merge at once."""
    _, runs = kept_and_merged(month)
    while len(runs) > FAN_IN:
        by_sign = [[run for run in runs if run["sign"] == sign] for sign in (1, -1)]
        groups = [same[n : n + FAN_IN] for same in by_sign for n in range(0, len(same), FAN_IN)]
        tasks = [
            Task(
                partial(combine, group), sum(run["table"]["size"] for run in group), layout.SCRATCH
            )
            for group in groups
        ]
        tables = succeeded(runner.run("aggregate", tasks))
        runs = [Run(table=t, sign=g[0]["sign"]) for t, g in zip(tables, groups, strict=True)]
    old = month.counts["shards"] if month.counts and not month.afresh else []
    return [*(Run(table=shard["table"], sign=1) for shard in old), *runs]


def _with_shards(
    name: str, month: Month, parts: Mapping[bytes, Merged], least: int, writer: Commit
) -> tuple[Month, list[Move]]:
    """Return the merged month, and the moves that put its drafted files in aggregated/."""
    totals = next(p["outputs"]["day-all"] for p in parts.values() if "day-all" in p["outputs"])
    days, moves = layout.day_totals(totals["path"]), []
    kinds, outputs = schema.kinds_of(month.tables), {}
    if month.adopted:  # LogPPJ's files stay. Those that it did not leave are made from its events.
        outputs = dict(month.aggregated)
        kinds = [kind for kind in kinds if kind not in outputs and least == 1]
    else:
        _check_totals(name, month, days, list(parts.values()))
    for kind in kinds:
        files = [part["outputs"][kind] for part in parts.values() if kind in part["outputs"]]
        outputs[kind], more = month_files.draft_output(layout.aggregated(name, kind), files)
        moves += more
    counts = Counts(
        shards=[
            Shard(table=writer.keep(part["table"], "shard"), low=low.decode("latin-1"))
            for low, part in parts.items()
        ],
        layers=[writer.keep_run(layer) for layer in kept_and_merged(month)[0]],
        tables=month.tables + schema.SUMMARIES,
        days=days,
        outcomes=month.outcomes,
        clients=month.clients,
        least=least,
    )
    return month._replace(
        counts=counts, aggregated=outputs, days=days, runs=(), afresh=False
    ), moves


def _check_totals(name: str, month: Month, days: Days, parts: Sequence[Merged]) -> None:
    totals: Counter[str] = Counter()
    for part in parts:
        totals.update(part["totals"])
    for layer in kept_and_merged(month)[0]:
        totals.update(dict.fromkeys(layered_letters(month), layer["layer"]))
    if days != month.days or {totals[letter] for letter in month.tables} != {month.events}:
        raise LogppError(f"its counts are not those that the ledger records; use --rebuild {name}")
