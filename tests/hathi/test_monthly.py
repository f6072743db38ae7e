"""The monthly job."""

import fcntl
import gzip
import os

import pytest
from hathi.monthly_job import both, job, placings, redirects, snapshot
from support import error, run

from logpp_filters.hathi import update_base
from logpp_filters.streams import drafts


def test_a_first_run_starts_from_the_oldest_dump(files):
    dumps = [files.dump(202300 + number, placings(number)) for number in (1, 2)]
    done = run("logpp-hathi", ".", cwd=files.directory)
    assert done.stdout.decode().split() == both(202301) + both(202302)
    assert b"starting one at 202301" in done.stderr
    history = gzip.decompress((files.directory / both(202302)[0]).read_bytes())
    assert history == run("logpp-history", *dumps).stdout
    assert redirects(files.directory, 202302) == [(1, 2)]


def test_it_catches_up_and_then_does_nothing(base, files):
    files.dump(202303, placings(3))
    files.dump(202304, placings(9))
    files.dump(202304, placings(4), day=15)
    for stray in ("hathi_upd_20230502.txt.gz", "hathi_full_20230501.txt.gz.part"):
        files.write(f"archive/{stray}", files.text(placings(5)))
    assert job(base) == both(202303) + both(202304)
    assert redirects(base, 202304) == [(1, 4), (2, 4), (3, 4)]
    before = snapshot(base)
    done = run("logpp-hathi", base)
    assert (done.stdout, done.stderr, snapshot(base)) == (b"", b"", before)


def test_it_finishes_the_redirects_after_a_crash(base, files):
    history, lost = (base / path for path in both(202302))
    before = snapshot(base)[history]
    lost.unlink()
    draft = files.write("redirects/.redirects_202302.txt.1.draft", "0000")
    assert job(base) == both(202302)[1:]
    assert (redirects(base, 202302), snapshot(base)[history]) == ([(1, 2)], before)
    assert not draft.exists()
    lost.unlink()
    files.dump(202303, placings(3))
    assert job(base) == both(202302)[1:] + both(202303)
    assert redirects(base, 202302) == [(1, 2)]


def test_deleting_the_newest_history_rolls_it_back(base, files):
    (base / both(202302)[0]).unlink()
    (base / "archive/hathi_full_20230201.txt.gz").unlink()
    assert (
        b"202302.txt is from a month whose history was deleted" in run("logpp-hathi", base).stderr
    )
    files.dump(202302, placings(7))
    assert job(base) == both(202302)
    assert redirects(base, 202302) == [(1, 7)]


def test_a_crash_after_a_rollback_leaves_no_stale_redirects(base, files, monkeypatch):
    def crash(*_):
        if (base / both(202302)[0]).exists():
            raise KeyboardInterrupt

    (base / both(202302)[0]).unlink()
    files.dump(202302, placings(7))
    monkeypatch.setattr(drafts, "sync", crash)
    with pytest.raises(KeyboardInterrupt):
        update_base(base)
    done = run("logpp-hathi", ".", cwd=base)
    assert (done.stdout.decode().split(), done.stderr) == (both(202302)[1:], b"")
    assert redirects(base, 202302) == [(1, 7)]


@pytest.mark.parametrize("damaged", ["archive/hathi_full_20230301.txt.gz", both(202302)[0]])
def test_truncated_input_writes_no_file(damaged, base, files):
    files.dump(202303, placings(3))
    files.dump(202304, placings(4))
    (base / both(202302)[1]).unlink()
    (base / damaged).write_bytes((base / damaged).read_bytes()[:-10])
    before = snapshot(base)
    assert f"{damaged}: truncated" in error("logpp-hathi", base)
    assert snapshot(base) == before


def test_the_months_before_a_small_dump_are_kept(base, files):
    files.dump(202303, placings(3))
    files.dump(202304, placings(4)[:10])
    done = run("logpp-hathi", ".", cwd=base, status=1)
    assert done.stdout.decode().split() == both(202303)
    assert b"--force" in done.stderr
    assert job(base, "--force") == both(202304)


