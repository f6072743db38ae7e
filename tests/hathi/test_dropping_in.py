"""The monthly job in the place of HathiTrust's Ruby tool."""

import bz2
import gzip
import lzma
import os
import shutil

import pytest
from hathi.monthly_job import both, job, placings, redirects, snapshot
from pages import help_examples
from support import error, run, shell

try:
    from compression import zstd
except ImportError:
    from backports import zstd


def compressed(directory, month):
    return gzip.decompress((directory / f"redirects_{month}.txt.gz").read_bytes())


def test_the_indexer_finds_each_months_redirects(base, files):
    assert compressed(base / "redirects", 202301) == b""
    assert compressed(base / "redirects", 202302) == b"000000001\t000000002\n"
    (base / both(202302)[0]).unlink()
    files.dump(202302, placings(7))
    assert job(base) == both(202302)
    assert compressed(base / "redirects", 202302) == b"000000001\t000000007\n"


def test_missing_and_stale_copies_are_made_in_silence(base, files):
    (base / "redirects/redirects_202301.txt.gz").unlink()
    files.write("redirects/redirects_202302.txt.gz", "000000001\t000000009\n")
    done = run("logpp-hathi", base)
    assert done.stdout + done.stderr == b""
    assert compressed(base / "redirects", 202301) == b""
    assert compressed(base / "redirects", 202302) == b"000000001\t000000002\n"


def test_a_directory_of_their_own(base, files):
    files.dump(202303, placings(3))
    shutil.move(base / "redirects", base / "theirs")
    assert job(base, "--redirects-dir", "theirs") == [
        both(202303)[0],
        "theirs/redirects_202303.txt",
    ]
    assert compressed(base / "theirs", 202303).count(b"\t000000003\n") == 2
    assert not (base / "redirects").exists()
    assert "either" in error("logpp-hathi", base, "--redirects-dir=a", "--redirects=b", status=2)


@pytest.mark.parametrize("gone", ["redirects/*.txt", "redirects/*.gz", "redirects/*01.*"])
@pytest.mark.parametrize("dumps", ["archive/*20230[12]01*", "archive/*20230101*"])
def test_a_lost_history_is_refused(base, files, gone, dumps):
    files.dump(202303, placings(3))
    for path in [*base.glob("history_files/*"), *base.glob(gone), *base.glob(dumps)]:
        path.unlink()
    before = snapshot(base)
    assert "has no history" in error("logpp-hathi", base)
    assert snapshot(base) == before
    assert job(base, "--force")[-2:] == both(202303)


def test_a_history_that_all_its_dumps_can_make_again(base):
    shutil.rmtree(base / "history_files")
    assert job(base) == both(202301) + both(202302)
    assert redirects(base, 202302) == [(1, 2)]


def test_a_lost_month_is_refused(base, files):
    files.dump(202303, placings(3))
    (base / both(202302)[0]).unlink()
    (base / "archive/hathi_full_20230201.txt.gz").unlink()
    assert "neither a history nor a dump of 202302" in error("logpp-hathi", base)
    assert job(base, "--force") == both(202303)


@pytest.mark.parametrize(("suffix", "module"), [("xz", lzma), ("zst", zstd), ("BZ2", bz2)])
def test_dumps_in_any_compression(base, files, suffix, module):
    text = files.text(placings(3)).encode()
    files.write(f"archive/hathi_full_20230301.txt.{suffix}", module.compress(text))
    files.write("archive/hathi_full_20230401.txt.7z", text)
    files.write("archive/hathi_full_20230501.txt.gz.part", text)
    (warning,) = run("logpp-hathi", base).stderr.splitlines()
    assert b"20230401.txt.7z is skipped" in warning
    assert redirects(base, 202303) == [(1, 3), (2, 3)]


@pytest.mark.parametrize("day", [1, 2])
@pytest.mark.parametrize("is_recorded", [True, False])
def test_a_corrected_dump_is_told_once(base, files, day, is_recorded):
    if not is_recorded:
        (base / ".dumps.json").unlink()
    os.utime(base / both(202302)[0], (0, 0))
    files.dump(202302, placings(7), day)
    (warning,) = run("logpp-hathi", base).stderr.decode().splitlines()
    assert f"delete {base / both(202302)[0]}" in warning
    assert (run("logpp-hathi", base).stderr, redirects(base, 202302)) == (b"", [(1, 2)])
    (base / both(202302)[0]).unlink()
    assert (run("logpp-hathi", base).stderr, redirects(base, 202302)) == (b"", [(1, 7)])


