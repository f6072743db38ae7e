"""The setting `robots`, and events that leave a month after the lists have changed."""

from collections import Counter
from importlib.metadata import version

import pytest
from bases import stream
from in_process import Base

from logpp_filters import lookup

S, T = stream(1, 300, days=9, agents=True), stream(2, 240, days=9, agents=True)


@pytest.fixture
def base(tmp_path):
    (tmp_path / "logpp.toml").write_text('robots = ["robots.list"]')
    (tmp_path / "robots.list").write_text("# none yet\n")
    return Base(tmp_path)


def clients(base):
    counts = Counter()
    for row in b"".join(lookup(base.path, all_dois=True, by="client")).decode().splitlines():
        counts[row.split("\t")[1]] += int(row.split("\t")[3])
    return counts


def test_a_new_list_applies_to_new_lines_and_to_a_rebuild(base):
    base.put("s", S)
    assert base.update() == ""
    (base.path / "robots.list").write_bytes("X11\r\n".encode("utf-16"))
    base.put("t", T)
    assert "the list of robots has changed" in base.update()
    assert base.update() == ""
    assert clients(base) == Counter(browser=140, robot=130, tool=90, ai=90, unknown=90)
    plain, own = base.status()["months"][0]["client_lists"]
    assert f"crawler-user-agents {version('crawler-user-agents')}" in plain and own.startswith(
        f"{plain}, robots "
    )
    base.update(rebuild=["2024-01"])
    assert clients(base) == Counter(browser=90, robot=180, tool=90, ai=90, unknown=90)
    assert base.status()["months"][0]["client_lists"] == [own]


@pytest.mark.parametrize("deleted", ["nothing", "processed"])
def test_events_leave_under_the_client_that_they_came_with(base, deleted):
    base.put("s", S), base.put("t", T), base.put("old", stream(3, 60, days=9))
    base.update()
    base.delete(deleted, "logs/old")  # So the month cannot start afresh.
    (base.path / "robots.list").write_text("192.0.2.0/24\n")
    assert base.forget("t"), base.said
    base.update()
    base.assert_holds(S + stream(3, 60, days=9))


def test_a_piece_is_cut_twice_without_processed(base):
    base.put("s", S), base.put("old", old := stream(3, 60, days=9))
    base.update()
    base.delete("processed", "logs/old")
    (base.path / "robots.list").write_text("192.0.2.0/24\n")
    base.put("s", S[:100] + S[107:])
    base.put("sorted", sorted(S[50:150]))
    base.update(replace=["s"])
    for name in ("sorted", "s"):
        assert base.forget(name), base.said
    base.update()
    base.assert_holds(old)


def test_a_list_that_cannot_be_read_stops_the_run(base):
    base.put("s", S)
    (base.path / "robots.list").write_text("(unclosed\n")
    assert not base.process()
    assert "robots.list:1" in base.said
    assert base.events() == 0
