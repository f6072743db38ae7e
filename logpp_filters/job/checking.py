"""Running `check`, and its part for analyzed/ and distribute/."""

import os
from collections import Counter
from collections.abc import Iterator
from functools import partial
from tempfile import TemporaryDirectory

from logpp_filters.job import derived
from logpp_filters.job.workers import Workers, locked
from logpp_filters.reports.soundness import Soundness, check_base
from logpp_filters.store.files import File, fault
from logpp_filters.store.settings import Settings
from logpp_filters.store.state import read_ledger
from logpp_filters.streams.errors import plural


def check(settings: Settings) -> Soundness:
    """This holds the lock, so that no run changes what it reads, and changes nothing itself."""
    if not read_ledger():
        return Soundness(True, ["nothing has been counted yet"])
    with locked(to_read=True) as locks:
        workers = Workers(settings.jobs, locks)
        return check_base(workers, _derived_files(), partial(_faults_of_buckets, settings, workers))


def _derived_files() -> Iterator[tuple[File, str]]:
    made = derived.made()
    for directory, stage in (("analyzed", "analyze"), ("distribute", "distribute")):
        if derived.is_finished(directory) and os.path.isdir(directory):
            for file in made[directory].get("files", []):
                yield file, f"logpp {stage} writes it again"


def _faults_of_buckets(settings: Settings, workers: Workers) -> list[str]:
    """Buckets are too many for a checksum each, so they are compared with analyzed/."""
    analyzed: list[File] = derived.made().get("analyzed", {}).get("files", [])
    is_there = derived.is_finished("distribute") and os.path.isdir("distribute")
    if not is_there or any(map(fault, analyzed)):
        return []
    with TemporaryDirectory() as scratch:
        differences = derived.write_public(settings, workers, scratch, dry_run=True)
    faults = dict(line.split("\t") for line in differences)
    lines = []
    for cause, count in Counter(faults.values()).items():
        first = min(own for own in faults if faults[own] == cause)
        others = f" and {plural(count - 1, 'other bucket')}" if count > 1 else ""
        lines.append(f"distribute/{first}{others}: {cause}; logpp distribute mends that")
    return lines
