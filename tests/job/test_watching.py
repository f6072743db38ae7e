"""Gaps of sources, late sources, and `logpp status --strict`."""

import gzip
import re
import tomllib
from datetime import UTC, datetime, timedelta

import pytest
from bases import line, put, status, update
from reports.analyses import days_from
from reports.test_base_pages import words
from support import error, run

from logpp_filters.store.coverage import ends_before_noon
from logpp_filters.store.records import Log

SOURCES = '[sources]\na = "a-*"\nb = "b-*"\n'


def serve(base, server, days, clock="12:00:00", times=1):
    texts = [line(day, f"10.5555/{server}{n}", clock=clock) for day in days for n in range(times)]
    put(base, f"{server}-{days[0]}.gz", texts)


def settle(base, text):
    (base / "logpp.toml").write_text(text)


def strict(base, status=1, *options):
    done = run("logpp", "status", "--strict", *options, base, status=status)
    return done.stdout.decode().splitlines()


def ago(days):
    return [str(datetime.now(UTC).date() - timedelta(days))]


@pytest.fixture
def base(tmp_path):
    """The server b starts on 20 January, and misses 10 to 16 February."""
    serve(tmp_path, "a", days_from("2025-01-01", 59), times=30)
    serve(tmp_path, "a", days_from("2025-03-01", 61), times=30)
    serve(tmp_path, "b", days_from("2025-01-20", 21), times=30)
    serve(tmp_path, "b", days_from("2025-02-17", 73), times=30)
    update(tmp_path)
    return tmp_path


def test_a_gap_is_named_and_nothing_is_compared_across_it(base):
    run("logpp", "analyze", base)
    assert "A server’s logs are missing for" in (base / "analyzed/report.html").read_text()
    settle(base, SOURCES)
    months = status(base)["months"]
    assert [month["complete"] for month in months.values()] == [True, False, True, True]
    missed = [f"2025-02-{day}" for day in range(10, 17)]
    assert months["2025-02"]["gaps"] == [{"source": "b", "days": missed, "accepted": []}]
    assert strict(base) == ["2025-02: gap: the source b has no events on days 10-16"]
    assert strict(base)[0] in run("logpp", "status", base).stdout.decode()
    assert b"days 10-16" in run("logpp", "status", "--strict", "--json", base, status=1).stderr
    assert run("logpp", "run", base).stderr == b""
    page = (base / "analyzed/report.html").read_text()
    assert "7 days with a server missing" in page
    assert "The logs of b are missing for 10–16 February 2025" in words(page, "volume")
    assert page.count('<rect x="33.33%" width="5.83%"') == 1
    summaries = [words(page, f"m2025-0{n}").partition(" Referring")[0] for n in (2, 3, 4)]
    assert summaries == [
        "February 2025 1,470 incomplete",
        "March 2025 1,860",
        "April 2025 1,800",
    ]

    done = run("logpp-report", "--prefix=10.5555", "--month=2025-02", base)
    assert b"2025-02: warning: incomplete" in done.stderr
    assert "logs are missing for 10–16 February 2025" in words(done.stdout.decode(), "daily")
    assert b"Some logs of February 2025 are missing" in done.stdout
    pages = [run("logpp-report", "--prefix=10.5555", f"--month=2025-0{n}", base) for n in (3, 4)]
    assert [(b'id="incomplete"' in page.stdout, page.stderr) for page in pages] == [
        (False, b"")
    ] * 2


def test_the_days_after_a_long_gap_are_no_peak(tmp_path):
    serve(tmp_path, "a", days_from("2025-01-01", 64), times=10)
    serve(tmp_path, "b", days_from("2025-01-01", 1), times=100)
    serve(tmp_path, "b", days_from("2025-03-01", 5), times=100)
    update(tmp_path)
    assert b"against the usual" in run("logpp-report", "--prefix=10.5555", tmp_path).stdout
    settle(tmp_path, SOURCES)
    assert b"against the usual" not in run("logpp-report", "--prefix=10.5555", tmp_path).stdout


