"""The two ends of `aggregate`: which months to count, and committing their counts."""

import os
from collections.abc import Iterator

from logpp_filters.job import layout, staging
from logpp_filters.job.ledger import Counts, Ledger, Month, Move, foreign_file, held_logs
from logpp_filters.job.revision import listed_logs
from logpp_filters.streams.errors import LogppError, warn


def stale_months(memory: str) -> Iterator[tuple[str, str, str, str, str]]:
    """Yield (staging directory, who wrote the events, their file, counts to add, memory)."""
    ledger = Ledger.recovered()
    layout.discard_drafts()
    months = {
        name: month for name, month in _stale(ledger).items() if not _obstacle(ledger, name, month)
    }
    tasks = {name: _task(name, month) for name, month in months.items()}
    staging.prepare("month", tasks.values())
    for name in sorted(months, key=lambda name: -sum(months[name]["parts"].values())):
        month = months[name]
        if not staging.finished(tasks[name]):
            writer = "LogPPJ" if month["adopted"] else "logpp"
            events = layout.processed(name) if month["adopted"] or month["parts"] else os.devnull
            earlier = month["carried"] and f"{layout.COUNTS}/{month['carried']['directory']}"
            yield tasks[name], writer, events, earlier or "", memory


def commit_months() -> bool:
    """Commit every month that was counted. Say why of the others, and whether there are none."""
    ledger = Ledger.recovered()
    moves: list[Move] = []
    sound = True
    for name, month in _stale(ledger).items():
        try:
            moves += _take(ledger, name, month)
        except LogppError as failure:
            warn(f"{name}: not aggregated: {failure}")
            sound = False
    if moves:
        ledger.commit(moves)
    staging.prepare("month", [])
    return sound


def is_stale(ledger: Ledger, name: str, month: Month) -> bool:
    lacks_files = not all(os.path.exists(layout.aggregated(name, kind)) for kind in layout.KINDS)
    if month["adopted"]:
        return lacks_files and os.path.exists(layout.processed(name))
    lost = ledger.missing(name, month).difference(month["forgone"])
    return lacks_files or month["stale"] or bool(lost)


def _stale(ledger: Ledger) -> dict[str, Month]:
    months = {name: ledger.month(name) for name in ledger.month_names()}
    return {name: month for name, month in months.items() if is_stale(ledger, name, month)}


def _obstacle(ledger: Ledger, name: str, month: Month) -> str | None:
    if month["adopted"]:
        return None
    if lost := ledger.missing(name, month).difference(month["forgone"]):
        return (
            f"its events from {listed_logs(ledger.logs, lost)} were deleted before they were "
            f"counted; put the logs back and run, or use --rebuild {name} --force"
        )
    return foreign_file(name, month)


def _task(name: str, month: Month) -> str:
    path = layout.processed(name)
    return staging.task_directory(
        "month", name, month, os.path.exists(path) and os.stat(path).st_mtime_ns
    )


def _take(ledger: Ledger, name: str, month: Month) -> list[Move]:
    task = _task(name, month)
    attempt = staging.finished(task)
    if obstacle := _obstacle(ledger, name, month):
        raise LogppError(obstacle)
    if attempt is None or attempt.status:
        raise LogppError(attempt.cause if attempt else "its pipe did not finish")
    kinds = list(layout.KINDS)
    if month["adopted"]:
        kinds = [kind for kind in kinds if not os.path.exists(layout.aggregated(name, kind))]
    else:
        logs = sorted(held_logs(month))
        if layout.day_totals(f"{attempt.directory}/day-all.csv-chunks") != ledger.days(name, logs):
            raise LogppError(
                f"its events are not those that the ledger records; use --rebuild {name}"
            )
        directory = ledger.fresh_name(name)
        staging.reopen(task)
        os.rename(f"{attempt.directory}/counts", f"{layout.COUNTS}/{directory}")
        month["counted"] = Counts(directory=directory, logs=logs)
        month["stale"], month["spare"] = False, None
        ledger.months[name] = month
    targets = {kind: layout.aggregated(name, kind) for kind in kinds}
    return [
        (staging.as_draft(f"{attempt.directory}/{kind}.csv-chunks", target), target)
        for kind, target in targets.items()
    ]
