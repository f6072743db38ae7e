"""Withdrawing logs, and taking that back."""

import shutil

import pytest
from bases import assert_holds, contents, one_shot, published, put, status, stream, update
from support import error, run

S, T = stream(1, 300), stream(2, 200)


@pytest.mark.parametrize("name", ["logs/0.log", "0.log", "base/logs/0.log", "{}/base/logs/0.log"])
def test_forget_and_undo(tmp_path, name):
    base, name = tmp_path / "base", name.format(tmp_path)
    both = one_shot(base, [S, T])
    done = run("logpp", "forget", "base", name, cwd=tmp_path)
    assert done.stderr == b"logpp: logs/0.log: forgotten: 300 events withdrawn\n"
    assert contents(base) == one_shot(tmp_path / "once", [T])
    assert (update(base), published(base)) == ("", 200)
    assert status(base)["forgotten"] == ["logs/0.log"]
    run("logpp", "forget", "--undo", "base", name, cwd=tmp_path)
    assert contents(base) == both


def test_a_forgotten_log_stays_so_under_another_name_and_as_it_grows(tmp_path):
    path = put(tmp_path, "live", S[:100])
    update(tmp_path)
    run("logpp", "forget", tmp_path, "live")
    put(tmp_path, "copy.gz", S[:100])
    assert "which was forgotten" in update(tmp_path)
    (tmp_path / "logs/copy.gz").unlink()
    path.write_bytes(b"".join(S))
    update(tmp_path)
    assert_holds(tmp_path, S[100:])


def test_what_is_forgotten_stays_so_when_its_file_is_cut(tmp_path):
    one_shot(tmp_path, [S[100:200]])
    run("logpp", "forget", tmp_path, "0.log")
    put(tmp_path, "0.log", S[:150])
    assert "50 lines of it stay forgotten" in update(tmp_path)
    assert_holds(tmp_path, S[:100])


def test_a_join_does_not_take_a_deleted_log_with_it(tmp_path):
    one_shot(tmp_path, [S])
    (tmp_path / "logs/0.log").unlink()
    put(tmp_path, "0.log-all", S + T)
    update(tmp_path)
    run("logpp", "forget", tmp_path, "0.log-all")
    assert_holds(tmp_path, S)


def test_lines_that_another_log_has_stay(tmp_path):
    one_shot(tmp_path, [S[:200], S[100:]])
    message = run("logpp", "forget", tmp_path, "0.log").stderr.decode()
    assert "100 events withdrawn; the lines that are also in logs/1.log stay" in message
    assert_holds(tmp_path, S[100:])


def test_an_earlier_log_of_a_name_goes_by_what_status_shows(tmp_path):
    for text in (S, T):
        put(tmp_path, "latest.gz", text)
        update(tmp_path)
    *_, state, label = run("logpp", "status", "--list", tmp_path).stdout.decode().split()
    assert (state, label[:15]) == ("gone", "logs/latest.gz@")
    run("logpp", "forget", tmp_path, label)
    assert_holds(tmp_path, T)
    assert "put it back" in error("logpp", "forget", "--undo", tmp_path, label)
    assert published(tmp_path) == 200


def test_without_processed_it_needs_the_log_or_all_the_others(tmp_path):
    before = one_shot(tmp_path, [S, T])
    shutil.rmtree(tmp_path / "processed")
    shutil.rmtree(tmp_path / "logs")
    assert "nothing is changed" in error("logpp", "forget", tmp_path, "0.log")
    assert contents(tmp_path) == before
    put(tmp_path, "0.log", S)
    run("logpp", "forget", tmp_path, "0.log")
    assert_holds(tmp_path, T)


def test_all_or_none(tmp_path):
    before = one_shot(tmp_path, [S])
    assert "typo: no log of this name" in error("logpp", "forget", tmp_path, "0.log", "typo")
    assert contents(tmp_path) == before
    assert "needs the names" in error("logpp", "forget", tmp_path, status=2)
    assert "unrecognized" in error("logpp", "run", tmp_path, "0.log", status=2)
