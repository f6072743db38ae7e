"""Counts that came with no outcomes, from format 1 or from LogPPJ, as runs."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator

from logpp_filters.counts.engine import day_runs
from logpp_filters.counts.reading import open_inputs
from logpp_filters.parsing.dois import doi_name
from logpp_filters.store import layout
from logpp_filters.store.counts.tallying import RunWriter, keep_within
from logpp_filters.store.events.shares import Events, batches
from logpp_filters.store.files import File
from logpp_filters.store.records import Days
from logpp_filters.store.schema import CODES, DOMAINS, HOSTS, ITEMS
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.formats import Form
from logpp_filters.streams.lines import read_blocks

# What `logpp-count --keep` calls the exact counts of a month.
KEPT = {
    CODES: "day-code.gz",
    DOMAINS: "day-domain.gz",
    HOSTS: "month-domain+fulldomain.gz",
    ITEMS: "month-doi.gz",
}
LETTERS = b"".join(KEPT).decode()  # The tables that such counts fill.
_ENCODED = re.compile(rb"(?m)^(?!/)[^\t\n%]*+%[^\t\n]*+")

# An event of LogPPJ's that has a % in its DOI, or lacks a host or a domain.
_CELL = rb"[^\t\n]*+"
_ODD_EVENT = re.compile(
    rb"(?m)^(?!%s\t[^\t\n%%]*+\t%s\t[^\t\n]++\t%s\t[^\t\n]++(?:\t%s)?$).+" % ((_CELL,) * 4)
)


def from_logppj_events(path: str, budget: int, directory: str) -> tuple[Days, list[File]]:
    """A task: the events by day of LogPPJ's processed file, and runs of every table."""
    writer, days = RunWriter(f"{directory}/imported"), Counter[str]()
    try:
        for block in read_blocks(path, verbatim=True):
            events = _ODD_EVENT.sub(_mended, block)
            writer.add(events, bytes(events.count(b"\n")))
            keep_within(budget, [writer])
            for start, _, lines in day_runs(events):
                days.update({start[:10].decode(): lines} if start else {})
    except ValueError as error:
        raise LogppError(f"{path}: a line is no event") from error
    writer.spill()
    return days, writer.runs


def _mended(event: re.Match[bytes]) -> bytes:
    """Do as count_logppj_month in pipelines.sh does, and put the DOI in its normal form."""
    day, doi, code, host, subdomain, domain, *_ = event[0].split(b"\t") + [b""] * 5
    host = host or b"unknown.special"
    return b"\t".join([day, *_decoded([doi]), code, host, subdomain, domain or host])


def from_kept(
    kept: str | None, events: Events | None, budget: int, directory: str, raw_dois: bool = False
) -> list[File]:
    """A task: runs of the counts in a directory, and of these events."""
    writer = RunWriter(f"{directory}/imported")
    for table, name in KEPT.items() if kept else ():
        rows = read_blocks(path := f"{kept}/{name}", verbatim=True)
        _add(writer, table, _decoded(rows) if raw_dois and table == ITEMS else rows, budget, path)
    for batch in batches(events) if events else ():
        writer.add(*batch)
        keep_within(budget, [writer])
    writer.spill()
    return writer.runs


def from_aggregated(month: str, budget: int, directory: str) -> list[File]:
    """A task: runs of as much as LogPPJ's aggregated files of a month tell."""
    writer = RunWriter(f"{directory}/imported")
    for table, kind in ((CODES, "day-code"), (DOMAINS, "day-domain"), (ITEMS, "month-doi")):
        rows = _decoded(_rows(month, kind)) if table == ITEMS else _rows(month, kind)
        _add(writer, table, rows, budget, layout.aggregated(month, kind))
    members = (
        row.split(b"\t") for rows in _rows(month, "grouped-fulldomain") for row in rows.splitlines()
    )
    domains = {host: domain for domain, host, *_ in members}
    # LogPPJ gave some hosts no domain.
    hosts = (
        re.sub(rb"(?m)^([^\t]*)\t", lambda m: b"%s\t%s" % (domains.get(m[1], m[1]), m[0]), rows)
        for rows in _rows(month, "month-fulldomain")
    )
    _add(writer, HOSTS, hosts, budget, layout.aggregated(month, "month-fulldomain"))
    writer.spill()
    return writer.runs


def _decoded(rows: Iterable[bytes]) -> Iterator[bytes]:
    """LogPPJ leaves a DOI as it was logged, and lookups ask for its normal form."""
    for block in rows:
        yield (
            _ENCODED.sub(lambda match: doi_name(match[0], True), block) if b"%" in block else block
        )


def _rows(month: str, kind: str) -> Iterator[bytes]:
    path = layout.aggregated(month, kind)
    form: Form = "groups" if kind.startswith("grouped") else "chunks"
    for item in open_inputs([path], groups=True, form=form) if os.path.exists(path) else ():
        yield from item.rows(quiet=True)


def _add(writer: RunWriter, table: bytes, rows: Iterable[bytes], budget: int, name: str) -> None:
    try:
        for block in rows:
            writer.add_counts(block, table)
            keep_within(budget, [writer])
    except (ValueError, OverflowError) as error:
        raise LogppError(f"{name}: damaged; restore it from a backup") from error
