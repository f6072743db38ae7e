"""`logpp status --deletable`."""

import gzip
import os
import shutil
from contextlib import chdir

import pytest
from bases import line, put, status, stream, update, web
from job.test_archives import tar
from support import error, run, shell

from logpp_filters.store.ledger.commits import Commit
from logpp_filters.store.state import open_view


def deletable(base):
    paths = run("logpp", "status", "--deletable", "-0", base).stdout.decode().split("\0")[:-1]
    return [os.path.relpath(path, base / "logs") for path in paths]


def test_only_what_is_wholly_counted_is_deletable(tmp_path):
    put(tmp_path, "counted.gz", [*stream(1, 300), b"a torn line\n"])
    put(tmp_path, "copy.gz", stream(1, 300)[:50])
    put(tmp_path, "half-unread.gz", [*stream(2, 30), *[b"another format\n"] * 30])
    put(tmp_path, "forgotten.gz", stream(3, 30))
    put(tmp_path, "grown.gz", stream(4, 30))
    put(tmp_path, "README", b"hello\n")
    put(tmp_path, "cut", gzip.compress(b"".join(stream(5, 3000)))[:-9000]).rename(
        tmp_path / "logs/cut.gz"
    )
    put(tmp_path, "whole.tar", tar([("a", b"".join(stream(6, 30)))]))
    put(tmp_path, "mixed.tar", tar([("a", b"".join(stream(7, 30))), ("error.log", b"oops\n")]))
    put(tmp_path, "hiding.tar", tar([("a", b"".join(stream(10, 30))), ("old/.b", line())]))
    members = [("a", b"".join(stream(8, 30))), ("b", b"".join(stream(9, 30)))]
    put(tmp_path, "cut.tar", (packed := tar(members))[: packed.index(members[1][1]) - 400])
    update(tmp_path, "--salvage")
    run("logpp", "forget", tmp_path, "logs/forgotten.gz")
    put(tmp_path, "failed.gz", b"hello\n")
    update(tmp_path, status=1)
    put(tmp_path, "grown.gz", [*stream(4, 30), line()])
    put(tmp_path, "pending.gz", line("2024-03-03"))
    assert deletable(tmp_path) == ["copy.gz", "counted.gz", "whole.tar"]


def test_a_file_that_may_still_be_written_is_kept(tmp_path):
    for number, name in enumerate(("new.log", "old.log", "open.log")):
        path = put(tmp_path, name, stream(number, 30))
        if name != "new.log":
            os.utime(path, (0, path.stat().st_mtime - 25 * 3600))
    update(tmp_path)
    with path.open("ab"), (tmp_path / "logs/old.log").open("rb"):
        assert deletable(tmp_path) == ["old.log"] + ["open.log"] * (not os.path.isdir("/proc"))
    assert deletable(tmp_path) == ["old.log", "open.log"]


def test_a_log_that_logppjs_month_left_out_is_kept(tmp_path):
    (tmp_path / "processed").mkdir()
    (tmp_path / "processed/2024-01.gz").write_bytes(gzip.compress(b"2024-01-15\t10.1/a\tN\t\t\t\n"))
    put(tmp_path, "both.gz", [line("2024-01-31"), line("2024-02-01")])
    put(tmp_path, "later.gz", line("2024-02-02"))
    assert "left out 1 line" in update(tmp_path)
    # A base that release 1.1 took over knows only the month of such lines, and not their day.
    with chdir(tmp_path):
        ledger, book, _ = open_view()
        file, moves = book.with_head(left_out={"2024-01-00": 1}).save(writer := Commit(ledger))
        writer.make(ledger._replace(book=file), moves)
    assert deletable(tmp_path) == ["later.gz"]
    assert b"left out" in run("logpp", "status", "--strict", tmp_path, status=1).stdout
    (tmp_path / "logpp.toml").write_text('accepted = ["2024-01"]')
    run("logpp", "status", "--strict", tmp_path)
    assert (deletable(tmp_path), status(tmp_path)["months"]["2024-01"]["left_out"]) == (
        ["later.gz"],
        1,
    )