def test_an_accepted_gap_raises_no_alarm_and_stays_marked(base):
    settle(base, 'accepted = ["2025-02-10..2025-02-14", 2025-02-16]\n' + SOURCES)
    assert strict(base) == ["2025-02: gap: the source b has no events on day 15"]
    settle(base, 'accepted = "2025-02"\n' + SOURCES)
    assert strict(base, 0) == []
    assert re.search(r"2025-02 .* accepted", run("logpp", "status", base).stdout.decode())
    assert not status(base)["months"]["2025-02"]["complete"]


@pytest.mark.slow
def test_a_retired_source_and_a_forgotten_log(base):
    run("logpp", "forget", base, "logs/b-2025-02-17.gz")
    settle(base, SOURCES)
    assert [text.rpartition(" ")[2] for text in strict(base)] == ["10-28", "1-31", "1-30"]
    settle(base, SOURCES + "[retired]\nb = 2025-02-12")
    assert strict(base) == ["2025-02: gap: the source b has no events on days 10-11"]


@pytest.mark.parametrize(("clock", "gaps"), [("04:59:00", 0), ("23:59:00", 1)])
def test_a_log_that_spills_into_the_next_day_makes_no_gap(tmp_path, clock, gaps):
    serve(tmp_path, "a", days_from("2025-01-01", 31), clock="03:00:00", times=10)
    serve(tmp_path, "b", days_from("2025-01-01", 32), clock=clock)
    settle(tmp_path, SOURCES)
    update(tmp_path)
    assert len(strict(tmp_path, gaps)) == gaps


def test_logs_of_no_source_are_counted_and_listed(base):
    serve(base, "c", ["2025-05-01"])
    settle(base, SOURCES + 'd = "typo*"')
    update(base)
    assert (report := status(base))["no_source"] == ["logs/c-2025-05-01.gz"]
    assert report["months"]["2025-05"]["events"] == 1
    told = run("logpp", "status", base).stdout.decode()
    assert "fits no source: logs/c-2025-05-01.gz\n" in told
    assert strict(base, 1, "--month=2025-03") == ["no log fits the source d"]


def test_one_month_is_ready_to_go_out(base):
    serve(base, "a", days_from("2025-05-08", 24), clock="06:25:00", times=30)
    serve(base, "b", days_from("2025-05-08", 24), times=30)
    settle(base, SOURCES)
    update(base)
    assert strict(base, 0, "--month=2025-04") == []
    assert strict(base, 1, "--month=2025-02") == strict(base)
    assert strict(base, 1, "--month=2025-05") == [
        "2025-05: no events on days 1-7",
        "2025-05: the logs of the source a end before noon on 2025-05-31",
    ]
    assert "no events in this month" in strict(base, 1, "--month=2025-06")[0]
    serve(base, "a", ["2025-06-01"], clock="06:25:00")
    settle(base, 'accepted = "2025-05-01..2025-05-07"\n' + SOURCES)
    update(base)
    assert strict(base, 0, "--month=2025-05") == []


def test_a_month_waits_for_new_logs_and_for_their_counts(base):
    put(base, "live", first := line("2025-05-01", clock="00:00:00"))
    assert strict(base, 1, "--month=2025-04")[0].startswith("pending: logs/live may have lines")
    serve(base, "c", ["2025-04-09"])
    run("logpp", "process", base)
    put(base, "live", [first, line("2025-05-02")])
    assert ["not aggregated" in text for text in strict(base, 1, "--month=2025-04")] == [True]
    assert strict(base, 0) == []


def test_a_log_that_was_read_in_part_is_an_alarm(tmp_path):
    lines = [line("2025-01-09", f"10.5555/{n}") for n in range(3000)]
    put(tmp_path, "few", [*lines[:200], b"torn\n"])
    put(tmp_path, "many", [*lines[200:300], *[b"another format\n"] * 50])
    (tmp_path / "logs/cut.gz").write_bytes(gzip.compress(b"".join(lines[300:]))[:-999])
    update(tmp_path, "--salvage")
    assert sorted(text.partition(",")[0] for text in strict(tmp_path)) == [
        "2025-01: logs/cut.gz was salvaged",
        "2025-01: logs/many has 50 rejected lines",
    ]
    put(tmp_path, "cut.gz", lines[300:])
    put(tmp_path, "many", lines[200:300])
    put(tmp_path, "other", [line("2025-02-01"), b"another format\n"])
    settle(tmp_path, 'accepted = "2025-02"')
    update(tmp_path)
    assert strict(tmp_path, 0) == []


