"""Importing the counts of format 1 and of LogPPJ as sorted runs. They record no failures."""

import os
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from functools import partial

from logpp_filters.counts.engine import Counts, add, day_runs
from logpp_filters.counts.reading import open_inputs
from logpp_filters.counts.rows import Period
from logpp_filters.counts.spilling import Layout
from logpp_filters.parsing.dois import clean, doi_name, meant_doi
from logpp_filters.store import layout
from logpp_filters.store.counts.tables import BLOCK, RunWriter, keep_within, write_table
from logpp_filters.store.events.pieces import events_in
from logpp_filters.store.month_files import Members
from logpp_filters.store.records import Days, Run
from logpp_filters.store.schema import CODES, DOMAINS, HOSTS, ITEMS, tables_of
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.formats import Form
from logpp_filters.streams.lines import read_blocks

# The files with a month's exact counts, as format 1 kept them.
KEPT = {
    CODES: "day-code.gz",
    DOMAINS: "day-domain.gz",
    HOSTS: "month-domain+fulldomain.gz",
    ITEMS: "month-doi.gz",
}
LETTERS = b"".join(KEPT).decode()  # The tables that such counts fill.
_NOT_NORMAL = re.compile(
    rb"(?m)^(?!/)(?:[^\t\n%]*+%|doi:|info:|urn:|http|[.\w]*doi\.org/)[^\t\n]*+"
)

# LogPPJ's events have a seventh column. Some lack a host or a domain, or have a DOI to be mended.
_CELL = rb"[^\0-\x1f]"
_SOUND_EVENT = re.compile(
    rb"(?m)^(%s++\t(?![a-z])[^\0-\x1f%%]*+\t%s*+\t%s++\t%s*+\t%s++)(?:\t.*)?$|^(.+)"
    % ((_CELL,) * 5)
)


def from_logppj_events(path: str, budget: int, directory: str) -> tuple[Days, list[Run]]:
    """A task: count LogPPJ's processed file. Return the events by day, and runs of every table."""
    writer, days = RunWriter(f"{directory}/imported"), Counter[str]()
    try:
        for block in read_blocks(path, verbatim=True):
            found = _SOUND_EVENT.findall(block)
            events = b"".join([(sound or _mended(odd)) + b"\n" for sound, odd in found])
            writer.add(events, bytes(len(found)))
            keep_within(budget, [writer])
            for start, _, lines in day_runs(events):
                days[start[:10].decode()] += lines
    except ValueError as error:
        raise LogppError(f"{path}: a line is not an event; restore it from a backup") from error
    return days, writer.finish()


def _mended(event: bytes) -> bytes:
    """Fill in a missing host or domain, as of an IP address. Put the DOI in its normal form."""
    day, doi, code, host, subdomain, domain, *_ = [*map(clean, event.split(b"\t")), *[b""] * 5]
    host = host or b"unknown.special"
    return b"\t".join([day, *_decoded([doi]), code, host, subdomain, domain or host])


def from_kept(kept: str | None, events: Members | None, budget: int, directory: str) -> list[Run]:
    """A task: return sorted runs of the counts in the directory `kept`, and of these events."""
    counts, writer = _CountsWriter(directory, budget), RunWriter(f"{directory}/events")
    for table, name in KEPT.items() if kept else ():
        rows = read_blocks(path := f"{kept}/{name}", verbatim=True)
        counts.add(table, rows, path)
    runs = counts.finish()
    if events:
        for block in events_in(events.path, events.start, events.size):
            writer.add(block, bytes(block.count(b"\n")))
            keep_within(budget, [writer])
    return [*runs, *writer.finish()]


def from_aggregated(month: str, budget: int, directory: str) -> list[Run]:
    """A task: return sorted runs of the tables that LogPPJ's aggregated files can fill."""
    counts = _CountsWriter(directory, budget)
    for table, kind in ((CODES, "day-code"), (DOMAINS, "day-domain"), (ITEMS, "month-doi")):
        rows = _decoded(_rows(month, kind)) if table == ITEMS else _rows(month, kind)
        counts.add(table, rows, layout.aggregated(month, kind))
    members = (
        row.split(b"\t") for rows in _rows(month, "grouped-fulldomain") for row in rows.splitlines()
    )
    domains = {host: domain for domain, host, *_ in members}
    # LogPPJ gave some hosts no domain.
    hosts = (
        re.sub(rb"(?m)^([^\t]*)\t", lambda m: b"%s\t%s" % (domains.get(m[1], m[1]), m[0]), rows)
        for rows in _rows(month, "month-fulldomain")
    )
    counts.add(HOSTS, hosts, layout.aggregated(month, "month-fulldomain"))
    return counts.finish()


def _decoded(rows: Iterable[bytes]) -> Iterator[bytes]:
    """Put the DOIs in the normal form that lookups ask for. LogPPJ leaves them as logged."""
    for block in rows:
        yield _NOT_NORMAL.sub(lambda match: meant_doi(doi_name(match[0], True)), block)


def _rows(month: str, kind: str) -> Iterator[bytes]:
    path = layout.aggregated(month, kind)
    form: Form = "groups" if kind.startswith("grouped") else "chunks"
    for item in open_inputs([path], groups=True, form=form) if os.path.exists(path) else ():
        yield from item.rows(quiet=True)


class _CountsWriter:
    """Turns counts streams into sorted runs. It starts a new run whenever memory is full."""

    def __init__(self, directory: str, budget: int) -> None:
        self._directory, self._budget = directory, budget
        self._counts, self._runs = Counts(int.from_bytes(os.urandom(8))), list[Run]()

    def add(self, letter: bytes, rows: Iterable[bytes], name: str) -> None:
        period = Period.DAY if tables_of(letter.decode())[0].per == "day" else Period.NONE
        how = (*Layout.of_counts(keys=1, or_more=True), ((self._counts, None, period, letter),))
        try:
            for block in rows:
                if not add(block, *how)[1]:
                    raise ValueError("not a row of counts")
                if self._counts.memory() > self._budget:
                    self.finish()
        except (ValueError, OverflowError) as error:
            raise LogppError(f"{name}: damaged; restore it from a backup") from error

    def finish(self) -> list[Run]:
        blocks = iter(partial(self._counts.drain_block, BLOCK), None)
        path = f"{self._directory}/counts.{len(self._runs)}.run"
        self._runs.append(Run(table=write_table(path, blocks, is_run=True), sign=1))
        return self._runs
