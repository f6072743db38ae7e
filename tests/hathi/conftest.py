import gzip
import json

import pytest
from hathi.monthly_job import placings

from logpp_filters.hathi import update_base
from logpp_filters.streams import sorting


class Files:
    """Makes dumps and histories in a test's directory. Placings are (item, record) pairs."""

    def __init__(self, directory):
        self.directory = directory

    @staticmethod
    def text(placings):
        return "".join(
            f"{item}\tdeny\tic\t{record:09}\tv.1\tA title\n" for item, record in placings
        )

    def write(self, name, content):
        path = self.directory / name
        path.parent.mkdir(parents=True, exist_ok=True)
        content = content.encode() if isinstance(content, str) else content
        path.write_bytes(gzip.compress(content, 1) if name.endswith(".gz") else content)
        return path

    def dump(self, month, placings, day=1):
        return self.write(f"archive/hathi_full_{month}{day:02}.txt.gz", self.text(placings))

    @staticmethod
    def line(record, seen, entries):
        """Return a record as Ruby writes it. `entries` maps an item to (app, lsh)."""
        kind = "HathifileHistory::HTIDHistoryEntry"
        entries = {
            item: {"htid": item, "app": first, "lsh": last, "json_class": kind}
            for item, (first, last) in entries.items()
        }
        fields = {"recid": record, "mrs": seen, "entries": entries}
        fields["json_class"] = "HathifileHistory::Record"
        return json.dumps(fields, separators=(",", ":"), ensure_ascii=False).encode() + b"\n"


@pytest.fixture
def files(tmp_path):
    return Files(tmp_path)


@pytest.fixture
def tiny_memory(monkeypatch):
    """Make a few hundred rows take every path that millions do."""
    monkeypatch.setattr(sorting, "RUN_ROWS", 16)
    monkeypatch.setattr(sorting, "BLOCK_ROWS", 3)
    monkeypatch.setattr(sorting, "FAN_IN", 3)


@pytest.fixture
def base(files):
    """A directory that is up to date at 202302."""
    for number in (1, 2):
        files.dump(202300 + number, placings(number))
    update_base(files.directory, warn=lambda _: None)
    return files.directory