@pytest.mark.parametrize(("last_days_events", "ends_early"), [(90, False), (20, True)])
def test_a_migrated_log_is_judged_by_its_last_days_events(last_days_events, ends_early):
    log = Log("", 1, None, {"2025-01-30": 100, "2025-01-31": last_days_events})
    assert ends_before_noon([log._replace(latest_time="2025-01-31")], "2025-01-31") == ends_early


@pytest.mark.parametrize(
    ("names", "expected"),
    [
        ("access.log-2025010{day}-{server}.gz", {"web1": "access.log-*-web1*"}),
        ("{server}/2025/01/0{day}.log", {"web1": "web1/*.log*"}),
        ("{server}/access.log.{day}.gz", {"web1": "web1/access.log*"}),
        ("E2X.2025-01-0{day}-10.{server}f{day}c.gz", {}),
    ],
)
def test_status_gives_the_sources_to_paste(tmp_path, names, expected):
    for server in ("web1", "web10"):
        for day in (1, 2):
            put(tmp_path, names.format(server=server, day=day), line(f"2025-01-0{day}", server))
    update(tmp_path)
    pasted = run("logpp", "status", tmp_path).stdout.decode().partition("logpp.toml with:\n")[2]
    others = expected and {"web10": expected["web1"].replace("web1", "web10")}
    assert tomllib.loads(pasted).get("sources", {}) == expected | others
    settle(tmp_path, pasted)
    sources = {log["source"] for log in status(tmp_path)["logs"]}
    assert sources == ({"web1", "web10"} if expected else {None})


def test_extracts_are_not_suggested_as_a_server(tmp_path):
    for day in ("2025-01-01", "2025-01-02"):
        lines = [line(day, f"10.5555/{n}") for n in range(9)]
        put(tmp_path, f"web-{day}", lines), put(tmp_path, f"grep-{day}", lines[:5])
    update(tmp_path)
    assert status(tmp_path)["suggested_sources"] == {}


def test_a_late_source_is_told_once_each_time(tmp_path):
    serve(tmp_path, "a", ago(0)), serve(tmp_path, "b", ago(9)), serve(tmp_path, "b", ["2999-01-01"])
    settle(tmp_path, SOURCES)
    assert update(tmp_path) == ""
    settle(tmp_path, "late_after = 5\n" + SOURCES)
    assert f"warning: the source b has had no events since {ago(9)[0]}" in update(tmp_path)
    assert update(tmp_path) == ""
    assert strict(tmp_path)[-1] == f"late: the source b has had no events since {ago(9)[0]}"
    serve(tmp_path, "b", ago(4))
    assert (update(tmp_path), status(tmp_path)["late"]) == ("", [])
    settle(tmp_path, "late_after = 2\n" + SOURCES)
    assert update(tmp_path).count("warning") == 1
    settle(tmp_path, f"late_after = 2\n{SOURCES}[retired]\nb = '{ago(3)[0]}'")
    assert status(tmp_path)["late"] == []


def test_a_base_with_no_sources_can_be_late(tmp_path):
    serve(tmp_path, "a", ago(24))
    settle(tmp_path, "late_after = 3")
    assert "the base has had no events since" in update(tmp_path)
    assert status(tmp_path)["late"] == [{"source": None, "last_day": ago(24)[0]}]


def test_a_failed_log_is_an_alarm(tmp_path):
    put(tmp_path, "a", b"hello\n")
    update(tmp_path, status=1)
    assert [text[:14] for text in strict(tmp_path)] == ["failed: logs/a"]
    run("logpp", "status", tmp_path)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("late_after = '3 days'", "must be a number of days"),
        ("late_after = true", "must be a number of days"),
        (SOURCES + "late_after = 3", "must stand above"),
        ("accepted = ['10/02/2025']", "accepted: "),
        ("accepted = ['2025-03..2025-02-28']", "accepted: "),
        (SOURCES + "[retired]\nc = 2025-01-01", "'c', which is not in [sources]"),
        (SOURCES + "[retired]\na = '2025-02-30'", "lines like one = 2025-06-30"),
    ],
    ids=range(7),
)
def test_bad_settings(tmp_path, text, cause):
    settle(tmp_path, text)
    assert cause in error("logpp", "status", tmp_path)
