"""`analyze` and `distribute`: whether they need doing, their pipes, and putting files in place."""

import os
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from filecmp import cmp
from functools import partial
from typing import Any

from xxhash import xxh3_128

from logpp_filters import __version__
from logpp_filters.job.pipes import pipe
from logpp_filters.job.workers import Workers
from logpp_filters.parsing.domain_lists import DOMAIN_LISTS, HOST_LISTS, doubts, read_domain_list
from logpp_filters.parsing.domains import SuffixList
from logpp_filters.reports.completeness import Lacking, lacking_in
from logpp_filters.reports.survey import keep_survey
from logpp_filters.store import layout
from logpp_filters.store.files import described, read_record, write_record
from logpp_filters.store.settings import Settings
from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.formats import Form
from logpp_filters.streams.output import keep_mode, sync, sync_files
from logpp_filters.streams.tasks import Task

RECORD = "ledger/derived.json"
_LISTS = (*DOMAIN_LISTS, *HOST_LISTS)
# The pipes of `analyze`, and the aggregated files that each reads.
_ANALYSES = {
    "daily_domains": "day-domain",
    "monthly_domains": "month-domain",
    "hosts": "month-fulldomain",
    "groups": "grouped-fulldomain",
    "dois": "month-doi",
    "codes": "day-code",
}
# The pipes that pass analyzed/ through the gate, and the largest file that each reads.
_GATES = {
    "public_domains": "day-filtered-domain.csv-chunks",
    "public_hosts": "month-filtered-fulldomain.csv-chunks",
    "public_dois": "month-doi.csv-chunks",
}
# The files that are then split into buckets: their form, and by how many digits.
BUCKETED: dict[str, tuple[Form, int]] = {
    "month-doi.csv-chunks": ("chunks", 4),
    "month-filtered-fulldomain.csv-chunks": ("chunks", 3),
    "day-filtered-domain.csv-chunks": ("chunks", 2),
    "filtered-grouped-fulldomain.csv-chunks": ("groups", 2),
    "fulldomain-domain.csv-chunks": ("groups", 2),
}
_WORTH_PARTS, _FEW_BUCKETS = 1 << 18, 4096
_MOST_PARTS = 8  # Each reads the whole file, and they take turns at the one directory.
_DRAFT = ".new.draft"


def analyze(settings: Settings, workers: Workers, if_changed: bool = False) -> None:
    def make(draft: str) -> None:
        _check_lists(settings.suffix_list)
        sizes = {name: os.path.getsize(name) for name in _files("aggregated")}
        tasks = [
            _pipe_task(
                [function, draft],
                sum(size for name, size in sizes.items() if name.endswith(f"-{kind}.csv-chunks")),
                settings.suffix_list,
            )
            for function, kind in _ANALYSES.items()
        ]
        _run("analyze", tasks, workers)
        base = "." if os.path.exists(layout.LEDGER) else ""
        _run("analyze", [_pipe_task(["report", draft, base])], workers)

    if os.path.exists(layout.LEDGER):
        keep_survey(settings)
    _derive("analyzed", analysis_inputs(settings), make, if_changed)


