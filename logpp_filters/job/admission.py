"""Taking what was read into the book, and judging which lines count. This writes nothing."""

import os
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field

from logpp_filters.job.rebuilding import takes_new_events
from logpp_filters.job.supply import Supply
from logpp_filters.store.events.balance import IsInProcessed
from logpp_filters.store.events.reading import Reading
from logpp_filters.store.files import fault
from logpp_filters.store.identity.entering import Register, give_name
from logpp_filters.store.identity.judging import Verdict
from logpp_filters.store.identity.matching import Choice
from logpp_filters.store.identity.rule import Reason
from logpp_filters.store.identity.versions import Succession
from logpp_filters.store.ledger.book import Book, LogFile
from logpp_filters.store.legacy.recognition import is_old, recognize
from logpp_filters.store.legacy.repairs import repaired_by
from logpp_filters.store.records import Log, is_current, is_forgotten, listed, name_of, wanted
from logpp_filters.store.settings import FILE, Settings
from logpp_filters.streams.errors import LogppError, plural


class Again(Exception):
    """A log was refused or must be read, so the work starts again from the stored book."""


@dataclass
class Admission:
    """What the readings have done to the book."""

    new: dict[str, Log] = field(default_factory=dict)  # By the name that each was read under.
    changed: list[Log] = field(default_factory=list)  # Known logs that must be judged again.
    seen: list[Log] = field(default_factory=list)  # Known logs whose days may have work to do.
    readings: dict[int, Reading] = field(default_factory=dict)  # By the number of their log.
    earlier: dict[int, Log] = field(default_factory=dict)  # By the number of the later version.
    repairs: list[Log] = field(default_factory=list)
    withdrawn: list[Choice] = field(default_factory=list)  # By a repair or a rewriting.
    emptied: dict[str, Log] = field(default_factory=dict)  # What each file held before.
    notes: list[str] = field(default_factory=list)


def admit(
    book: Book, supply: Supply, settings: Settings, is_in_processed: IsInProcessed, only_known: bool
) -> Admission:
    result, grouping = Admission(), settings.grouping()
    result.seen += recognize(book, list(supply.readings.values()))
    register = Register(book, grouping, (reading["log"] for reading in supply.readings.values()))
    for name, reading in sorted(supply.readings.items()):
        stamp, log = supply.files[name].stamp, register.find(name, reading["log"]["text"])
        if only_known and not log:
            continue
        if not book.knows(name, stamp) and not _is_usable(
            name, reading, log, supply, settings, result
        ):
            continue
        if not reading["text_lines"]:
            result.emptied.update({name: before} if (before := book.log_in(name)) else {})
            book.head["files"][name] = LogFile(stamp=stamp, log=None)
            continue
        if log is None:
            if (twin := register.find(None, reading["log"]["text"])) and twin["lines"]:
                result.notes.append(
                    f"{name}: warning: it has the same text as {name_of(twin)}, which is of "
                    "another source, so both count; withdraw one of the two with logpp forget"
                )
            log = result.new[name] = register.add(reading["log"])
        else:
            log = _known(book, register, name, log, reading, settings, result)
        if give_name(book, log, name, stamp, grouping):
            result.changed.append(log)
        if log["keys"]["file"]["checksum"] == reading["log"]["keys"]["file"]["checksum"]:
            result.readings[log["number"]] = reading
    _link_versions(book, supply, settings, is_in_processed, result)
    return result