def test_a_dump_that_was_only_fetched_again(base):
    os.utime(base / "archive/hathi_full_20230201.txt.gz", (2**32, 2**32))
    assert run("logpp-hathi", base).stderr == b""


def test_the_examples_in_the_help(base, files):
    march = files.text(placings(3))
    for name in ("dump.gz", "hathi_full_20230301.txt.gz"):
        files.write(name, march)
    assert shell(help_examples("logpp-history"), base).stdout.count(b"\t000000003\n") == 2
    files.write("new/hathi_full_20230301.txt.gz", march)
    files.write("hathi_full_20230302.txt.gz", files.text(placings(7)))
    shell(help_examples("logpp-hathi", {"/srv/hathi": ".", "/data/hathifiles": "new"}), base)
    assert shell(help_examples("logpp-redirects"), base).stdout.strip() == b"0"
    assert (base / "redirects_202303.txt").read_text().count("\t000000007\n") == 2


def test_an_old_history_does_not_hide_lost_months(base, files):
    shutil.move(base / both(202301)[0], base / "kept.ndj.gz")
    for path in [*base.glob("history_files/*"), *base.glob("archive/*")]:
        path.unlink()
    files.dump(202303, placings(3))
    assert "dump of 202302" in error("logpp-hathi", base, "--previous", base / "kept.ndj.gz")


def test_a_redo_that_skips_a_month_keeps_the_redirects(base, files):
    files.dump(202303, placings(7))
    files.dump(202304, placings(9))
    job(base)
    for path in [*base.glob("*/*202303*"), base / both(202304)[0]]:
        path.unlink()
    assert "would lose redirects" in error("logpp-hathi", base)
    assert (7, 9) in redirects(base, 202304)


def test_a_skipped_month_and_its_late_dump(base, files):
    files.dump(202304, placings(9))
    assert b"no dump between 202302 and 202304" in run("logpp-hathi", base).stderr
    files.dump(202303, placings(7))
    os.utime(base / "archive/hathi_full_20230301.txt.gz", (0, 0))
    assert f"delete {base / both(202304)[0]}" in run("logpp-hathi", base).stderr.decode()
    assert run("logpp-hathi", base).stderr == b""


def test_a_corrected_dump_beside_the_old_one(base, files):
    os.utime(base / "archive/hathi_full_20230201.txt.gz", (0, 0))
    files.write("archive/hathi_full_20230201_fixed.txt", files.text(placings(8)))
    files.write("archive/hathi_full_20230201.txt", files.text(placings(7)))
    (base / both(202302)[0]).unlink()
    assert b"_fixed.txt is skipped" in run("logpp-hathi", base).stderr
    assert redirects(base, 202302) == [(1, 7)]


def test_redirects_left_behind_by_a_redo_elsewhere(base, files):
    (base / both(202302)[0]).unlink()
    files.dump(202302, placings(7))
    job(base, "--redirects-dir", "other")
    assert job(base) == both(202302)[1:]
    assert compressed(base / "redirects", 202302) == b"000000001\t000000007\n"


def advised(*command, cwd):
    """Run the command that an error gives, after checking that the error changed nothing."""
    before = snapshot(cwd)
    message = error(*command, cwd=cwd, status=2)
    assert snapshot(cwd) == before
    shell(message.partition("run: ")[2].rpartition(" (see ")[0], cwd)


@pytest.mark.parametrize(
    ("others", "made"),
    [
        ([], both(202303)[1]),
        (["."], both(202303)[1]),
        (["archive/hathi_full_20230201.txt.gz"], both(202303)[1]),
        ([both(202302)[0], "new.ndj.gz", "my redirects"], "my redirects"),
    ],
)
def test_a_dump_as_the_first_argument_gets_the_right_command(base, files, others, made):
    advised("logpp-hathi", files.dump(202303, placings(3)), *others, cwd=base)
    assert (base / made).read_text().count("\t000000003\n") == 2


def test_an_output_file_as_an_argument_gets_the_right_command(base):
    for name, read in (("out $x.txt", bytes), ("out.txt.gz", gzip.decompress)):
        advised("logpp-redirects", both(202302)[0], name, cwd=base)
        assert read((base / name).read_bytes()) == b"000000001\t000000002\n"


def test_several_inputs_are_not_taken_for_outputs(base):
    assert "only one" in error("logpp-redirects", *base.glob("history_files/*"), status=2)
    assert "at most one" in error("logpp-hathi", base, *base.glob("archive/*"), status=2)
