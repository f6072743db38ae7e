"""A base that was stored with overlaps, a repair, a forgotten log and an open line goes on."""

import shutil
import subprocess
from pathlib import Path

import pytest
from bases import stream
from in_process import Base
from stored.freeze import COMMENTED, SWAPPED, S

HALF = S[600][:-9] + b"\n"
COUNTED = [*S[:600], HALF, *COMMENTED[:250], *SWAPPED]


@pytest.fixture(params=["format-2-history", "format-3"])
def base(request, tmp_path):
    archive = Path(__file__).with_name(f"{request.param}.tar.xz")
    subprocess.run(["tar", "xf", archive, "history"], cwd=tmp_path, check=True)
    return Base(tmp_path / "history")


@pytest.fixture(params=[(), ("logs",), ("logs", "processed")], ids=str)
def gone(request, base):
    base.delete(*request.param)
    return request.param


def test_the_counts_stay(base, gone):
    before, tables = base.status()["months"], base.table(b"i")
    assert base.faults() == []
    assert base.update() == ""
    assert (base.status()["months"], base.table(b"i")) == (before, tables)
    base.assert_holds(COUNTED)


@pytest.mark.parametrize(
    "text",
    [S[:300], S[250:280], COMMENTED[:250], SWAPPED, S[:600:3], sorted(S[:500] + SWAPPED)],
    ids=len,
)
def test_lines_that_come_back_are_known(base, gone, text):
    base.put("back", text)
    base.update()
    base.assert_holds(COUNTED)


def test_logs_grow(base, gone):
    base.put("live", S[200:])
    base.put("commented", COMMENTED)
    base.put("forgotten", stream(5, 90) + stream(6, 9))
    assert "90 lines of it stay forgotten" in base.update()
    base.assert_holds(S + COMMENTED + SWAPPED + stream(6, 9))


def test_a_log_is_repaired(base):
    base.put("commented", repaired := COMMENTED[:50] + COMMENTED[60:250])
    assert "repaired" in base.update()
    base.assert_holds([*S[:600], HALF, *repaired, *SWAPPED])


@pytest.mark.parametrize("deleted", ["logs", "processed"])
def test_logs_are_forgotten(base, deleted):
    base.delete(deleted)
    assert base.forget("repaired", "live"), base.said
    base.update()
    base.assert_holds([*S[:300], *COMMENTED[:250]])


def test_a_forgotten_log_counts_again(base):
    assert base.forget("forgotten", undo=True)
    base.update()
    base.assert_holds(COUNTED + stream(5, 90))


def test_the_months_are_rebuilt(base):
    base.put("early again", S[:300])
    base.update(rebuild=["2024-01", "2024-02"])
    base.assert_holds(COUNTED)


@pytest.mark.parametrize("base", ["format-2-history"], indirect=True)
def test_the_old_ledger_is_restored_after_the_migration(base, tmp_path):
    shutil.copytree(base.path / "ledger", tmp_path / "backup")
    base.put("live", S[200:])
    base.update()
    base.delete("ledger")
    shutil.copytree(tmp_path / "backup", base.path / "ledger")
    assert "it has caught up" in base.update()
    base.assert_holds(S + COMMENTED[:250] + SWAPPED)
