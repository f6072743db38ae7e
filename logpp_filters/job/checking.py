"""`check`: reading every stored file, and saying what is damaged and how to mend it."""

import os
from collections import Counter
from collections.abc import Iterator
from contextlib import closing
from functools import partial
from tempfile import TemporaryDirectory
from typing import NamedTuple

from logpp_filters.counts.buckets import bucket_files
from logpp_filters.job import derived
from logpp_filters.job.supervision import locked
from logpp_filters.job.workers import Task, Workers
from logpp_filters.store import layout
from logpp_filters.store.files import File, fault
from logpp_filters.store.ledger import audit
from logpp_filters.store.ledger.audit import Finding
from logpp_filters.store.ledger.lag import OLDER, find_lag
from logpp_filters.store.legacy.migration import read_ledger, view
from logpp_filters.store.settings import Settings
from logpp_filters.streams.errors import plural


class Verdict(NamedTuple):
    sound: bool
    lines: list[str]


def check(settings: Settings) -> Verdict:
    """This holds the lock, so that no run changes what it reads, and changes nothing itself."""
    if not read_ledger():
        return Verdict(True, ["nothing has been counted yet"])
    with (
        locked(to_read=True) as locks,
        closing(Workers(settings.jobs, locks, None)) as workers,
        TemporaryDirectory() as scratch,
    ):
        opened = view(read_ledger())
        if find_lag(opened.ledger):  # Its checksums are not those of the files that are there.
            remedy = "put back the logs that were counted since, and logpp run catches up"
            return Verdict(False, [f"{OLDER}; restore a newer ledger/, or {remedy}"])
        audits = [*opened.audits(), *_derived_audits(), *_bucket_audits(scratch, settings, workers)]
        tasks = [Task(partial(_findings, one), one.size, home=None) for one in audits]
        findings = [found for own in workers.results("check", tasks) for found in own]
    for month in sorted({day[:7] for day in opened.book.head["excess"]}):
        cause = f"{month} has events that should not count"
        findings.append(Finding(layout.LEDGER, cause, "put its logs back, and run"))
    if findings:
        return Verdict(False, [f"{f.path}: {f.fault}; {f.remedy}" for f in findings])
    months = opened.ledger.months.values()
    events = plural(sum(sum(month["days"].values()) for month in months), "event")
    return Verdict(True, [f"sound: {plural(len(months), 'month')}, {events}{opened.caveat()}"])


def _findings(one: audit.Audit, _directory: str) -> list[Finding]:
    return list(one.findings())


def _derived_audits() -> Iterator[audit.Audit]:
    made = derived.made()
    for directory, stage in (("analyzed", "analyze"), ("distribute", "distribute")):
        if derived.is_finished(directory) and os.path.isdir(directory):
            files: list[File] = made[directory].get("files", [])
            yield from (audit.of_file(file, f"logpp {stage} writes it again") for file in files)


def _bucket_audits(scratch: str, settings: Settings, workers: Workers) -> Iterator[audit.Audit]:
    """Buckets are too many for a checksum each, so they are made again and compared."""
    analyzed: list[File] = derived.made().get("analyzed", {}).get("files", [])
    is_there = derived.is_finished("distribute") and os.path.isdir("distribute")
    if is_there and not any(map(fault, analyzed)):
        for name, source in derived.write_public(scratch, settings, workers).items():
            yield audit.Audit(partial(_buckets, name, source), os.path.getsize(source))


def _buckets(name: str, source: str) -> Iterator[Finding]:
    form, digits = derived.BUCKETED[name]
    extra = {own for own in layout.entries("distribute") if own[:-digits] == f"{name}_"}
    faults: dict[str, str] = {}
    for key, blocks in bucket_files(source, digits, form):
        if (own := f"{name}_{key}") not in extra:
            faults[own] = "missing"
            continue
        extra.remove(own)
        with open(f"distribute/{own}", "rb") as file:
            if any(file.read(len(block)) != block for block in blocks) or file.read(1):
                faults[own] = "changed"
    faults |= dict.fromkeys(extra, "not written by logpp")
    for cause, count in Counter(faults.values()).items():
        first = min(own for own in faults if faults[own] == cause)
        others = f" and {plural(count - 1, 'other bucket')}" if count > 1 else ""
        yield Finding(f"distribute/{first}{others}", cause, "logpp distribute mends that")
