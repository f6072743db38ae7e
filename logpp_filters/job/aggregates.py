"""`aggregate`: adding each month's new runs to its counts, and writing its files."""

import os
import shutil
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import TypeAlias

from logpp_filters.job import adoption
from logpp_filters.job.workers import Task, Workers, succeeded
from logpp_filters.store import layout, schema
from logpp_filters.store.counts import layers, outputs
from logpp_filters.store.counts.merging import FAN_IN, Merged, Merging, combine, merge, shards
from logpp_filters.store.counts.tables import BLOCK
from logpp_filters.store.files import Damaged, Move
from logpp_filters.store.ledger.commits import Ledger, month_files
from logpp_filters.store.records import Counts, Days, Month, Run, Shard
from logpp_filters.store.settings import Settings
from logpp_filters.streams.errors import LogppError, describe, warn

Merges: TypeAlias = dict[str, dict[bytes, Merged]]  # By month, and by the shard's lowest key.


def merge_during(
    commit: Callable[[], None], size: int, ledger: Ledger, settings: Settings, workers: Workers
) -> Merges:
    """Merge the months' new runs while their commit, which may write `size` bytes, waits for the
    disk. Where the disk has no room for both at once, the merges are left for later."""
    months = {n: m for n, m in ledger.months.items() if m["runs"] and not m["adopted"]}
    size += 2 * sum(file["size"] for month in months.values() for file in month_files(month))
    if size > shutil.disk_usage(".").free:
        months = {}
    return _merges(months, settings, workers, {}, commit)


def aggregate(
    ledger: Ledger, settings: Settings, workers: Workers, ready: Merges | None = None
) -> bool:
    """Commit every month that can be. Say why of the others, and return whether there are none."""
    budget = settings.budget()
    failed: dict[str, Exception] = {}
    months, moves = _stale_months(ledger), {name: list[Move]() for name in ledger.months}
    least = dict.fromkeys(months, 1)
    names = adoption.waiting(ledger)
    tasks = [adoption.adoption(name, settings.max_memory, budget) for name in names]
    for name, adopted in zip(names, workers.run("aggregate", tasks), strict=True):
        if isinstance(adopted, LogppError):
            failed[name] = adopted
            continue
        for path in outputs.faults(ledger.months[name]) if name in ledger.months else ():
            if os.path.exists(path):
                warn(f"{path}: warning: this file of LogPPJ's has changed, and is taken as it is")
        if adopted.warning:
            warn(adopted.warning)
        months[name], moves[name] = adoption.adopted_month(name, adopted)
        least[name] = adopted.least

    merges, refusals = ready or {}, {}
    if settings.recount:
        from logpp_filters.job.recounting import recounted

        for name, month in recounted(ledger, ledger.months | months, settings, workers).items():
            if isinstance(month, LogppError):
                refusals[name] = month
            else:
                months[name], least[name] = month, 1
                merges.pop(name, None)
    merges |= _merges({n: months[n] for n in months if n not in merges}, settings, workers, failed)
    done: list[Move] = []
    for name, parts in merges.items():
        try:
            done += [*_take(ledger, name, months[name], parts, least[name]), *moves[name]]
        except LogppError as error:
            failed[name] = error
    for name, failure in sorted(failed.items()):
        warn(f"{name}: not aggregated: {describe(failure)}")
    for name, refusal in refusals.items():
        warn(f"{name}: not recounted: {describe(refusal)}")
    if _restamped(ledger) or months.keys() - failed.keys():
        ledger.commit(done)
    layout.discard(layout.SCRATCH, quietly=True)
    layout.discard_drafts()
    return not failed and not refusals


