"""A ledger that was restored from a backup is older than its base."""

import gzip
import shutil

import pytest
from bases import contents, web
from in_process import Base
from support import error, run

OLDER = "ledger/ledger.json is older than this base"
FEBRUARY, FIRST, SECOND = web(0, 300, day=29, month="Feb"), web(0, 400), web(0, 500, day=2)


@pytest.fixture(params=["journal kept", "journal restored too"])
def base(request, tmp_path):
    base = Base(tmp_path / "base")
    names = ["ledger"] + [".logpp"] * (request.param != "journal kept")

    def back_up():
        shutil.copytree(base.path, tmp_path / "backup")

    def restore():
        base.delete(*names)
        for name in names:
            copy = shutil.copytree if name == "ledger" else shutil.copy
            copy(tmp_path / "backup" / name, base.path / name)

    base.back_up, base.restore = back_up, restore
    return base


with_journal = pytest.mark.parametrize("base", ["journal kept"], indirect=True)


def behind(base, before, since):
    base.put("before", before)
    base.update()
    base.back_up()
    base.put("since", since)
    base.update()
    base.restore()


@pytest.mark.parametrize("before", [FEBRUARY, SECOND], ids=["last month", "yesterday"])
def test_the_run_catches_up_from_the_logs(base, before):
    behind(base, before, FIRST)
    assert "is older than this base" in base.faults()[0]
    assert base.status()["ledger_is_behind"]
    base.delete("logs/before")
    assert base.update() == f"logpp: warning: {OLDER}; it has caught up from the logs\n"
    base.put("later", later := web(0, 100, day=3))
    assert base.update() == ""
    base.assert_holds(before + FIRST + later)


@pytest.mark.parametrize("before", [FEBRUARY, SECOND], ids=["last month", "yesterday"])
def test_without_the_logs_nothing_changes(base, before):
    behind(base, before, FIRST)
    base.delete("logs")
    base.put("later", later := web(0, 100, day=3))
    files = contents(base.path, ["processed", "aggregated"])
    for stage in ("run", "aggregate", "analyze"):
        assert "nothing is changed, as ledger/ledger.json is older" in error(
            "logpp", stage, base.path
        )
    assert "is older" in error("logpp", "forget", base.path, "before")
    assert b"is older" in run("logpp", "check", base.path, status=1).stdout
    assert contents(base.path, ["processed", "aggregated"]) == files
    base.put("joined again", FIRST + later)
    base.update()
    base.assert_holds(before + FIRST + later)


@with_journal
def test_a_new_log_of_the_same_day_does_not_hide_a_missing_one(base):
    behind(base, SECOND, FIRST)
    base.delete("logs", "aggregated")
    base.put("another server", web(0, 900, server=2))
    assert not base.process()
    assert "it does not count logs/since" in base.said
    assert b"older than the base" in run("logpp-lookup", base.path, "/d/1").stderr


def test_the_two_ways_out(base, tmp_path):
    behind(base, SECOND, FIRST)
    base.delete("logs/since")
    other = Base(shutil.copytree(base.path, tmp_path / "other"))
    assert "take no more lines: 2024-03" in base.update(adopt=True)
    assert (base.events(), base.faults()) == (900, [])
    assert "its events fall from 900 to 500" in other.update(rebuild=["2024-03"], force=True)
    other.assert_holds(SECOND)


@with_journal
@pytest.mark.parametrize("others", ["kept", "deleted"])
def test_what_was_forgotten_since_is_forgotten_again(base, others):
    base.put("first", FIRST)
    base.put("second", SECOND)
    base.update()
    base.back_up()
    assert base.forget("first")
    base.update()
    base.restore()
    base.delete(*["logs/second"] * (others == "deleted"))
    base.update()
    assert (base.events(), base.faults()) == (500, [])
    kept = b"".join(gzip.decompress(path.read_bytes()) for path in base.path.glob("processed/*"))
    assert kept.count(b"\n") == 500


@with_journal
def test_a_month_that_was_rebuilt_since_is_ours_again(logppj, base):
    shutil.copytree(logppj, base.path, dirs_exist_ok=True)
    run("logpp", "process", base.path)
    run("logpp", "aggregate", base.path)
    base.back_up()
    base.update(rebuild=["2016-04"])
    base.restore()
    base.update()
    assert [month["adopted"] for month in base.status()["months"]][-2:] == [True, False]


CORRECTED = FIRST[:90] + FIRST[99:300]


def since_the_backup(base, before, *steps):
    """Each step is the text of logs/a, or "forget". The last one comes after the restore."""
    base.put("other", SECOND)
    for step in (before, "back up", *steps[:-1], "restore", steps[-1]):
        if step == "forget":
            assert base.forget("a")
        elif isinstance(step, list):
            base.put("a", step)
        else:
            getattr(base, step.replace(" ", "_"))()
        if step is not steps[-1] and step != "restore":
            base.update(replace=["a"] if step == CORRECTED else [])
    return base.process()


@with_journal
def test_a_forgotten_file_that_has_grown_stays_forgotten(base):
    assert since_the_backup(base, FIRST[:300], "forget", FIRST)
    assert base.events() == 600


@with_journal
@pytest.mark.parametrize(
    ("steps", "cause"),
    [
        ((FIRST[:200], FIRST[:300], "forget", []), "counts lines that were withdrawn"),
        ((FIRST[:300], CORRECTED, CORRECTED + FIRST[300:]), "counts lines that"),
        ((FIRST[:100], FIRST[50:150], FIRST[120:220], FIRST[120:]), "it does not count logs/a"),
    ],
    ids=["grown and forgotten", "corrected and grown", "a moving window"],
)
def test_what_cannot_be_done_again_is_refused(base, steps, cause):
    assert not since_the_backup(base, *steps)
    assert cause in base.said


@with_journal
def test_a_correction_is_made_again_with_no_new_order(base):
    assert since_the_backup(base, FIRST[:300], CORRECTED, list(CORRECTED))
    base.update()
    base.assert_holds(SECOND + CORRECTED)


@with_journal
def test_only_the_twin_that_was_forgotten_is_forgotten_again(base):
    (base.path / "logpp.toml").write_text('[sources]\none = "web1/"\ntwo = "web2/"\n')
    for name in ("web1/a", "web2/a"):
        base.put(name, FIRST)
    base.update()
    base.back_up()
    assert base.forget("web2/a")
    base.restore()
    base.update()
    base.assert_holds(FIRST)


def test_a_changed_log_is_noticed_without_aggregated(base):
    behind(base, SECOND, FIRST)
    base.delete("aggregated")
    base.put("since", FIRST[:50] + FIRST[150:])
    assert not base.process()
    assert "2024-03 has 900 events, but the logs give 800" in base.said


@with_journal
def test_a_changed_log_is_noticed_by_the_journal_alone(base):
    behind(base, SECOND, FIRST)
    base.delete("aggregated", "processed")
    base.put("since", FIRST[:50] + FIRST[150:])
    assert not base.process()


@with_journal
def test_a_rebuild_that_the_backup_lacks_is_told(base):
    base.put("a", FIRST)
    base.update()
    base.back_up()
    base.update(rebuild=["2024-03"])
    base.restore()
    assert "2024-03: warning: the backup is from before its --rebuild" in base.update()
