"""Withdrawing logs, and taking that back."""

import pytest
from bases import contents, one_shot, stream, web
from in_process import Base
from support import error, run

from logpp_filters.store.events import reading

S, T = stream(1, 300), stream(2, 200)


@pytest.fixture
def base(tmp_path):
    return Base(tmp_path / "base")


def counted(base, *texts):
    for number, text in enumerate(texts):
        base.put(f"{number}.log", text)
    base.update()


def forgotten(base, *names, undo=False):
    assert base.forget(*names, undo=undo), base.said
    said = base.said
    assert base.update() == ""
    return said


@pytest.mark.slow
def test_forget_and_undo(tmp_path):
    both = one_shot(base := tmp_path / "base", [S, T])
    done = run("logpp", "forget", "base", "base/logs/0.log", cwd=tmp_path)
    assert done.stderr.decode().splitlines() == [
        "logpp: logs/0.log: forgotten: 300 events withdrawn",
        "logpp: 2024-01: its events fall from 300 to 120",
        "logpp: 2024-02: its events fall from 200 to 80",
    ]
    assert contents(base) == one_shot(tmp_path / "once", [T])
    assert b"forgotten: logs/0.log" in run("logpp", "status", base).stdout
    run("logpp", "forget", "--undo", base, "0.log")
    assert contents(base) == both


@pytest.mark.parametrize("name", ["logs/0.log", "0.log", "{}/logs/0.log"])
def test_the_spellings_of_a_name(base, name):
    counted(base, S, T)
    forgotten(base, name.format(base.path))
    base.assert_holds(T)
    assert "already forgotten" in forgotten(base, "0.log")


def test_a_forgotten_log_stays_so_under_another_name_and_as_it_grows(base):
    counted(base, S[:100])
    forgotten(base, "0.log")
    base.put("copy.gz", S[:100])
    assert "which was forgotten" in base.update()
    base.delete("logs/copy.gz")
    counted(base, S)
    base.assert_holds(S[100:])


def test_what_is_forgotten_stays_so_when_its_file_is_cut(base):
    counted(base, S[100:200])
    forgotten(base, "0.log")
    base.put("0.log", S[:150])
    assert "50 lines of it stay forgotten" in base.update()
    base.assert_holds(S[:100])


def test_a_join_does_not_take_a_deleted_log_with_it(base):
    counted(base, S)
    base.delete("logs/0.log")
    base.put("0.log-all", S + T)
    base.update()
    forgotten(base, "0.log-all")
    base.assert_holds(S)


def test_lines_that_another_log_has_stay(base):
    counted(base, S[:200], S[100:])
    said = forgotten(base, "0.log")
    assert "100 events withdrawn; the lines that are also in logs/1.log stay" in said
    base.assert_holds(S[100:])


def test_an_earlier_log_of_a_name_goes_by_what_status_shows(base):
    for text in (S, T):
        base.put("latest.gz", text)
        base.update()
    *_, state, label = run("logpp", "status", "--list", base.path).stdout.decode().split()
    assert (state, label[:15]) == ("gone", "logs/latest.gz@")
    forgotten(base, label)
    assert "put it back" in error("logpp", "forget", "--undo", base.path, label)
    base.assert_holds(T)


def test_status_lists_the_copies_of_each_log(base):
    counted(base, S, S[::2])
    assert b" copies=150,present  logs/1.log" in run("logpp", "status", "--list", base.path).stdout


def test_without_processed_it_needs_the_log_or_all_the_others(base):
    counted(base, S, T)
    base.delete("processed", "logs")
    assert "nothing is changed" in error("logpp", "forget", base.path, "0.log")
    base.assert_holds(S + T)
    base.put("0.log", S)
    forgotten(base, "0.log")
    base.assert_holds(T)


def test_a_log_is_not_read_again_by_another_suffix_list_to_take_it_off(base):
    counted(base, S, T)
    base.delete("processed", "logs/1.log")
    (base.path / "list").write_text("// VERSION: mine\nexample.org\n")
    (base.path / "logpp.toml").write_text('suffix_list = "list"')
    assert "and logs/1.log are deleted; to take events off" in error(
        "logpp", "forget", base.path, "0.log"
    )


def test_all_or_none(base):
    counted(base, S)
    assert "typo: no log of this name" in error("logpp", "forget", base.path, "0.log", "typo")
    base.assert_holds(S)
    assert "needs the names" in error("logpp", "forget", base.path, status=2)
    assert "unrecognized" in error("logpp", "run", base.path, "0.log", status=2)


def test_an_event_leaves_as_it_was_counted_under_an_earlier_rule(tmp_path, monkeypatch):
    """Release 1.1 counted a 206 as a failure."""
    base, ranges = Base(tmp_path), [text.replace(b'" 200 ', b'" 206 ') for text in web(0, 30)]
    base.put("ranges", ranges[:20]), base.put("more ranges", ranges[20:])
    with monkeypatch.context() as earlier:
        earlier.setattr(reading, "_MARKS", bytes(mark | 1 for mark in reading._MARKS))
        base.update()
    base.delete("processed", "logs/more ranges")
    assert base.forget("ranges"), base.said
    base.update()
    table = run("logpp-prefixes", "--base", tmp_path).stdout
    assert table.splitlines()[1].startswith(b"2024-03,(none),10,0,10,")


@pytest.mark.parametrize("name", ["access-2024-03-09T10-00-00.000.log.gz", "access.log.old"])
@pytest.mark.parametrize("is_still_there", [True, False])
def test_forgotten_lines_stay_forgotten_under_any_name(base, name, is_still_there):
    base.put("access.log", S[:250])
    base.update()
    assert base.forget("access.log")
    if not is_still_there:
        base.put("access.log", b"")
    base.put(name, S)
    assert f"logs/{name}: 250 lines of it stay forgotten" in base.update()
    base.assert_holds(S[250:])


def test_a_live_log_goes_on_after_a_copy_of_it_is_forgotten(base):
    base.put("live", S[:250])
    base.put("copy", S[:200])
    base.update()
    assert base.forget("copy")
    base.put("live", S)
    assert base.update() == ""
    base.assert_holds(S)


def test_one_of_two_files_with_the_same_text(base):
    for name in ("a.gz", "a (1).gz"):
        base.put(name, S)
    base.update()
    message = error("logpp", "forget", base.path, "logs/a (1).gz")
    assert "nothing is withdrawn, as logs/a.gz has the same text" in message
    base.assert_holds(S)
    assert base.forget("a.gz", "a (1).gz")
    assert base.events() == 0
