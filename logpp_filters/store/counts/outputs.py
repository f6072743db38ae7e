"""A month's files in aggregated/: noticing changes to them, and drafting new versions."""

import os
from collections.abc import Sequence
from itertools import chain

from logpp_filters.store import layout, schema
from logpp_filters.store.files import (
    File,
    Move,
    described,
    fault,
    link_or_copy,
    stream_range,
    written,
)
from logpp_filters.store.records import Month, Output
from logpp_filters.streams.output import draft_path, keep_mode, remove


def output_of(path: str) -> Output:
    return Output(file=described(path), modified=os.stat(path).st_mtime_ns)


def touched(output: Output) -> bool:
    """Say whether the file may have changed, from its size and time alone."""
    try:
        status = os.stat(output["file"]["path"])
    except FileNotFoundError:
        return True
    return (status.st_size, status.st_mtime_ns) != (output["file"]["size"], output["modified"])


def faults(month: Month) -> dict[str, str]:
    """Return what is wrong with each of the month's files whose size or time has changed."""
    files = (output["file"] for output in month["aggregated"].values() if touched(output))
    return {file["path"]: cause for file in files if (cause := fault(file))}


def is_stale(name: str, month: Month) -> bool:
    """Say whether `aggregate` has work to do for a month."""
    if month["adopted"]:
        paths = (layout.aggregated(name, kind) for kind in schema.kinds_of(month["tables"]))
        return not all(map(os.path.exists, paths)) and os.path.exists(layout.processed(name))
    lacks_files = len(month["aggregated"]) < len(schema.kinds_of(month["tables"]))
    return bool(month["runs"] or month["afresh"] or lacks_files or faults(month))


def draft_output(path: str, parts: Sequence[File]) -> tuple[Output, list[Move]]:
    """Join these staged parts into a draft of `path`, unless `path` has that content already."""
    os.makedirs(os.path.dirname(path), exist_ok=True)
    remove(draft := draft_path(path))
    if len(parts) == 1:
        link_or_copy(parts[0]["path"], draft)
        file = parts[0]
    else:
        file = written(draft, chain(*(stream_range(p["path"], 0, p["size"]) for p in parts)))
    file = File(path=path, size=file["size"], checksum=file["checksum"])
    if not fault(file):
        remove(draft)
        return Output(file=file, modified=os.stat(path).st_mtime_ns), []
    keep_mode(draft, path)
    return Output(file=file, modified=os.stat(draft).st_mtime_ns), [(draft, path)]