def test_a_named_dump(base, files):
    before = snapshot(base)
    assert "older than the history" in error("logpp-hathi", base, *base.glob("archive/*0101*"))
    assert "update file" in error("logpp-hathi", base, "hathi_upd_20230302.txt.gz")
    assert b"nothing was done" in run("logpp-hathi", base, *base.glob("archive/*0201*")).stderr
    assert snapshot(base) == before
    files.dump(202304, placings(4))
    dump = files.write("elsewhere/hathi_full_20230301.txt", files.text(placings(3)))
    assert job(base, dump) == both(202303)


def test_each_path_can_be_given(base, files):
    for number in (3, 4):
        files.write(f"new/hathi_full_20230{number}01.txt.gz", files.text(placings(number)))
    before = snapshot(base)
    args = ["--archive", "new", "--previous", both(202301)[0], "--redirects", "out/r.txt"]
    assert job(base, *args, "--history", "out/h.ndj") == ["out/h.ndj", "out/r.txt"]
    assert (base / "out/r.txt").read_text() == "000000001\t000000004\n000000003\t000000004\n"
    assert snapshot(base).keys() - before.keys() == {base / "out/h.ndj", base / "out/r.txt"}
    assert job(base, *args, "--history", "out/h.ndj") == []
    assert "never overwritten" in error(
        "logpp-hathi", ".", *args, "--history", both(202302)[0], cwd=base
    )
    assert before.items() <= snapshot(base).items()


def test_a_chosen_redirects_file_is_kept_current(base, files):
    current = files.write("current.txt", "old\n")
    os.utime(current, (0, 0))
    assert job(base, "--redirects", "current.txt") == ["current.txt"]
    assert current.read_text() == "000000001\t000000002\n"
    assert job(base, "--redirects", "/dev/stdout") == ["000000001\t000000002"]


@pytest.mark.parametrize("stdout", ["-", "/dev/stdout"])
def test_redirects_on_stdout_have_no_paths_among_them(stdout, base, files):
    files.dump(202303, placings(3))
    assert job(base, "--redirects", stdout) == ["000000001\t000000003", "000000002\t000000003"]
    assert (base / both(202303)[0]).exists() and not (base / "-").exists()


@pytest.mark.parametrize("path", ["-", "/dev/stdout", "/dev/null", "pipe"])
def test_the_history_must_be_a_file(path, base):
    os.mkfifo(base / "pipe")
    assert "must be a file" in error("logpp-hathi", ".", "--history", path, cwd=base, status=2)


def test_a_base_that_is_a_file(base):
    path = base / both(202302)[0]
    assert "Not a directory" in error("logpp-hathi", path, "--archive", base / "archive")


def test_the_redirects_never_replace_an_input(base, files):
    dump = files.dump(202303, placings(3))
    for path in (dump, base / both(202301)[0], base / both(202303)[0]):
        assert "would overwrite" in error("logpp-hathi", base, "--redirects", path, status=2)


def test_a_misnamed_history_is_refused(base, files):
    (base / both(202301)[0]).replace(base / both(202302)[0])
    files.dump(202303, placings(3))
    assert "ends at 202301, not 202302" in error("logpp-hathi", base)


def test_no_dumps(tmp_path):
    assert "no such directory" in error("logpp-hathi", tmp_path / "typo")
    assert "no hathi_full_" in error("logpp-hathi", tmp_path / "new", "--archive", tmp_path)
    assert os.listdir(tmp_path) == []


def test_one_run_at_a_time(base):
    descriptor = os.open(base, os.O_RDONLY)
    fcntl.flock(descriptor, fcntl.LOCK_EX)
    assert "another run" in error("logpp-hathi", base)
    os.close(descriptor)


def test_from_python(base, files):
    files.dump(202303, [*placings(3), ("mdp.0", 5)])
    warnings = []
    assert update_base(base, warn=warnings.append) == [base / path for path in both(202303)]
    assert len(warnings) == 1 and "item mdp.0 is on 2 records" in warnings[0]
