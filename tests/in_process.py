"""The job's stages as plain calls, for tests of what counts. Nothing is forked or synced."""

import gzip
import os
import shutil
from collections import Counter
from contextlib import chdir, redirect_stderr
from io import StringIO
from unittest.mock import patch

from bases import put

from logpp_filters import LogppError, parse
from logpp_filters.job import stages, workers
from logpp_filters.job.checking import check
from logpp_filters.job.settings import read_settings
from logpp_filters.job.status import status
from logpp_filters.store import schema
from logpp_filters.store.counts.snapshot import snapshot
from logpp_filters.store.counts.tables import after


def _one_by_one(self, stage, tasks, at_once, meanwhile):
    if meanwhile:
        meanwhile()
    return [workers.attempt(task) for task in tasks]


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
        return self._call(lambda settings: stages.run_stage("process", settings), flags)

    def update(self, **flags):
        """Process and aggregate, which must end well, and return the messages."""
        assert self.process(**flags), self.said
        said = self.said
        assert self._call(lambda settings: stages.run_stage("aggregate", settings)), self.said
        return said + self.said

    def forget(self, *names, undo=False):
        with patch.object(stages, "_finish", lambda *_: True):
            return self._call(lambda settings: stages.run_forget(names, undo, "", settings))

    def status(self):
        return self._call(status)

    def events(self):
        return sum(month["events"] for month in self.status()["months"])

    def faults(self):
        verdict = self._call(check)
        return [] if verdict.sound else verdict.lines

    def table(self, letter):
        """Return the attempts and the failures of each (month, key) that was aggregated."""
        attempts, failures = Counter(), Counter()
        with snapshot(self.path) as months:
            for month in months:
                for key, tried, failed in month.rows(letter, after(letter)):
                    attempts[month.name, key[1:]], failures[month.name, key[1:]] = tried, failed
        return attempts, +failures

    def assert_holds(self, lines):
        """The tables, and the processed files that are whole, have the events of these lines."""
        parsed = b"".join(parse([b"".join(lines)], fields=[*schema.COLUMNS, "status"]))
        events = [event.split(b"\t") for event in parsed.splitlines()]
        for table in schema.TABLES:
            places = [*map(schema.COLUMNS.index, table.columns), *[0] * (table.per == "day")]
            keys = [(e[0][:7].decode(), b"\t".join(e[place] for place in places)) for e in events]
            failed = (k for k, e in zip(keys, events, strict=True) if e[-1] not in (b"1", b"200"))
            assert self.table(table.letter) == (Counter(keys), Counter(failed))
        for name in (m["month"] for m in self.status()["months"] if m["processed"] == "whole"):
            stored = gzip.decompress((self.path / f"processed/{name}.gz").read_bytes())
            own = (b"\t".join(e[:-1]) for e in events if e[0].startswith(name.encode()))
            assert sorted(stored.splitlines()) == sorted(own)
        assert self.faults() == []

    def _call(self, stage, flags=None):
        with (
            chdir(self.path),
            redirect_stderr(StringIO()) as stderr,
            patch.object(workers.Workers, "_forked", _one_by_one),
            patch.object(workers, "_gauge", None),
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
