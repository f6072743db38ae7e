"""The two ends of `process`: which logs to read, and committing what came of them."""

import json
import os
from collections.abc import Iterator, Sequence
from contextlib import suppress

from logpp_filters.job import layout, staging
from logpp_filters.job.arrivals import Arrival, arrivals
from logpp_filters.job.ledger import (
    Failure,
    Ledger,
    Log,
    Month,
    Move,
    Share,
    carried_logs,
    read_record,
    write_record,
)
from logpp_filters.job.revision import Part, Reading, Revision, other_spellings, revise
from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.output import draft_path, write_all

_PLAN = f"{layout.STAGING}/logs.json"
_COPY = 1 << 20


def unread_logs(
    place: str | None, suffix_list: str, salvage: bool, rebuild: Sequence[str], force: bool
) -> Iterator[tuple[str, str, str]]:
    """Yield (staging directory, log, suffix list) for each log to read, the largest first."""
    ledger = Ledger.recovered()
    layout.discard_drafts()
    present = arrivals(place)
    if not present and not ledger.month_names() and not ledger.names:
        warn(f"no logs yet in {place or os.path.abspath(layout.LOGS)}")
    needed = _needed(ledger, present, rebuild)
    rules = suffix_list and (suffix_list, os.path.getmtime(suffix_list))
    tasks = {log: staging.task_directory("log", log, rules) for log in needed}
    staging.prepare("log", tasks.values())
    if tasks or rebuild or ledger.failed:
        os.makedirs(layout.STAGING, exist_ok=True)
        choices = {"salvage": salvage, "rebuild": rebuild, "force": force}
        stamps = {name: arrival.stamp for name, arrival in present.items()}
        write_record(_PLAN, tasks=list(tasks.items()), present=stamps, **choices)
    else:
        layout.discard(_PLAN)
    for log in sorted(needed, key=lambda log: -log.size):
        if not staging.finished(tasks[log]):
            yield tasks[log], log.name, suffix_list


def is_known(ledger: Ledger, log: Arrival) -> bool:
    return log.name in ledger.names and ledger.names[log.name]["stamp"] == log.stamp


def _needed(ledger: Ledger, present: dict[str, Arrival], rebuild: Sequence[str]) -> list[Arrival]:
    """Return the new and changed logs, and the known ones that a month needs again."""
    new = [log for log in present.values() if not is_known(ledger, log)]
    names = (name for log in new for name in (log.name, *other_spellings(log.name, present)))
    replaced = {ledger.names[name]["content"] for name in names if name in ledger.names}
    again: set[str] = set()
    for name in ledger.month_names():
        month = ledger.month(name)
        again |= ledger.wanted[name] if name in rebuild else ledger.missing(name, month)
        if not replaced.isdisjoint(carried_logs(month)):
            again.update(carried_logs(month))  # Counts can be added to, but not taken apart.
    known = {ledger.names[n]["content"]: log for n, log in present.items() if is_known(ledger, log)}
    return new + [log for content, log in known.items() if content in again]


def commit_logs() -> bool:
    """Commit every log whose pipe succeeded. Say why of the others, and whether there are none."""
    plan = read_record(_PLAN)
    if not plan:
        return True
    ledger = Ledger.recovered()
    tasks = {Arrival(*log): task for log, task in plan["tasks"]}
    readings, failed = {}, {}
    for log, task in tasks.items():
        try:
            readings[log.name] = _reading(ledger, log, task, plan["salvage"])
        except LogppError as failure:
            failed[log.name] = str(failure)
    revision = revise(ledger, readings, plan["present"], plan["rebuild"], plan["force"])
    failed.update(revision.refused)
    for message in [*revision.notes, *revision.refused_rebuilds, *failed.values()]:
        warn(message)
    # Logs that were read again may be what a refused one needs the next time.
    spent = [
        task
        for log, task in tasks.items()
        if log.name not in failed and not (failed and is_known(ledger, log))
    ]
    failures = {name: Failure(stamp=plan["present"][name], error=failed[name]) for name in failed}
    if revision.months or (revision.names, failures) != (ledger.names, ledger.failed):
        try:
            moves = _apply(ledger, revision)
        except BaseException:
            layout.discard_drafts()
            raise
        ledger.failed = failures
        ledger.commit(moves)
    for task in spent:
        staging.drop(task)
    layout.discard(_PLAN)
    return not failed and not revision.refused_rebuilds


