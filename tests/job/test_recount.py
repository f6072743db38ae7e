"""Months that an earlier release or LogPPJ counted: what they lack, and filling that in."""

import gzip
import shutil
import subprocess

import pytest
from bases import contents, line, put, status, stream
from in_process import Base
from stored.test_history import COUNTED
from support import ROOT, error, run


@pytest.fixture
def old(tmp_path):
    archive = ROOT / "tests/stored/format-2-history.tar.xz"
    subprocess.run(["tar", "xf", archive, "history"], cwd=tmp_path, check=True)
    return tmp_path / "history"


def lacks(base):
    return [month["lacks"] for month in status(base)["months"].values()]


@pytest.mark.parametrize("question", ["--by domain", "--per day"])
def test_an_old_month_is_named_and_never_zero(old, question):
    asked = ["logpp-lookup", old, "10.5555", *question.split()]
    assert "logpp run --recount 2024-01..2024-02 BASE" in error(*asked)
    put(old, "new", line("2024-03-05"))
    run("logpp", "run", old)
    done = run(*asked, "--always-pretty")
    assert b"2 months from 2024-01 to 2024-02: warning: left out" in done.stderr
    assert b"2024-03" in done.stdout
    assert b"2024-02" not in done.stdout
    page = run("logpp-report", "--prefix", "10.5555", old).stdout
    assert (
        b"Days and referring domains were not kept for</b> January 2024 and February 2024" in page
    )


def test_the_tables_come_from_processed(old):
    shutil.rmtree(old / "logs")
    base, late = Base(old), stream(9, 40, agents=True)
    base.put("late", late)
    base.update()
    assert lacks(old) == [["domains", "clients"]] * 2
    before = contents(old, ["aggregated", "processed"])
    base.put("later", later := stream(10, 30))
    run("logpp", "process", old)
    assert run("logpp", "aggregate", "--recount", "2023-06..2024-12", old).stderr == b""
    assert lacks(old) == [["clients"]] * 2
    base.assert_answers(COUNTED + late + later, has_clients=False)
    assert "--rebuild 2024-01..2024-02" in error("logpp-lookup", old, "--by=client", "10.5555")
    assert base.forget("later")
    base.update()
    assert contents(old, ["aggregated", "processed"]) == before
    base.assert_holds(COUNTED + late)


def test_an_old_log_leaves_a_recounted_month_without_processed(old):
    run("logpp", "run", "--recount", "2024-01..2024-02", old)
    base = Base(old)
    base.delete("processed")
    assert base.forget("repaired"), base.said
    base.update()
    base.assert_answers(COUNTED[:851], has_clients=False)


def test_a_processed_file_that_is_not_whole(old):
    (old / "processed/2024-01.gz").unlink()
    asked = ["logpp", "aggregate", "--recount", "2024-01..2024-02", old]
    assert "2024-01: not recounted: processed/2024-01.gz is deleted" in error(*asked)
    assert lacks(old) == [["domains", "clients"], ["clients"]]
    put(old, "late", line("2024-01-25"))
    run("logpp", "process", old)
    assert "processed/2024-01.gz is partial" in error(*asked)
    assert "no such month" in error("logpp", "aggregate", "--recount", "2020-01", old)


def test_logppjs_month(tmp_path):
    (tmp_path / "processed").mkdir()
    events = [
        "2016-04-01\t10.1/a%2fb\tH\twww.x.org\twww\tx.org\t/page",
        "2016-04-02\t10.1/a/b\tH\t192.0.2.7\t\t\t/",
        "",
        "2016-04-02\t10.1/c\tN\t\t\t\t",
    ]
    (tmp_path / "processed/2016-04.gz").write_bytes(gzip.compress("\n".join(events).encode()))
    run("logpp", "aggregate", tmp_path)
    before = contents(tmp_path)
    for options in (["--recount", "2016-04"], []):
        run("logpp", "aggregate", *options, tmp_path)
        assert run("logpp-lookup", tmp_path, "--all", "--by=domain").stdout.decode().split() == [
            *("10.1/a/b", "192.0.2.7", "2016-04-01", "1", "10.1/a/b", "x.org", "2016-04-01", "1"),
            *("10.1/c", "unknown.special", "2016-04-01", "1"),
        ]
    assert (contents(tmp_path), lacks(tmp_path)) == (before, [["failures", "clients"]])
    run("logpp", "check", tmp_path)


def test_a_rebuild_takes_a_range(old):
    put(old, "early again", COUNTED[:300])
    assert run("logpp", "process", "--rebuild", "2023-11..2024-05", old).stderr == b""
    run("logpp", "aggregate", old)
    assert lacks(old) == [[], []]
    Base(old).assert_answers(COUNTED)
    assert "no log has lines" in error("logpp", "process", "--rebuild", "2020-01..2020-03", old)
    assert "no log has lines" in error(
        "logpp", "process", "--rebuild=2024-01", "--rebuild=2020-01", old
    )
    for wrong in ("2024-02..2024-01", "2024-01..", "1001-01..9998-12"):
        assert wrong in error("logpp", "run", "--rebuild", wrong, old, status=2)
