"""What earlier releases stored still opens whole. freeze.py makes the archives."""

import json
import subprocess
from pathlib import Path

import pytest
from bases import contents, events, log_text, one_shot, put, status
from dataone.sites import documents, found
from support import run

from logpp_filters.dataone import open_index


@pytest.fixture(params=["format-1"])
def stored(request, tmp_path):
    archive = Path(__file__).with_name(f"{request.param}.tar.xz")
    subprocess.run(["tar", "xf", archive], cwd=tmp_path, check=True)
    return tmp_path


def test_a_base_opens(stored):
    months = status(stored / "base")["months"]
    assert events(stored / "base") == 240
    assert [month["processed"] for month in months.values()] == ["partial", "whole", "deleted"]
    assert months["2024-01"]["rejected"] == 1


def test_a_base_takes_copies_growth_and_late_lines(stored):
    base = stored / "base"
    texts = {path.name: path.read_bytes() for path in (stored / "logs").iterdir()}
    texts["grows"] += log_text(5, "2024-02-21", days=5)
    texts["new"] = log_text(6, days=90, lines=150)
    put(base, "copy.log", texts["gone"])
    put(base, "grows.log", texts["grows"])
    put(base, "new.gz", texts["new"])
    run("logpp", "run", base)
    assert contents(base) == one_shot(stored / "once", texts.values())


def test_an_index_opens_and_takes_more(stored):
    db, given = stored / "events.db", (stored / "events.jsonl").read_text().replace(".000Z", "Z")
    records = [json.loads(line) for line in given.splitlines()]
    assert documents(db) == sorted(records, key=lambda record: record["id"])
    with open_index(db, "read") as index:
        assert index.marks()["node", "urn:node:A"] == "2024-05-02T00:00:00.000Z"
    new = records[0] | {"id": "urn:node:C.1", "nodeId": "urn:node:C", "entryId": "1"}
    run("logpp-index", db, stdin=(given + json.dumps(new)).encode())
    assert (found(db), found(db, 'q=nodeId:"urn:node:C"')) == (61, 1)
