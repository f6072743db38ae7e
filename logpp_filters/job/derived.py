"""`analyze` and `distribute`: whether they need doing, their pipes, and putting files in place."""

import os
from collections.abc import Callable, Iterable
from contextlib import suppress
from filecmp import cmp
from functools import partial
from typing import Any, NamedTuple

from xxhash import xxh3_128

from logpp_filters import __version__
from logpp_filters.job.pipes import Said, pipe
from logpp_filters.job.workers import Workers
from logpp_filters.parsing.domain_lists import DOMAIN_LISTS, HOST_LISTS, doubts, read_domain_list
from logpp_filters.parsing.domains import SuffixList
from logpp_filters.reports.completeness import Lacking, lacking_in
from logpp_filters.reports.survey import keep_survey
from logpp_filters.store import layout
from logpp_filters.store.files import described, read_record, write_record
from logpp_filters.store.settings import Settings
from logpp_filters.streams.drafts import drafting
from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.tasks import Task

RECORD = "ledger/derived.json"
_LISTS = (*DOMAIN_LISTS, *HOST_LISTS)
# The steps that can run side by side, and the largest input of each.
_ANALYSES = {
    "daily_domains": "day-domain",
    "monthly_domains": "month-domain",
    "hosts": "month-fulldomain",
    "groups": "grouped-fulldomain",
    "dois": "month-doi",
    "codes": "day-code",
}
_DISTRIBUTIONS = {
    "domains": "day-filtered-domain",
    "hosts": "month-filtered-fulldomain",
}
_WORTH_PARTS = 1 << 18
_MOST_PARTS = 8  # Each reads the whole file, and they take turns at the one directory.
_DRAFT = ".new.draft"


class _Step(NamedTuple):
    """A function within a stage of pipelines.sh."""

    name: str
    size: int = 1
    part: str = "1/1"


def analyze(settings: Settings, workers: Workers, if_changed: bool = False) -> None:
    def make(draft: str) -> None:
        _check_lists(settings.suffix_list)
        sizes = {name: os.path.getsize(name) for name in _files("aggregated")}
        steps = [
            _Step(step, sum(n for name, n in sizes.items() if name.endswith(f"-{kind}.csv-chunks")))
            for step, kind in _ANALYSES.items()
        ]
        base = "." if os.path.exists(layout.LEDGER) else ""
        _run("analyze", steps, settings, workers, draft=draft)
        _run("analyze", [_Step("report")], settings, workers, draft=draft, base=base)

    if os.path.exists(layout.LEDGER):
        keep_survey(settings)
    _derive("analyzed", analysis_inputs(settings), make, if_changed)


def distribute(settings: Settings, workers: Workers, if_changed: bool = False) -> None:
    if not os.path.exists("analyzed/month-doi.csv-chunks"):
        raise LogppError("nothing is analyzed yet; run logpp analyze first")
    make = partial(write_public, settings, workers)
    _derive("distribute", _distribution_inputs(), make, if_changed)


def write_public(
    settings: Settings, workers: Workers, draft: str, dry_run: bool = False
) -> list[str]:
    """Write what may be published of analyzed/: the buckets, and in `draft` the whole files.

    A dry run writes no buckets, and returns a line for each bucket that it would change.
    """
    steps = [
        _Step(step, os.path.getsize(f"analyzed/{kind}.csv-chunks"))
        for step, kind in _DISTRIBUTIONS.items()
    ]
    size = os.path.getsize("analyzed/month-doi.csv-chunks")
    parts = min(workers.jobs, _MOST_PARTS) if size > _WORTH_PARTS else 1
    steps += [_Step("dois", size, f"{n}/{parts}") for n in range(1, parts + 1)]
    switch = "1" if dry_run else ""
    return _run("distribute", steps, settings, workers, draft=draft, dry_run=switch)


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
    page = (
        lacking.rules,
        settings.title,
        settings.items,
        [month.get("dataset_events") for month in months],
    )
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


def _derive(directory: str, inputs: str, make: Callable[[str], object], if_changed: bool) -> None:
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


def _run(
    stage: str, steps: list[_Step], settings: Settings, workers: Workers, **variables: str
) -> list[str]:
    has_lists = any(map(os.path.lexists, _LISTS))  # Each filter takes a while to load the list.
    variables["suffix_list"] = (settings.suffix_list or "") if has_lists else ""
    tasks = [Task(partial(_run_step, stage, step, variables), step.size) for step in steps]
    output = []
    for said in workers.results(stage, tasks):
        output += said.output
        for warning in said.warnings:
            warn(warning)
    return output


def _run_step(stage: str, step: _Step, variables: dict[str, str], _directory: str) -> Said:
    return pipe(stage, step=step.name, part=step.part, **variables)


def _put_in_place(draft: str, directory: str) -> list[str]:
    """Give the draft's files their final names, and return those. Hidden ones were scratch."""
    names = [name for name in layout.entries(draft) if not name.startswith(".")]
    links = {name for name in names if os.path.islink(f"{draft}/{name}")}
    with drafting() as drafts:
        for name in sorted(names, key=links.__contains__):
            new, old = f"{draft}/{name}", f"{directory}/{name}"
            if name in links or not _is_same(new, old):  # Mirrors go by the time of a file.
                drafts[new] = old
    return [f"{directory}/{name}" for name in names if name not in links]


def _is_same(path: str, other: str) -> bool:
    return os.path.isfile(other) and cmp(path, other, shallow=False)


def _check_lists(suffix_list: str | None) -> None:
    """Four filters read the lists at once, and a typing error should be told only once."""
    for name in os.listdir():
        meant = name.lower().removesuffix(".txt").removesuffix(".txt") + ".txt"
        if meant in _LISTS and not os.path.lexists(meant):
            raise LogppError(f"{name}: its domains would be published; call it {meant}")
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
