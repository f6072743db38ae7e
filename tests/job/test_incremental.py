"""However logs come and go, the files end up as after one run over them all."""

import gzip
import json
import os
import shutil

import pytest
from bases import (
    assert_holds,
    contents,
    events,
    line,
    log_text,
    one_shot,
    put,
    status,
    stream,
    update,
)
from support import error, run, shell

A, B, C = log_text(1), log_text(2), log_text(3, "2024-01-20")


def stamps(base):
    return {path: path.stat().st_mtime_ns for path in base.rglob("*") if path.is_file()}


@pytest.mark.slow
def test_only_what_is_new_is_done(tmp_path):
    one_shot(tmp_path, [A, log_text(4, "2024-03-01", 9)])
    before = stamps(tmp_path)
    assert run("logpp", "run", tmp_path).stderr == b""
    assert stamps(tmp_path) == before
    put(tmp_path, "late", line("2024-03-20"))
    run("logpp", "run", tmp_path)
    changed = {path for path, stamp in stamps(tmp_path).items() if before.get(path) != stamp}
    months = {path.name[:7] for path in changed if path.parent.name in ("processed", "aggregated")}
    assert months == {"2024-03"}
    assert not [path for path in changed if "month-doi.csv-chunks_" in path.name]


def test_late_lines_for_a_deleted_month_cross_the_cut_off(tmp_path):
    for number in range(5):
        put(tmp_path, f"{number}.gz", line(clock=f"12:00:0{number}"))
        update(tmp_path)
        assert status(tmp_path)["months"]["2024-01"]["processed"] == (
            "partial" if number else "whole"
        )
        dois = (tmp_path / "aggregated/2024-01-month-doi.csv-chunks").read_text()
        assert dois == ("10.5555/a\n2024-01-01,5\n\n" if number == 4 else "")
        shutil.rmtree(tmp_path / "logs")
        shutil.rmtree(tmp_path / "processed")
    before = contents(tmp_path)
    shutil.rmtree(tmp_path / "aggregated")
    update(tmp_path)
    assert contents(tmp_path) == before


@pytest.mark.slow
def test_a_correction_in_a_deleted_month_needs_the_earlier_events(tmp_path):
    base, repaired = tmp_path / "base", A.replace(b"10.5555/1 ", b"10.5555/one ")
    before = one_shot(base, [A, B])
    shutil.rmtree(base / "processed")
    (base / "logs/1.log").unlink()
    put(base, "0.log", repaired)
    for _ in range(2):
        assert "and logs/1.log are deleted; to take events off" in error(
            "logpp", "run", "--replace=0.log", base
        )
        assert contents(base) == before
    put(base, "restored.gz", B)
    run("logpp", "run", "--replace=0.log", base)
    assert contents(base) == one_shot(tmp_path / "once", [B, repaired])


def test_a_log_may_grow_past_a_month_that_was_deleted(tmp_path):
    put(tmp_path, "live", A)
    put(tmp_path, "gone", B)
    update(tmp_path)
    (tmp_path / "logs/gone").unlink()
    (tmp_path / "processed/2024-01.gz").unlink()
    put(tmp_path, "live", A + line("2024-02-09"))
    update(tmp_path)
    assert events(tmp_path) == 121


@pytest.mark.slow
def test_a_correction_can_empty_a_month(tmp_path):
    base, lines = tmp_path / "base", stream(1, 100)
    one_shot(base, [[*lines[:50], line("1999-01-01"), *lines[50:]]])
    put(base, "0.log", lines)
    run("logpp", "run", "--replace=0.log", base)
    assert contents(base) == one_shot(tmp_path / "once", [lines])
    assert not (base / "processed/1999-01.gz").exists()


def test_a_live_log_that_grows_and_is_then_compressed(tmp_path):
    path = put(tmp_path, "access.log", A)
    update(tmp_path)
    path.unlink()
    put(tmp_path, "access.log.gz", A + C)
    update(tmp_path)
    assert events(tmp_path) == 120
    put(tmp_path, "copy", A)
    assert update(tmp_path) == ""
    assert events(tmp_path) == 120


def test_numbered_rotation_keeps_the_logs_that_fall_off(tmp_path):
    logs = tmp_path / "logs"
    for number in range(5):
        if number > 1:
            (logs / "log.1").replace(logs / "log.2")
        if number:
            (logs / "log").replace(logs / "log.1")
        put(tmp_path, "log", log_text(number))
        update(tmp_path)
    assert events(tmp_path) == 300


@pytest.mark.slow
def differing(files, others):
    return {name for name in files | others if files.get(name) != others.get(name)}


@pytest.mark.slow
def test_a_damaged_log_gives_nothing_unless_salvaged(tmp_path):
    base, text = tmp_path / "base", log_text(9, lines=900)
    put(base, "good", A)
    put(base, "cut.gz", b"").write_bytes(gzip.compress(text)[:-3000])
    for _ in range(2):
        assert "logs/cut.gz: not counted: truncated" in error("logpp", "run", base)
        assert differing(contents(base), one_shot(tmp_path / "once", [A])) <= {
            "analyzed/report.html"
        }
    assert b"salvaged" in run("logpp", "run", "--salvage", base).stderr
    assert 500 < events(base) < 960
    assert run("logpp", "run", base).stderr == b""
    assert status(base)["salvaged"] == ["logs/cut.gz"]
    put(base, "cut.gz", text)
    run("logpp", "run", base)
    assert contents(base) == one_shot(tmp_path / "once", [A, text])
    (base / "logs/cut.gz").write_bytes(gzip.compress(text)[:-3000])
    run("logpp", "run", "--salvage", base)
    assert contents(base) == one_shot(tmp_path / "once", [A, text])


