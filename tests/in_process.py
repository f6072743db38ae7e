"""The job's stages as plain calls, for tests of what counts. Nothing is forked or synced."""

import gzip
import os
import shutil
from collections import Counter
from contextlib import chdir, redirect_stderr
from io import StringIO
from unittest.mock import patch

from bases import put

from logpp_filters import LogppError, lookup, parse
from logpp_filters.counts.rows import prefix_of
from logpp_filters.job import stages, workers
from logpp_filters.job.checking import check
from logpp_filters.reports.status import status
from logpp_filters.store import schema
from logpp_filters.store.counts.snapshot import snapshot
from logpp_filters.store.counts.tables import after
from logpp_filters.store.settings import Orders, read_settings
from logpp_filters.streams import tasks

QUESTIONS = [
    *((key, by, "month", False) for key in ("doi", "prefix") for by in ("domain", "client")),
    *(("doi", by, "month", True) for by in ("domain", "client")),
    *(("prefix", by, "day", False) for by in (None, "client")),
]


def period(event, per):
    return event["date"] if per == "day" else event["date"][:8] + "01"


def _one_by_one(self, stage, work, at_once):
    return list(map(tasks.attempt, work))


class Base:
    def __init__(self, path):
        self.path, self.said = path, ""
        (path / "logs").mkdir(parents=True, exist_ok=True)

    def put(self, name, text):
        return put(self.path, name, text)

    def delete(self, *names):
        for path in (self.path / name for name in names):
            shutil.rmtree(path) if path.is_dir() else path.unlink(missing_ok=True)

    def process(self, **flags):
        """Return whether the stage ended well. `said` has its messages."""
        return self._stage("process", flags)

    def update(self, **flags):
        """Process and aggregate, which must end well, and return the messages."""
        assert self.process(**flags), self.said
        said = self.said
        assert self.aggregate(), self.said
        return said + self.said

    def aggregate(self, **flags):
        return self._stage("aggregate", flags)

    def forget(self, *names, undo=False):
        with patch.object(stages, "_derive"), patch.object(stages, "merge", return_value=True):
            return self._stage("forget", {"forget": names, "undo": undo})

    def status(self):
        return self._call(status)

    def events(self):
        return sum(month["events"] for month in self.status()["months"])

    def faults(self):
        verdict = self._call(check)
        return [] if verdict.is_sound else verdict.lines

    def table(self, letter):
        """Return the attempts and the failures of each (month, key) that was aggregated."""
        attempts, failures = Counter(), Counter()
        with snapshot(self.path) as months:
            for month in months:
                for key, tried, failed in month.rows(letter, after(letter)):
                    attempts[month.name, key[1:]], failures[month.name, key[1:]] = tried, failed
        return attempts, +failures

    def assert_answers(self, lines, has_clients=True):
        """Each question that `lookup` takes about DOIs and prefixes has its plain count."""
        fields = ["date", "doi", "prefix", "domain", "client", "status"]
        parsed = b"".join(parse([b"".join(lines)], fields=fields)).decode().splitlines()
        events = [dict(zip(fields, event.split("\t"), strict=True)) for event in parsed]
        for key, by, per, under in QUESTIONS:
            keys = {event["prefix" if under else key] for event in events}
            for failed in (False, True) if has_clients or by != "client" else ():
                counts = Counter(
                    (e[key], e[by], period(e, per)) if by else (e[key], period(e, per))
                    for e in events
                    if not failed or e["status"] != "1"
                )
                rows = sorted("\t".join([*cells, f"{n}\n"]) for cells, n in counts.items())
                answer = lookup(self.path, *keys, by=by, per=per, under=under, failed=failed)
                assert b"".join(answer).decode() == "".join(rows), (key, by, per, under, failed)

    def assert_holds(self, lines):
        """The tables, and the processed files that are whole, have the events of these lines."""
        fields = [*schema.COLUMNS, "client", "status"]
        parsed = b"".join(parse([b"".join(lines)], fields=fields)).splitlines()
        events = [dict(zip(fields, event.split(b"\t"), strict=True)) for event in parsed]
        with snapshot(self.path) as months:
            known = {month.name: month for month in months}
        for event in events:
            event["month"], event["prefix"] = event["date"][:7].decode(), prefix_of(event["doi"])
        for table in schema.TABLES:
            names = {
                name
                for name, month in known.items()
                if month.has(table.letter) and (month.has_clients or "client" not in table.columns)
            }
            own = [e for e in events if e["month"] in names or e["month"] not in known]
            columns = [*table.columns, *["date"] * (table.per == "day")]
            keys = [(e["month"], b"\t".join(map(e.get, columns))) for e in own]
            failed = (
                k for k, e in zip(keys, own, strict=True) if e["status"] not in (b"1", b"200")
            )
            stored = [
                {k: n for k, n in c.items() if k[0] in names} for c in self.table(table.letter)
            ]
            assert stored == [Counter(keys), Counter(failed)]
        for name in (m["month"] for m in self.status()["months"] if m["processed"] == "whole"):
            stored = gzip.decompress((self.path / f"processed/{name}.gz").read_bytes())
            own = (b"\t".join(map(e.get, schema.COLUMNS)) for e in events if e["month"] == name)
            assert sorted(stored.splitlines()) == sorted(own)
        assert self.faults() == []

    def _stage(self, stage, flags):
        orders = Orders(**{name: flags.pop(name) for name in Orders._fields if name in flags})
        return self._call(lambda settings: stages.run_stage(stage, settings, orders), flags)

    def _call(self, stage, flags=None):
        with (
            chdir(self.path),
            redirect_stderr(StringIO()) as stderr,
            patch.object(workers.Workers, "_forked", _one_by_one),
            patch.object(tasks, "_gauge", None),
            patch.object(os, "fsync", int),
        ):
            try:
                result = stage(read_settings()._replace(**flags or {}))
            except LogppError as error:
                result = False
                stderr.write(f"{error}\n")
            finally:
                self.said = stderr.getvalue()
        return result
