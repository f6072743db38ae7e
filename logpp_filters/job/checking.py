"""Running `check`, and its part for analyzed/ and distribute/."""

import os
import re
from collections import Counter
from collections.abc import Iterator
from filecmp import cmp
from functools import partial
from tempfile import TemporaryDirectory

from logpp_filters.job import derived
from logpp_filters.job.workers import Workers, locked
from logpp_filters.reports.soundness import Soundness, check_base
from logpp_filters.store.files import File, fault
from logpp_filters.store.settings import Settings
from logpp_filters.store.state import read_ledger
from logpp_filters.streams.errors import plural
from logpp_filters.streams.tasks import Task

_is_bucket = re.compile(r"[-a-z]+\.csv-chunks_[0-9A-F]{2,4}").fullmatch


def check(settings: Settings) -> Soundness:
    """This holds the lock, so that no run changes what it reads, and changes nothing itself."""
    if not read_ledger():
        return Soundness(True, ["nothing has been counted yet"])
    with locked(to_read=True) as locks, TemporaryDirectory() as scratch:
        workers = Workers(settings.jobs, locks)
        return check_base(workers, _derived_files(), _bucket_tasks(scratch, settings, workers))


def _derived_files() -> Iterator[tuple[File, str]]:
    made = derived.made()
    for directory, stage in (("analyzed", "analyze"), ("distribute", "distribute")):
        if derived.is_finished(directory) and os.path.isdir(directory):
            for file in made[directory].get("files", []):
                yield file, f"logpp {stage} writes it again"


def _bucket_tasks(scratch: str, settings: Settings, workers: Workers) -> Iterator[Task[list[str]]]:
    """Buckets are too many for a checksum each, so they are made again and compared."""
    analyzed: list[File] = derived.made().get("analyzed", {}).get("files", [])
    is_there = derived.is_finished("distribute") and os.path.isdir("distribute")
    if is_there and not any(map(fault, analyzed)):
        derived.write_public(settings, workers, scratch, scratch)
        yield Task(partial(_compare_buckets, scratch))


def _compare_buckets(scratch: str, _directory: str) -> list[str]:
    made, there = (set(filter(_is_bucket, os.listdir(top))) for top in (scratch, "distribute"))
    faults = dict.fromkeys(made - there, "missing")
    for name in made & there:
        if not cmp(f"{scratch}/{name}", f"distribute/{name}", shallow=False):
            faults[name] = "changed"
    faults |= dict.fromkeys(there - made, "not written by logpp")
    lines = []
    for cause, count in Counter(faults.values()).items():
        first = min(own for own in faults if faults[own] == cause)
        others = f" and {plural(count - 1, 'other bucket')}" if count > 1 else ""
        lines.append(f"distribute/{first}{others}: {cause}; logpp distribute mends that")
    return lines
