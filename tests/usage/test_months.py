"""Months in a time zone, ranges of months, and a month that is not over."""

import json
from datetime import UTC, date, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from sample_mdc import line
from support import run, slow
from sushi_reports import exceptions, sushi, totals

from logpp_filters import screen
from logpp_filters.streams.months import days_of, months_named
from logpp_filters.usage.sushi import daily_logs
from logpp_filters.usage.sushi.coverage import named_days


def write_days(folder, zone, first, count):
    """Write a log for each local day, with a view in its first and in its last second."""
    for day in (datetime.fromisoformat(first) + timedelta(n) for n in range(count)):
        times = (day.replace(tzinfo=ZoneInfo(zone)) + timedelta(seconds=n) for n in (0, 86399))
        text = (line(0, t.hour, event_time=f"{t:%Y-%m-%dT%H:%M:%S%z}") for t in times)
        (folder / f"counter_{day:%Y-%m-%d}.log").write_text("".join(text))
    return sorted(folder.iterdir())


@pytest.mark.parametrize(
    ("zone", "pure"),
    [("Asia/Kathmandu", "0"), slow("Asia/Kathmandu", "1"), slow("America/New_York", "0")],
)
def test_a_month_in_a_zone(zone, pure, tmp_path):
    logs = write_days(tmp_path, zone, "2024-02-29", 33)
    done = sushi("--zone", zone.lower(), *logs, env={"LOGPP_PURE": pure})
    report = json.loads(done.stdout)
    assert (done.stderr, exceptions(report)) == (b"", {})
    assert [totals({"report-datasets": [d]})[0] for d in report["report-datasets"]] == [31, 31]
    assert sushi("--zone", zone, *logs[1:-1]).stdout == done.stdout


@pytest.mark.parametrize(
    ("zone", "cookie", "times", "unique"),
    [
        ("Asia/Tokyo", "s", ["03-08T23:50", "03-09T00:10", "03-09T14:59", "03-09T15:00"], "1001"),
        ("Asia/Kolkata", "", ["03-09T09:29", "03-09T09:30", "03-09T10:29", "03-09T10:30"], "1101"),
        ("Asia/Kathmandu", None, ["03-09T09:14", "03-09T09:15", "03-09T10:14"], "110"),
        # Summer time ends, so the day has 25 hours, and 02:00 comes twice.
        (
            "Europe/Berlin",
            "s",
            ["10-26T21:59", "10-26T22:00", "10-27T22:59", "10-27T23:00"],
            "1101",
        ),
        ("Europe/Berlin", None, ["10-27T00:10", "10-27T00:50", "10-27T01:10"], "101"),
    ],
)
@pytest.mark.parametrize("pure", ["0", "1"])
def test_sessions_are_cut_in_the_zone(zone, cookie, times, unique, pure, monkeypatch):
    monkeypatch.setenv("LOGPP_PURE", pure)
    name, cell = ("", "") if cookie is None else ("\tsession_cookie", f"\t{cookie}")
    text = f"time\tdoi\tstatus\taddress\tagent{name}\n"
    text += "".join(f"2024-{t}:00.000Z\t10.1/a\t1\t::1\tcurl/8{cell}\n" for t in times)
    rows = b"".join(screen([text.encode()], zone=zone)).decode().splitlines()[1:]
    assert "".join(row[-1] for row in rows) == unique


@pytest.mark.parametrize("pure", ["0", slow("1")])
def test_a_report_counts_a_session_cookie_once_in_a_local_day(pure):
    times = ["2024-03-09T08:50:00+0900", "2024-03-09T09:10:00+0900"]
    text = "".join(line(event_time=time, session_cookie_id="s") for time in times)
    done = sushi("--zone=Asia/Tokyo", text=text, env={"LOGPP_PURE": pure})
    assert totals(json.loads(done.stdout)) == [2, 1, 0, 0]


def test_the_end_of_summer_time_needs_no_other_logs(tmp_path):
    paths = write_days(tmp_path, "Europe/Berlin", "2024-10-01", 31)
    _, logs = daily_logs.looked_into(list(map(str, paths)))
    assert not daily_logs.days_of_logs(logs, "2024-10", ZoneInfo("Europe/Berlin")).lacking
    assert daily_logs.days_of_logs(logs, "2024-10", UTC).lacking == [date(2024, 11, 1)]


def test_the_last_nightly_run_east_of_greenwich(tmp_path, monkeypatch, capsys):
    paths = write_days(tmp_path, "Asia/Tokyo", "2024-03-01", 31)
    _, logs = daily_logs.looked_into(list(map(str, paths)))
    now = datetime.fromisoformat("2024-04-01T00:30+09:00")
    monkeypatch.setattr(daily_logs, "today", lambda zone: now.astimezone(zone).date())
    daily_logs.days_of_logs(logs, "2024-03", ZoneInfo("Asia/Tokyo"))
    assert not capsys.readouterr().err
    daily_logs.days_of_logs(logs, "2024-03", UTC)
    assert "is over in the logs' time zone, but not in UTC; see --zone" in capsys.readouterr().err
    now -= timedelta(days=10)
    assert daily_logs.days_of_logs(logs[:20], "2024-03", UTC).lacking == [date(2024, 3, 21)]


@pytest.mark.parametrize("pure", ["0", slow("1")])
def test_a_range_of_months(pure):
    """The last two views are a minute apart, but in two of Tokyo's months."""
    times = ["2024-01-31T14:59:59", "2024-02-29T14:59:00", "2024-02-29T15:00:00"]
    text = "".join(line(event_time=f"{t}Z", session_cookie_id="s", title=t[11:16]) for t in times)
    options = ["--platform=P", "--csv", "--zone=Asia/Tokyo", "--month=2024-02..2024-03"]
    table = run("logpp", "sushi", *options, stdin=text.encode(), env={"LOGPP_PURE": pure}).stdout
    assert [row.partition(",https")[0] for row in table.decode().splitlines()[1:]] == [
        "2024-02,10.5072/FK2/S1,14:59,Example Archive,regular,,1,1,0,0",
        "2024-03,10.5072/FK2/S1,15:00,Example Archive,regular,,1,1,0,0",
    ]


def test_a_range_of_months_is_a_range_of_days():
    days = days_of(months_named("2024-02..2024-03", UTC))
    assert (len(days), days) == (60, list(named_days(["2024-02-01..2024-03-31"])))


@pytest.mark.slow
def test_a_second_month_gets_a_warning():
    done = sushi("--month=2999-04")
    assert done.stderr.count(b"only 2999-04 is used") == 1
    assert b"2999-04 is partial: the month is not over" in done.stderr