def _reading(ledger: Ledger, log: Arrival, task: str, salvage: bool) -> Reading:
    """Return what a log's pipe staged. Damage stays staged, so that it is found only once."""
    attempt = staging.finished(task)
    try:
        if attempt is None:
            raise FileNotFoundError
        with open(f"{attempt.directory}/log.json") as file:
            summary = json.load(file)
        with open(f"{attempt.directory}/months.json") as file:
            months = json.load(file)["months"]
        if attempt.status and not summary["damaged"]:
            raise FileNotFoundError
    except FileNotFoundError:
        staging.drop(task)
        cause = attempt.cause if attempt else "its pipe did not finish"
        cause = cause.removeprefix(f"{log.name}: ")
        raise LogppError(f"{log.name}: not counted: {cause}") from None
    notes = attempt.messages
    if attempt.status and summary["content"] not in ledger.logs:
        cause = summary["errors"][0].removeprefix(f"{log.name}: ")
        before = ledger.names.get(log.name)
        if not summary["salvageable"] or not summary["events"]:
            raise LogppError(f"{log.name}: not counted: {cause}")
        if before and ledger.logs[before["content"]]["lines"] > summary["lines"]:
            raise LogppError(f"{log.name}: {cause}; its earlier and longer version stays counted")
        if not salvage:
            raise LogppError(f"{log.name}: not counted: {cause}; --salvage takes its readable part")
        notes = [*notes[:-1], f"{log.name}: salvaged {summary['lines']:,} lines of {cause}"]
    elif attempt.status and not ledger.logs[summary["content"]]["salvaged"]:
        raise LogppError(f"{summary['errors'][0]}; its readable lines were counted before")
    shares = {
        name: Share(
            content=month["content"], days=month["days"], suffix_list=summary["suffix_list"]
        )
        for name, month in months.items()
    }
    facts = Log(
        name=log.name,
        head=summary["head"],
        lines=summary["lines"],
        skipped=summary["skipped"],
        rejected=summary["rejected"],
        salvaged=bool(attempt.status),
        months=shares,
    )
    return Reading(log, summary["content"], facts, attempt.directory, notes)


def _apply(ledger: Ledger, revision: Revision) -> list[Move]:
    """Draft the revision's files, put it in the ledger, and return the moves that it calls for."""
    moves: list[Move] = []
    for name, month in revision.months.items():
        if name in revision.files:
            moves.append(_draft_month(ledger, name, month, revision.files[name]))
        ledger.months[name] = month
        if not month["parts"] and not month["carried"] and not revision.wanted[name]:
            moves += [(None, layout.aggregated(name, kind)) for kind in layout.KINDS]
            del ledger.months[name]
    for content in ledger.logs.keys() - revision.logs.keys():
        moves.append((None, rejects_path(content, ledger.logs[content])))
    for content in revision.logs.keys() - ledger.logs.keys():
        if revision.logs[content]["rejected"]:
            path = rejects_path(content, revision.logs[content])
            staged = f"{revision.available[content].directory}/rejected.gz"
            moves.append((staging.as_draft(staged, path), path))
    ledger.names, ledger.logs = revision.names, revision.logs
    return moves


def rejects_path(content: str, log: Log) -> str:
    name = os.fsencode(os.path.basename(log["name"])).removesuffix(b".gz")[:150]
    return f"rejected/{content[:12]}-{name.decode(errors='ignore')}.gz"


def _draft_month(ledger: Ledger, name: str, month: Month, parts: dict[str, Part]) -> Move:
    path = layout.processed(name)
    month["parts"] = {content: part.size for content, part in parts.items()}
    month["stale"], month["spare"] = True, None
    if not parts:
        return None, path
    draft = draft_path(path)
    os.makedirs("processed", exist_ok=True)
    with open(draft, "wb", buffering=0) as out:
        for part in parts.values():
            _copy(part, out.fileno(), path)
        os.fsync(out.fileno())
    # A clean-up cannot tell that a crash kept this month from being aggregated.
    spare = f"{ledger.fresh_name(name)}.gz"
    with suppress(OSError):
        os.link(draft, f"{layout.COUNTS}/{spare}")
        month["spare"] = spare
    return draft, path


def _copy(part: Part, out: int, name: str) -> None:
    with open(part.path, "rb", buffering=0) as file:
        at, end = part.start, part.start + part.size
        with suppress(OSError, AttributeError):  # The kernel may share the blocks, or refuse.
            while at < end and (done := os.copy_file_range(file.fileno(), out, end - at, at)):
                at += done
        while at < end:
            piece = os.pread(file.fileno(), min(_COPY, end - at), at)
            if not piece:
                raise LogppError(f"{part.path} shrank while it was copied; run again")
            write_all(out, piece, name)
            at += len(piece)
