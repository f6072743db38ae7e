"""Base directories that LogPPJ left."""

import gzip
import shutil

import pytest
from bases import contents, events, line, put, status, update
from support import error, run


def test_its_months_are_kept_and_new_ones_added(logppj):
    stages = ("processed", "aggregated")
    theirs, codes = contents(logppj, stages), (logppj / "analyzed/month-code.csv").read_text()
    put(logppj, "new", line("2016-05-01") + line("2016-04-30"))
    messages = run("logpp", "run", logppj).stderr.decode()
    assert "2015-12: left out 4 lines, as LogPPJ wrote this month; --rebuild 2015-12" in messages
    assert "2016-04: redone from the logs, as LogPPJ had only 17 events" in messages
    now = contents(logppj, stages)
    assert all(now[name] == theirs[name] for name in theirs if "2016-04" not in name)
    assert now["processed/2016-04.gz.logppj"] == theirs["processed/2016-04.gz"]
    rows = (logppj / "analyzed/month-code.csv").read_text().splitlines()
    assert (rows[:-2], rows[-1]) == (codes.splitlines()[:-1], "2016-05-01,0,1,0")
    april = status(logppj)["months"]["2016-04"]
    assert (april["adopted"], april["events"], april["left_out"]) == (False, 18, 0)


@pytest.mark.parametrize("has_its_start", [True, False])
def test_a_month_of_spill_over_is_redone_if_the_logs_cover_it(tmp_path, has_its_start):
    (tmp_path / "processed").mkdir()
    event = b"2016-04-01\t10.1/a\tH\ta.org\t\ta.org\t/x\n"
    (tmp_path / "processed/2016-04.gz").write_bytes(gzip.compress(event * 4))
    spilled = [line("2016-04-01", clock=f"0{hour}:00:00") for hour in range(4)]
    put(
        tmp_path,
        "april",
        [line(f"2016-04-{day:02}", clock=f"1{n}:00:00") for day in range(1, 31) for n in range(5)],
    )
    if not has_its_start:
        assert "LogPPJ counted this month's first hours" in update(tmp_path, status=1)
        assert status(tmp_path)["months"]["2016-04"]["events"] == 4
    put(tmp_path, "march", spilled)
    assert "2016-04: redone from the logs" in update(tmp_path)
    assert status(tmp_path)["months"]["2016-04"]["events"] == 154


@pytest.mark.slow
def test_rebuilding_every_month_equals_a_fresh_run(logppj, tmp_path):
    shutil.copytree(logppj / "logs", tmp_path / "fresh/logs")
    run("logpp", "run", tmp_path / "fresh")
    run("logpp", "run", logppj, *(f"--rebuild={month}" for month in status(logppj)["months"]))
    assert contents(logppj) == contents(tmp_path / "fresh")


@pytest.mark.slow
def test_a_rebuild_from_a_few_late_lines_is_refused(logppj):
    shutil.rmtree(logppj / "logs")
    put(logppj, "late", line("2016-01-09"))
    run("logpp", "process", logppj)
    assert "only 1 of its 7,981 events" in error("logpp", "run", logppj, "--rebuild", "2016-01")
    assert events(logppj) == 23_994


def test_a_rebuild_needs_the_logs_whose_lines_were_left_out(logppj):
    late = put(logppj, "late", line("2016-04-10"))
    run("logpp", "process", logppj)
    late.unlink()
    assert "it needs logs/late" in error("logpp", "process", logppj, "--rebuild", "2016-04")


def test_empty_domains(tmp_path):
    for name, text in {
        "aggregated/2016-01-day-domain.csv-chunks": b"b.org\n2016-01-02,1\n\n\n2016-01-01,7\n\n",
        "aggregated/2016-01-grouped-fulldomain.csv-chunks": b"b.org\nb.org\n\n\n192.0.2.1\nlan\n\n",
        "processed/2016-02.gz": gzip.compress(b"2016-02-01\t10.1/a\tH\t192.0.2.1\t\t\t/p\n"),
    }.items():
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_bytes(text)
    assert b"empty header" in run("logpp", "run", tmp_path).stderr
    table = (tmp_path / "analyzed/day-top-10-filtered-domains.csv").read_text()
    assert table == "Date,192.0.2.1,b.org\n2016-01-02,0,1\n2016-02-01,1,0\n"
    groups = (tmp_path / "analyzed/unfiltered-grouped-fulldomain.csv-chunks").read_text()
    assert groups == "192.0.2.1\n192.0.2.1\n\nb.org\nb.org\n\n"