def test_xargs_removes_these_files_and_no_others(tmp_path):
    base, names = tmp_path / "my base", ["a b.gz", "it's.gz", 'c"\\d.gz', "e\nf.gz", "-r.gz"]
    for number, name in enumerate(names):
        put(base, name, line(doi=f"10.1/{number}"))
    update(base)
    (tmp_path / "my").touch()
    shell("logpp status --deletable 'my base' | xargs rm", tmp_path)
    assert (os.listdir(base / "logs"), (tmp_path / "my").exists()) == ([], True)


def test_nothing_is_deletable_by_a_ledger_from_a_backup(tmp_path):
    put(tmp_path, "a.gz", stream(1, 30))
    update(tmp_path)
    shutil.copytree(tmp_path / "ledger", tmp_path / "backup")
    put(tmp_path, "b.gz", stream(2, 30))
    update(tmp_path)
    shutil.rmtree(tmp_path / "ledger")
    (tmp_path / "backup").rename(tmp_path / "ledger")
    assert "no log is deletable" in error("logpp", "status", "--deletable", tmp_path)


def grow_old(*paths):
    for path in paths:
        os.utime(path, (0, path.stat().st_mtime - 25 * 3600))


@pytest.mark.parametrize("files", ["ledger/data/*.shard", "processed/*", "ledger/data/*.keys"])
def test_the_logs_of_a_month_that_fails_check_are_kept(tmp_path, files):
    put(tmp_path, "march.gz", web(0, 1000))
    update(tmp_path)
    (damaged,) = tmp_path.glob(files)
    put(tmp_path, "may.gz", web(0, 9, month="May"))
    update(tmp_path)
    assert deletable(tmp_path) == ["march.gz", "may.gz"]
    data = bytearray(damaged.read_bytes())
    data[len(data) // 2] ^= 1
    damaged.write_bytes(data)
    run("logpp", "check", tmp_path, status=1)
    assert deletable(tmp_path) == ["may.gz"]
    assert (
        b"2024-03: warning: logpp check" in run("logpp", "status", "--deletable", tmp_path).stderr
    )


def test_links_and_their_targets_are_kept(tmp_path):
    paths = [put(tmp_path, name, stream(n, 30)) for n, name in enumerate("abcd")]
    grow_old(*paths)
    paths[0].symlink_to(paths[0].rename(tmp_path / "live"))
    os.link(paths[1], tmp_path / "also live")
    (tmp_path / "logs/current").symlink_to("c")
    os.link(put(tmp_path, "e.gz", stream(5, 30)), tmp_path / "backup.gz")
    update(tmp_path)
    assert deletable(tmp_path) == ["d", "e.gz"]


def test_a_file_that_gave_no_event_is_kept(tmp_path):
    posts = [text.replace(b"GET", b"POST") for text in web(0, 50)]
    put(tmp_path, "posts.gz", posts)
    put(tmp_path, "empty.gz", b"")
    put(tmp_path, "with-posts.tar", tar([("a", b"".join(web(0, 9, 2))), ("b", b"".join(posts))]))
    put(tmp_path, "with-empty.tar", tar([("a", b"".join(web(0, 9, 3))), ("b", b"")]))
    update(tmp_path)
    assert deletable(tmp_path) == ["with-empty.tar"]


def test_a_file_whose_rejected_lines_hide_gzip_is_kept(tmp_path):
    """Release 1.2 counted the text of such a file, and put the gzip after it in rejected/."""
    put(tmp_path, "all.gz", [*stream(1, 300), b"a torn line\n"])
    put(tmp_path, "crashed.gz", [*stream(2, 300), b"a torn\0\0\0 line\n"])
    update(tmp_path)
    assert deletable(tmp_path) == ["all.gz", "crashed.gz"]
    (rejects,) = tmp_path.glob("rejected/*all.gz")
    rejects.write_bytes(gzip.compress(gzip.compress(b"".join(stream(3, 9)))))
    assert deletable(tmp_path) == ["crashed.gz"]
    shutil.rmtree(tmp_path / "rejected")
    assert deletable(tmp_path) == []
