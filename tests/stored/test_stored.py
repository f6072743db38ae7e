"""What earlier releases stored still opens whole. freeze.py makes the archives."""

import json
import re
import shutil
import sqlite3
import subprocess
from contextlib import closing
from itertools import count
from pathlib import Path

import pytest
from bases import assert_holds, contents, events, line, log_text, one_shot, put, status, update
from dataone.sites import ask, documents, found
from in_process import Base
from sabotage import killed
from support import run, slow

from logpp_filters.dataone import open_index


@pytest.fixture(params=["format-1", "format-2", "format-3"])
def stored(request, tmp_path):
    archive = Path(__file__).with_name(f"{request.param}.tar.xz")
    subprocess.run(["tar", "xf", archive], cwd=tmp_path, check=True)
    return tmp_path


only_format_1 = pytest.mark.parametrize("stored", ["format-1"], indirect=True)


def but_the_page(files):
    """The page shows failures, which format 1 did not keep."""
    return {name: text for name, text in files.items() if name != "analyzed/report.html"}


def but_referrers_for_others(files):
    """Earlier releases published addresses."""
    named = (name for name in but_the_page(files) if not re.match("distribute/.*domain", name))
    return {name: files[name] for name in named}


def test_a_base_opens(stored):
    months = status(stored / "base")["months"]
    assert events(stored / "base") == 240
    assert [month["processed"] for month in months.values()] == ["partial", "whole", "deleted"]
    assert months["2024-01"]["rejected"] == 1


@pytest.mark.slow
def test_a_base_takes_copies_growth_and_late_lines(stored):
    base = stored / "base"
    texts = {path.name: path.read_bytes() for path in (stored / "logs").iterdir()}
    texts["grows"] += log_text(5, "2024-02-21", days=5)
    texts["new"] = log_text(6, days=90, lines=150)
    put(base, "copy.log", texts["gone"])
    put(base, "grows.log", texts["grows"])
    put(base, "new.gz", texts["new"])
    run("logpp", "run", base)
    assert but_the_page(contents(base)) == but_the_page(one_shot(stored / "once", texts.values()))


@pytest.mark.parametrize("gone", [slow(()), slow(("logs",)), ("logs", "processed")], ids=str)
def test_the_results_stay_byte_for_byte(stored, gone):
    base, before = stored / "base", contents(stored / "base")
    ledger = (base / "ledger/ledger.json").read_bytes()
    for name in gone:
        shutil.rmtree(base / name)
    assert run("logpp", "check", base).stdout.startswith(b"sound: 3 months")
    assert (events(base), (base / "ledger/ledger.json").read_bytes()) == (240, ledger)
    shutil.rmtree(base / "aggregated")
    assert run("logpp", "run", base).stderr == b""
    after = contents(base)
    assert but_referrers_for_others(after) == but_referrers_for_others(before)
    for files, name in ((before, b"192.0.2.7"), (after, b"address.special")):
        published = b"".join(files[path] for path in files if path.startswith("distribute/"))
        assert set(re.findall(rb"192.0.2.7|address.special", published)) == {name}
    assert run("logpp", "check", base).stdout == b"sound: 3 months, 240 events\n"


@pytest.mark.slow
@pytest.mark.parametrize("stored", ["format-1", "format-2"], indirect=True)
def test_a_kill_at_each_step_of_the_first_run(stored):
    before = contents(stored / "base", ["aggregated"])
    for step in count(1, 2):
        base = shutil.copytree(stored / "base", stored / str(step), symlinks=True)
        if not killed(stored, step, "process", base):
            break
        assert events(base) == 240
        shutil.rmtree(base / "aggregated")
        update(base)
        assert contents(base, ["aggregated"]) == before
    assert step > 3


@pytest.mark.slow
def test_old_logs_are_overlapped_repaired_and_forgotten(stored):
    base = stored / "base"
    texts = {path.name: path.read_bytes() for path in (stored / "logs").iterdir()}
    put(base, "part", b"".join(texts["kept"].splitlines(keepends=True)[20:40]))
    assert (update(base), events(base)) == ("", 240)
    texts["grows"] = texts["grows"].replace(b"10.5555/1 ", b"10.5555/one ")
    put(base, "grows.log", texts["grows"])
    assert "events replace the" in update(base, "--replace=grows.log")
    run("logpp", "forget", base, "late.gz")
    del texts["late"]
    assert_holds(base, texts.values())


@only_format_1
def test_a_window_that_moved_before_the_migration_is_no_repair(stored):
    lines = (stored / "logs/grows").read_bytes().splitlines(keepends=True)
    first, last = (text.split(b'"')[1][:10].decode() for text in (lines[0], lines[-1]))
    new = [line(day, f"10.1/{n}") for day in (first, last) for n in range(4)]
    put(stored / "base", "grows.log", lines[12:] + new)
    assert "logpp run --replace logs/grows.log BASE" in update(stored / "base", status=1)
    assert events(stored / "base") == 240


def test_a_restored_ledger_of_any_format_is_noticed(stored, tmp_path):
    base = Base(stored / "base")
    shutil.copytree(base.path / "ledger", tmp_path / "backup")
    base.put("late", log_text(9, "2024-02-01", days=9))
    base.update()
    events = base.events()

    def restore():
        base.delete("ledger")
        shutil.copytree(tmp_path / "backup", base.path / "ledger")

    restore()
    assert "it has caught up" in base.update()
    assert base.events() == events
    restore()
    base.delete("logs/late", ".logpp")
    assert not base.process()
    assert "is older than this base" in base.said


def test_check_finds_an_emptied_file(stored):
    (stored / "base/aggregated/2024-02-day-code.csv-chunks").write_bytes(b"")
    assert b"2024-02-day-code" in run("logpp", "check", stored / "base", status=1).stdout


def test_an_index_opens_and_takes_more(stored):
    db, given = stored / "events.db", (stored / "events.jsonl").read_text().replace(".000Z", "Z")
    records = [json.loads(line) for line in given.splitlines()]
    assert documents(db) == sorted(records, key=lambda record: record["id"])
    with open_index(db, "read") as index:
        assert index.marks()["node", "urn:node:A"] == "2024-05-02T00:00:00.000Z"
    new = records[0] | {"id": "urn:node:C.1", "nodeId": "urn:node:C", "entryId": "1"}
    run("logpp-index", db, stdin=(given + json.dumps(new)).encode())
    assert (found(db), found(db, 'q=nodeId:"urn:node:C"')) == (61, 1)


def test_an_index_of_format_1_gets_its_columns(stored, monkeypatch):
    monkeypatch.setattr("logpp_filters.dataone.index.segments.SIZE", 7)
    db, query = stored / "events.db", "rows=99&facet.field=pid&stats.field=size&stats.facet=event"
    before = ask(db, query) | {"responseHeader": None}
    open_index(db, "write").close()
    with closing(sqlite3.connect(db)) as connection:
        assert connection.execute("SELECT sum(size) FROM segments").fetchone() == (56,)
    assert ask(db, query) | {"responseHeader": None} == before