def _merges(
    months: Mapping[str, Month],
    settings: Settings,
    workers: Workers,
    failed: dict[str, Exception],
    meanwhile: Callable[[], None] | None = None,
) -> Merges:
    """A month that cannot be merged goes into `failed`."""
    mergings: dict[str, list[Merging]] = {}
    for name, month in months.items():
        try:
            mergings[name] = shards(name, month["tables"], _inputs(month, workers), workers.width())
        except FileNotFoundError as error:
            failed[name] = Damaged(error.filename, "missing")
        except LogppError as error:
            failed[name] = error
    budget = settings.budget()
    work = [
        Task(partial(merge, m, budget), m.blocks * BLOCK) for ms in mergings.values() for m in ms
    ]
    results = iter(workers.run("aggregate", work, meanwhile=meanwhile))
    merges = {}
    for name, own in mergings.items():
        merged = {task.low: next(results) for task in own}
        try:
            merges[name] = {low: succeeded(result) for low, result in merged.items()}
        except LogppError as error:
            failed[name] = error
    return merges


def _stale_months(ledger: Ledger) -> dict[str, Month]:
    months = {}
    for name, month in ledger.months.items():
        if not month["adopted"] and outputs.is_stale(name, month):
            months[name] = month
            for path, cause in outputs.faults(month).items():
                if cause != "missing":
                    warn(f"{path}: warning: {cause}; it is written again from the ledger")
    return months


def _restamped(ledger: Ledger) -> bool:
    """A copied base has new times. Note them, so that its files are not read on every run."""
    changed = False
    for month in ledger.months.values():
        faulty = outputs.faults(month)
        for output in month["aggregated"].values():
            if output["file"]["path"] not in faulty and outputs.touched(output):
                output["modified"], changed = os.stat(output["file"]["path"]).st_mtime_ns, True
    return changed


def _inputs(month: Month, workers: Workers) -> list[Run]:
    """Return all that adds up to the month's counts, in few enough files to merge at once."""
    _, runs = layers.kept_and_merged(month)
    while len(runs) > FAN_IN:
        by_sign = [[run for run in runs if run["sign"] == sign] for sign in (1, -1)]
        groups = [same[n : n + FAN_IN] for same in by_sign for n in range(0, len(same), FAN_IN)]
        tasks = [Task(partial(combine, g), sum(run["table"]["size"] for run in g)) for g in groups]
        tables = workers.results("aggregate", tasks)
        runs = [Run(table=t, sign=g[0]["sign"]) for t, g in zip(tables, groups, strict=True)]
    old = month["counts"]["shards"] if month["counts"] and not month["afresh"] else []
    return [*(Run(table=shard["table"], sign=1) for shard in old), *runs]


def _take(
    ledger: Ledger, name: str, month: Month, parts: Mapping[bytes, Merged], least: int
) -> list[Move]:
    totals = next(
        part["outputs"]["day-all"] for part in parts.values() if "day-all" in part["outputs"]
    )
    days, moves = layout.day_totals(totals["path"]), []
    if not month["adopted"]:
        _check_totals(name, month, days, list(parts.values()))
        drafted = {}
        for kind in schema.kinds_of(month["tables"]):
            files = [part["outputs"][kind] for part in parts.values() if kind in part["outputs"]]
            drafted[kind], more = outputs.draft_output(layout.aggregated(name, kind), files)
            moves += more
        month["aggregated"] = drafted
    kept = [
        Shard(table=ledger.keep(part["table"], "shard"), low=low.decode("latin-1"))
        for low, part in parts.items()
    ]
    month["counts"] = Counts(
        shards=kept,
        layers=[*map(ledger.keep_run, layers.kept_and_merged(month)[0])],
        tables=month["tables"] + schema.SUMMARIES,
        days=days,
        outcomes=month["outcomes"],
        clients=month["clients"],
        least=least,
    )
    month["days"], month["runs"], month["afresh"] = days, [], False
    ledger.months[name] = month
    return moves


def _check_totals(name: str, month: Month, days: Days, parts: Sequence[Merged]) -> None:
    totals: Counter[str] = Counter()
    for part in parts:
        totals.update(part["totals"])
    for layer in layers.kept_and_merged(month)[0]:
        totals.update(dict.fromkeys(layers.letters(month), layer["layer"]))
    if days != month["days"] or {totals[n] for n in month["tables"]} != {sum(days.values())}:
        raise LogppError(f"its counts are not those that the ledger records; use --rebuild {name}")
