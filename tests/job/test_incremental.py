"""However logs come and go, the files end up as after one run over them all."""

import gzip
import json
import os
import random
import shutil

import pytest
from bases import contents, events, line, log_text, one_shot, put, status
from support import error, run, shell

A, B, C = log_text(1), log_text(2), log_text(3, "2024-01-20")


def stamps(base):
    return {path: path.stat().st_mtime_ns for path in base.rglob("*") if path.is_file()}


def update(base, *options, status=0):
    messages = run("logpp", "process", base, *options, status=status).stderr.decode()
    run("logpp", "aggregate", base)
    return messages


@pytest.mark.parametrize("seed", range(int(os.environ.get("LOGPP_TEST_SEEDS", "4"))))
def test_random_arrivals_duplicates_replacements_and_deletions(tmp_path, seed):
    rng, base = random.Random(seed), tmp_path / "base"
    base.mkdir()
    counted, present = {}, {}

    def fresh():
        return log_text(rng.random(), rng.choice(["2024-01-01", "2024-01-30", "2024-02-28"]))

    for step in range(9):
        for act in range(rng.randint(1, 3)):
            action = rng.choice(["new", "new", "copy", "replace", "grow", "delete", "clean"])
            name = f"{step}-{act}{rng.choice(['.gz', '.log'])}"
            if action in ("replace", "grow", "delete") and present:
                name = rng.choice(sorted(present))
            if action == "clean":
                for path in sorted(base.glob("processed/*")):
                    if rng.random() < 0.7:
                        path.unlink()
            elif action == "delete" and name in present:
                (base / "logs" / name).unlink()
                del present[name]
            else:
                text = present.get(name, b"") * (action == "grow") + fresh()
                if action == "copy" and counted:
                    text = rng.choice(sorted(counted.values()))
                os.utime(put(base, name, text), (step * 9 + act,) * 2)
                present[name] = text
        hopeless = {
            failure["log"][5:]
            for failure in _run_and_get_failures(base)
            if "earlier version stays counted" in failure["error"]
        }
        assert all(counted[name] != present[name] for name in hopeless)
        counted.update({name: text for name, text in present.items() if name not in hopeless})
        assert events(base) == sum(text.count(b"\n") for text in set(counted.values()))
    run("logpp", "run", base, status=int(bool(hopeless)))
    assert contents(base) == one_shot(tmp_path / "once", counted.values())


def _run_and_get_failures(base):
    shell('logpp process . || test "$?" = 1; logpp aggregate .', base)
    return status(base)["failed"]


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


def test_a_replacement_in_a_deleted_month_needs_the_other_logs(tmp_path):
    base = tmp_path / "base"
    before = one_shot(base, [A, B])
    shutil.rmtree(base / "processed")
    (base / "logs/1.log").unlink()
    put(base, "0.log", C)
    for _ in range(2):
        assert "only logs/1.log could redo it" in error("logpp", "run", base)
        assert contents(base) == before
    put(base, "restored.gz", B)
    run("logpp", "run", base)
    assert contents(base) == one_shot(tmp_path / "once", [B, C])


def test_a_log_may_grow_past_a_month_that_was_deleted(tmp_path):
    put(tmp_path, "live", A)
    put(tmp_path, "gone", B)
    update(tmp_path)
    (tmp_path / "logs/gone").unlink()
    (tmp_path / "processed/2024-01.gz").unlink()
    put(tmp_path, "live", A + line("2024-02-09"))
    update(tmp_path)
    assert events(tmp_path) == 121


def test_a_replacement_can_empty_a_month(tmp_path):
    base = tmp_path / "base"
    one_shot(base, [line("1999-01-01")])
    assert one_shot(base, [A]) == one_shot(tmp_path / "once", [A])
    assert not (base / "processed/1999-01.gz").exists()


def test_a_live_log_that_grows_and_is_then_compressed(tmp_path):
    path = put(tmp_path, "access.log", A)
    update(tmp_path)
    path.unlink()
    put(tmp_path, "access.log.gz", A + C)
    update(tmp_path)
    assert events(tmp_path) == 120
    put(tmp_path, "copy", A)
    assert "starts like logs/access.log.gz" in update(tmp_path)
    put(tmp_path, "copy", b"")
    update(tmp_path)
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


def test_a_damaged_log_gives_nothing_unless_salvaged(tmp_path):
    base, text = tmp_path / "base", log_text(9, lines=900)
    put(base, "good", A)
    put(base, "cut.gz", b"").write_bytes(gzip.compress(text)[:-3000])
    for _ in range(2):
        assert "logs/cut.gz: not counted: truncated" in error("logpp", "run", base)
        assert contents(base) == one_shot(tmp_path / "once", [A])
    assert b"salvaged" in run("logpp", "run", "--salvage", base).stderr
    assert 500 < events(base) < 960
    assert run("logpp", "run", base).stderr == b""
    assert status(base)["salvaged"] == ["logs/cut.gz"]
    put(base, "cut.gz", text)
    run("logpp", "run", base)
    assert contents(base) == one_shot(tmp_path / "once", [A, text])
    (base / "logs/cut.gz").write_bytes(gzip.compress(text)[:-3000])
    assert "longer version stays" in error("logpp", "run", "--salvage", base)


def test_a_download_cut_in_its_last_bytes_is_mended_by_a_whole_one(tmp_path):
    put(tmp_path, "a.gz", b"").write_bytes(gzip.compress(A)[:-4])
    update(tmp_path, "--salvage")
    put(tmp_path, "a.gz", A)
    update(tmp_path)
    assert (events(tmp_path), status(tmp_path)["salvaged"]) == (60, [])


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
    assert "it needs logs/b" in update(tmp_path, "--rebuild=2024-01", status=1)
    assert "no log has lines" in update(tmp_path, "--rebuild=2023-01", status=1)
    (tmp_path / "list").write_text("// VERSION: mine\nexample.org\n")
    update(tmp_path, "--rebuild=2024-01", "--force", "--suffix-list", tmp_path / "list")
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
    path.write_text(json.dumps({**json.loads(path.read_text()), "format": 2}))
    assert "from a later logpp" in error("logpp", "run", tmp_path)
    path.write_text("{")
    assert "damaged" in error("logpp", "status", tmp_path)


@pytest.mark.parametrize("name", ["all.tar", "all.tar.gz"])
def test_an_archive_beside_its_unpacked_logs_is_not_counted(tmp_path, name):
    put(tmp_path, "a.log", A)
    shell(f"tar caf {name} a.log", tmp_path / "logs")
    assert f"{name}: not counted: a tar archive" in error("logpp", "run", "--salvage", tmp_path)
    assert events(tmp_path) == A.count(b"\n")