def tell_of(result: Admission, verdicts: Sequence[Verdict]) -> list[str]:
    """Return the messages about rejected lines, copies, and repeated lines that still count."""
    new = {log["number"] for log in result.new.values()}
    names = {name for log in result.new.values() for name in log["names"]}
    notes = []
    for log in result.new.values():
        rejections, old = (
            result.readings[log["number"]]["rejections"],
            result.earlier.get(log["number"]),
        )
        is_news = not old or log in result.repairs or log["rejected"] > old["rejected"]
        if rejections and is_news and (wanted(log) or not log["lines"]):
            notes.append(rejections)

    first_versions = (log for log in result.new.values() if log["number"] not in result.earlier)
    if grepped := [g for g in first_versions if result.readings[g["number"]].get("file_names")]:
        notes.append(
            f"{listed(grepped)}: warning: its lines start with a file name, so they count even if "
            "other logs have the same requests; if they do, withdraw it with logpp forget, and "
            "make extracts with grep -h"
        )

    def was_only_cut(verdict: Verdict) -> bool:
        is_ours = verdict.log["number"] in new or not names.isdisjoint(verdict.log["names"])
        return verdict.reason is Reason.PART and is_ours

    if copies := [v for v in verdicts if v.gained and is_current(v.log) and not was_only_cut(v)]:
        lines, reason = sum(verdict.gained for verdict in copies), copies[0].reason
        why = f", as {reason.value}" if reason and len(copies) == 1 else ""
        notes.append(
            f"{listed([v.log for v in copies])}: took {plural(lines, 'line')} for copies{why}"
        )
    if doubts := [verdict for verdict in verdicts if verdict.doubtful and is_current(verdict.log)]:
        notes.append(
            f"{listed([verdict.log for verdict in doubts])}: warning: "
            f"{plural(sum(verdict.doubtful for verdict in doubts), 'line')} stand in other logs "
            f"too and still count; if the logs are of two servers, name those as `sources` in "
            f"{FILE}, and if one log repeats the other, withdraw it with logpp forget"
        )
        for verdict in doubts:
            verdict.log["doubted"] = True
    return notes


def tell_of_emptied(book: Book, result: Admission, held: Collection[int]) -> list[str]:
    notes = []
    for name, log in result.emptied.items():
        if log["number"] not in held and wanted(log) and name not in book.head["told_empty"]:
            book.head["told_empty"].append(name)
            notes.append(
                f"{name}: it is empty now, and what it held stays counted; "
                f"logpp forget BASE {name} withdraws a log"
            )
    return notes


def _is_usable(
    name: str,
    reading: Reading,
    known: Log | None,
    supply: Supply,
    settings: Settings,
    result: Admission,
) -> bool:
    """Say whether a reading may be counted. If not, record in `supply` why it is refused."""
    if reading["damage"] is None or (known and known["salvaged"] and reading["is_log"]):
        return True
    cause = reading["damage"].removeprefix(f"{name}: ")
    if not reading["is_log"]:
        pattern = os.path.basename(name).replace("\\", "\\\\").replace('"', '\\"')
        supply.refuse(name, f'{cause}; if it is no log, put ignore = ["{pattern}"] in {FILE}')
    elif known:
        supply.refuse(name, f"{cause}; its readable lines were counted before", verdict="")
    elif not reading["log"]["lines"]:
        supply.refuse(name, cause)
    elif not settings.salvage:
        supply.refuse(name, f"{cause}; --salvage takes its readable part")
    else:
        result.notes.append(f"{name}: salvaged {plural(reading['text_lines'], 'line')} of {cause}")
    return name in supply.readings


def _known(
    book: Book,
    register: Register,
    name: str,
    log: Log,
    reading: Reading,
    settings: Settings,
    result: Admission,
) -> Log:
    """Take a known log that was read again, and return its record."""
    read, before = reading["log"], book.log_in(name)
    log["salvaged"] = log["salvaged"] and read["salvaged"]
    result.seen.append(log)
    if is_forgotten(log) and before is not log and not log["names"].get(name):
        result.notes.append(
            f"{name}: not counted, as it is {name_of(log)}, which was forgotten; "
            "logpp forget --undo takes that back"
        )
    if log["keys"]["file"]["checksum"] == read["keys"]["file"]["checksum"]:
        if fault(log["keys"]["file"]):
            log["keys"] = {**log["keys"], "file": read["keys"]["file"]}
    elif takes_new_events(book, log, read, settings, result.notes) or (
        is_old(log) and log["days"] == read["days"]
    ):
        result.changed += [log, log := register.read_anew(log, read, settings.budget())]
    return log


def _link_versions(
    book: Book,
    supply: Supply,
    settings: Settings,
    is_in_processed: IsInProcessed,
    result: Admission,
) -> None:
    if not (new := {name: log for name, log in result.new.items() if log["lines"]}):
        return
    held = supply.holders(book)
    succession = Succession(book, held, settings.budget())
    for name, log in new.items():
        try:
            reading = result.readings[log["number"]]
            if not log["separate"] and (
                old := repaired_by(book, log, reading, held, is_in_processed)
            ):
                succession.take_place(old, log)
        except LogppError as undecided:
            supply.refuse(name, str(undecided))
            raise Again from None
    succession.link(list(new.values()))
    result.changed += succession.changed
    result.earlier, result.repairs = succession.earlier, succession.repairs
    result.withdrawn += succession.withdrawn
    result.notes += succession.notes
