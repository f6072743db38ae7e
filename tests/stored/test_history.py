"""A base that was stored with overlaps, a repair, a forgotten log and an open line goes on."""

import shutil
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest
from bases import stream
from in_process import Base
from stored.freeze import COMMENTED, SWAPPED, S
from support import run

from logpp_filters.store.events import reading
from logpp_filters.store.identity.keys import KeyWriter, as_bytes, day_number, read_page
from logpp_filters.store.legacy import recognition
from logpp_filters.store.records import Log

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
    def months():
        """Unpacking gave the logs new times, so at first they fall short by being pending."""
        return [month | {"shortfalls": None} for month in base.status()["months"]]

    before, tables = months(), base.table(b"i")
    assert base.faults() == []
    assert base.update() == ""
    assert (months(), base.table(b"i")) == (before, tables)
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
    assert not base.process()
    assert "events replace the" in base.update(replace=["commented"])
    base.assert_holds([*S[:600], HALF, *repaired, *SWAPPED])


@pytest.mark.parametrize("deleted", ["logs", "processed"])
def test_logs_are_forgotten(base, deleted, monkeypatch):
    # Under another suffix list than the base was stored with, `forget` needs all of a month's logs.
    (stored_with,) = base.status()["months"][0]["suffix_lists"]
    monkeypatch.setattr(
        reading.Method, "parser", lambda m: reading.parser_hash(stored_with, (), m.edition)
    )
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


def test_old_lines_that_share_a_print_each_get_their_own_key(tmp_path, monkeypatch):
    def log_of(name, day, keys):
        writer = KeyWriter(name)
        writer.add(as_bytes(key | day_number(day) << 48 for key in keys), ["2024-01-05"])
        return Log(name, len(keys), writer.finish(), {"2024-01-05": len(keys)})

    monkeypatch.chdir(tmp_path)
    prints = [1, 2, 7, 3, 7, 4]
    old = log_of("old", "2024-01-00", prints)._replace(legacy={})
    new = log_of("new", "2024-01-05", [url << 32 | own for url, own in enumerate(prints)])
    read = SimpleNamespace(log=new, latest_line=0, watched={})
    (old,) = recognition._with_single_lines([old], [read], "scratch")
    assert read_page(old, 0) == read_page(new, 0)


@pytest.mark.parametrize("base", ["format-2-history"], indirect=True)
def test_the_old_ledger_is_restored_after_the_migration(base, tmp_path):
    shutil.copytree(base.path / "ledger", tmp_path / "backup")
    base.put("live", S[200:])
    base.update()
    base.delete("ledger")
    shutil.copytree(tmp_path / "backup", base.path / "ledger")
    assert "it has caught up" in base.update()
    base.assert_holds(S + COMMENTED[:250] + SWAPPED)


def test_a_page_checks_the_sources_of_an_old_base(base):
    (base.path / "logpp.toml").write_text('[sources]\na = "*"\n')
    assert b"not checked" not in run("logpp-report", "--prefix=10.5555", base.path).stderr