def distribute(settings: Settings, workers: Workers, if_changed: bool = False) -> None:
    def make(draft: str) -> None:
        tasks = []
        for name, source in write_public(draft, settings, workers).items():
            form, digits = BUCKETED[name]
            size = os.path.getsize(source)
            is_large = 16**digits > _FEW_BUCKETS and size > _WORTH_PARTS
            parts = min(workers.jobs, _MOST_PARTS) if is_large else 1
            for part in (f"{number}/{parts}" for number in range(1, parts + 1)):
                words = ("buckets", "distribute", form, str(digits), part, name, source)
                tasks.append(_pipe_task(words, size // parts))
        _run("distribute", tasks, workers)

    if not os.path.exists("analyzed/month-doi.csv-chunks"):
        raise LogppError("nothing is analyzed yet; run logpp analyze first")
    _derive("distribute", _distribution_inputs(), make, if_changed)


def write_public(directory: str, settings: Settings, workers: Workers) -> dict[str, str]:
    """Write what may be published of analyzed/. Return the path of each file of BUCKETED."""
    tasks = [
        _pipe_task([function, directory], os.path.getsize(f"analyzed/{name}"), settings.suffix_list)
        for function, name in _GATES.items()
    ]
    _run("distribute", tasks, workers)
    return {
        name.removeprefix("."): f"{directory}/{name}"
        for name in os.listdir(directory)
        if name.removeprefix(".") in BUCKETED
    }


def _distribution_inputs() -> str:
    return _fingerprint(_files("analyzed"), _LISTS)


def analysis_inputs(settings: Settings) -> str:
    """The report also depends on settings, on the ledger's counts, and on what the months lack."""
    months = (record := read_record(layout.LEDGER)).get("months", {}).values()
    counts = [
        [s["table"]["checksum"] for s in m["counts"]["shards"]] for m in months if m.get("counts")
    ]
    paths = [*_files("aggregated"), settings.suffix_list or ""]
    lacking = lacking_in("") if record else Lacking()
    page = (settings.title, settings.items, [month.get("dataset_events") for month in months])
    return _fingerprint(paths, _LISTS, ascii((counts, sorted(lacking.months), lacking.gaps, page)))


def made() -> dict[str, Any]:
    """Return, for each directory, fingerprints of its inputs and of itself, and its checksums."""
    with suppress(LogppError):  # Without it, the work is only done again.
        return {name: own for name, own in read_record(RECORD).items() if isinstance(own, dict)}
    return {}


def is_finished(directory: str) -> bool:
    """Say whether a directory was made, to the end, from the one before it as that is now."""
    entry = made().get(directory, {})
    if directory == "distribute" and entry.get("inputs") != _distribution_inputs():
        return False
    return "outputs" in entry


def _derive(directory: str, inputs: str, make: Callable[[str], None], if_changed: bool) -> None:
    record = made()
    entry = record.get(directory, {})
    if if_changed and entry.get("inputs") == inputs and entry.get("outputs") == _outputs(directory):
        return
    layout.discard_drafts()
    os.makedirs(draft := f"{directory}/{_DRAFT}")
    try:
        make(draft)
        write_record(RECORD, record | {directory: {}})
        files = _put_in_place(draft, directory)
    finally:
        layout.discard(draft, quietly=True)
    entry = {"inputs": inputs, "outputs": _outputs(directory), "files": list(map(described, files))}
    write_record(RECORD, record | {directory: entry})


def _pipe_task(
    words: Sequence[str], size: int = 1, suffix_list: str | None = None
) -> Task[list[str]]:
    return Task(partial(_pipe, words, suffix_list), size)


def _pipe(words: Sequence[str], suffix_list: str | None, _directory: str) -> list[str]:
    is_needed = any(map(os.path.lexists, _LISTS))  # Each filter takes a while to load it.
    return pipe(*words, suffix_list=suffix_list if is_needed else None)


def _run(stage: str, tasks: list[Task[list[str]]], workers: Workers) -> None:
    for warnings in workers.results(stage, tasks):
        for warning in warnings:
            warn(warning)


def _put_in_place(draft: str, directory: str) -> list[str]:
    """Give the draft's files their final names, and return those. Hidden ones were scratch."""
    names = [name for name in layout.entries(draft) if not name.startswith(".")]
    links = {name for name in names if os.path.islink(f"{draft}/{name}")}
    old = set(layout.entries(directory)) - links
    # Mirrors go by the time of a file.
    new = [n for n in names if n not in old or not _is_same(f"{draft}/{n}", f"{directory}/{n}")]
    sync_files([f"{draft}/{name}" for name in new if name not in links])
    for name in sorted(new, key=links.__contains__):
        if name not in links:
            keep_mode(f"{draft}/{name}", f"{directory}/{name}")
        os.replace(f"{draft}/{name}", f"{directory}/{name}")
    sync(directory)
    return [f"{directory}/{name}" for name in names if name not in links]


def _is_same(path: str, other: str) -> bool:
    return os.path.isfile(other) and cmp(path, other, shallow=False)


def _check_lists(suffix_list: str | None) -> None:
    """Four filters read the lists at once, and a typing error should be told only once."""
    for name in os.listdir():
        meant = name.lower().removesuffix(".txt").removesuffix(".txt") + ".txt"
        if meant in _LISTS and not os.path.lexists(meant):
            warn(f"warning: {name} is not read; call it {meant}")
    for path in filter(os.path.lexists, _LISTS):
        if path in HOST_LISTS:
            list(read_domain_list(path))
        else:
            for doubt in doubts(path, SuffixList(suffix_list)):
                warn(f"warning: {doubt}")


def _files(directory: str) -> list[str]:
    return [f"{directory}/{name}" for name in layout.entries(directory) if name[0] != "."]


def _outputs(directory: str) -> str:
    return _fingerprint(_files(directory))


def _fingerprint(paths: Iterable[str], typed: Iterable[str] = (), more: str = "") -> str:
    digest = xxh3_128(f"{__version__}{more}".encode())
    for path in filter(None, paths):
        status = os.stat(path) if path[0] == "/" else os.lstat(path)
        digest.update(b"%s %d %d\0" % (os.fsencode(path), status.st_size, status.st_mtime_ns))
    for path in filter(os.path.lexists, typed):
        with open(path, "rb") as file:
            digest.update(b"%s %s\0" % (path.encode(), file.read()))
    return digest.hexdigest()
