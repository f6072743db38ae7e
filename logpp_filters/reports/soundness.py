"""`check`: reading every stored file, and saying what is damaged and how to mend it."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import NamedTuple

from logpp_filters.store import layout
from logpp_filters.store.files import File
from logpp_filters.store.ledger.audit import Audit, of_file
from logpp_filters.store.ledger.lag import OLDER, find_lag
from logpp_filters.store.records import months_of
from logpp_filters.store.state import open_view
from logpp_filters.streams.errors import plural
from logpp_filters.streams.tasks import Runner, Task, succeeded


class Soundness(NamedTuple):
    is_sound: bool
    lines: list[str]


def check_base(
    runner: Runner, derived: Iterable[tuple[File, str]], further: Callable[[], list[str]]
) -> Soundness:
    """`derived` are more files to check, each with its remedy. `further` finds more faults."""
    view = open_view()
    if find_lag(view.ledger):  # Its checksums are not those of the files that are there.
        remedy = "put back the logs that were counted since, and logpp run catches up"
        return Soundness(False, [f"{OLDER}; restore a newer ledger/, or {remedy}"])
    audits = [*view.audits(), *(of_file(file, remedy) for file, remedy in derived)]
    tasks = [Task(partial(_faults, audit), audit.size) for audit in audits]
    faults = [fault for of_task in succeeded(runner.run("check", tasks)) for fault in of_task]
    faults += further()
    for month in sorted(months_of(view.book.head.excess)):
        faults.append(
            f"{layout.LEDGER}: {month} has events that should not count; put its logs back, and run"
        )
    if faults:
        return Soundness(False, faults)
    months = view.ledger.months.values()
    events = plural(sum(month.events for month in months), "event")
    caveat = view.old.caveat() if view.old else ""
    return Soundness(True, [f"sound: {plural(len(months), 'month')}, {events}{caveat}"])


def _faults(audit: Audit, _directory: str) -> list[str]:
    return [f"{found.path}: {found.fault}; {found.remedy}" for found in audit.findings()]