def test_a_download_cut_in_its_last_bytes_is_mended_by_a_whole_one(tmp_path):
    put(tmp_path, "a.gz", b"").write_bytes(gzip.compress(A)[:-4])
    update(tmp_path, "--salvage")
    put(tmp_path, "a.gz", A)
    update(tmp_path)
    assert (events(tmp_path), status(tmp_path)["salvaged"]) == (60, [])


@pytest.mark.slow
def test_a_clean_up_before_aggregate_loses_nothing(tmp_path):
    base = tmp_path / "base"
    put(base, "a", A)
    run("logpp", "process", base)
    shutil.rmtree(base / "logs")
    shutil.rmtree(base / "processed")
    run("logpp", "run", base)
    assert contents(base) == one_shot(tmp_path / "once", [A])


def test_a_processed_file_that_someone_changed_is_not_built_on(tmp_path):
    put(tmp_path, "a", A)
    update(tmp_path)
    path = tmp_path / "processed/2024-01.gz"
    path.write_bytes(theirs := gzip.compress(gzip.decompress(path.read_bytes()), 0))
    put(tmp_path, "b", B)
    assert "not the file that logpp wrote" in update(tmp_path, status=1)
    assert (path.read_bytes(), events(tmp_path)) == (theirs, 60)
    update(tmp_path, "--rebuild", "2024-01")
    assert events(tmp_path) == 120


def test_rebuilding(tmp_path):
    put(tmp_path, "a", line(referrer="http://a.example.org/"))
    gone = put(tmp_path, "b", line())
    update(tmp_path)
    gone.unlink()
    assert "it needs logs/b, as the other logs give 1 of its 2 events" in update(
        tmp_path, "--rebuild=2024-01", status=1
    )
    assert "no log has lines" in update(tmp_path, "--rebuild=2023-01", status=1)
    (tmp_path / "list").write_text("// VERSION: mine\nexample.org\n")
    said = update(tmp_path, "--rebuild=2024-01", "--force", "--suffix-list", tmp_path / "list")
    assert "2024-01: its events fall from 2 to 1" in said
    domains = (tmp_path / "aggregated/2024-01-month-domain.csv-chunks").read_text()
    assert domains == "a.example.org\n2024-01-01,1\n\n"
    assert status(tmp_path)["months"]["2024-01"]["suffix_lists"] == ["mine"]
    put(tmp_path, "b", line())
    update(tmp_path)
    assert events(tmp_path) == 2


def test_logs_of_one_name_in_two_places(tmp_path):
    for place, text in (("one", A), ("two", B)):
        put(tmp_path / place, "access.log", text)
        update(tmp_path / "base", "--logs", tmp_path / place / "logs")
    assert events(tmp_path / "base") == 120


def test_a_ledger_that_cannot_be_read_stops_everything(tmp_path):
    put(tmp_path, "a", A)
    update(tmp_path)
    path = tmp_path / "ledger/ledger.json"
    sound = path.read_text()
    path.write_text(json.dumps({**json.loads(sound), "format": 4}))
    assert "a newer logpp wrote this file" in error("logpp", "run", tmp_path)
    for text in ("{", sound.replace('"2024-01-02":', '"2024-01-02":1', 1)):
        path.write_text(text)
        assert "damaged" in error("logpp", "status", tmp_path)


@pytest.mark.parametrize("name", ["all.tar", "all.tar.gz"])
@pytest.mark.slow
def test_what_tar_packs_beside_its_logs_counts_once(tmp_path, name):
    put(tmp_path, "a.log", A)
    shell(f"tar caf {name} a.log", tmp_path / "logs")
    run("logpp", "run", tmp_path)
    assert events(tmp_path) == A.count(b"\n")


def test_a_correction_that_keeps_the_size_and_the_time(tmp_path):
    lines = stream(1, 200)
    before = put(tmp_path, "a.gz", b"")
    before.write_bytes(gzip.compress(b"".join(lines), 0, mtime=0))
    time = before.stat().st_mtime_ns
    update(tmp_path)
    lines[20] = lines[20].replace(b" 10.", b" 20.")
    before.write_bytes(gzip.compress(b"".join(lines), 0, mtime=0))
    os.utime(before, ns=(time, time))
    assert "may be a correction" in update(tmp_path, status=1)


def test_a_new_log_is_appended_and_a_backups_link_is_spared(tmp_path):
    put(tmp_path, "a", A)
    update(tmp_path)
    path = tmp_path / "processed/2024-01.gz"
    inode, first = path.stat().st_ino, path.read_bytes()
    put(tmp_path, "b", B)
    update(tmp_path)
    assert (path.stat().st_ino, path.read_bytes()[: len(first)]) == (inode, first)
    (tmp_path / "backup").hardlink_to(path)
    second = path.read_bytes()
    put(tmp_path, "c", C)
    update(tmp_path)
    assert (tmp_path / "backup").read_bytes() == second != path.read_bytes()


def test_more_runs_than_one_merge_takes(tmp_path):
    lines = stream(1, 1400, days=5)
    for number in range(140):
        put(tmp_path, str(number), lines[10 * number : 10 * number + 10])
    update(tmp_path)
    assert_holds(tmp_path, lines)
