"""Every command means the same by a complete month."""

import gzip
import random
import re
from datetime import datetime, timedelta

import pytest
from bases import line, put, status, update
from support import run

FEBRUARY_29, MARCH = datetime(2024, 2, 29), datetime(2024, 3, 1)
SOURCES = '[sources]\nec2 = "ec2-*"\nsps2 = "sps2-*"\n'


def requests(times, server=""):
    return [line(time.date(), f"10.5555/{server}", clock=f"{time:%H:%M:%S}") for time in times]


def hours(start, count, server=""):
    return requests((start + timedelta(hours=hour) for hour in range(count)), server)


def daily_logs(base, server, start, days, lost=()):
    for day in (start + timedelta(number) for number in range(days)):
        if f"{day:%m%d}" not in lost:
            put(base, f"{server}-{day:%Y%m%d}.gz", hours(day, 24, server))


def monthly_logs(base, server, months):
    for month in months:
        start = datetime(2024, month, 1)
        days = (datetime(2024, month + 1, 1) - start).days
        put(base, f"{server}-2024{month:02}.gz", hours(start, 24 * days, server))


def why_not(base, month="2024-03"):
    """Return why a month is incomplete, having seen that status and index.csv agree."""
    told = status(base)["months"][month]
    strict = run("logpp", "status", "--strict", "--month", month, base, status=not told["complete"])
    reasons = strict.stdout.decode().splitlines()
    assert reasons == [shortfall["message"] for shortfall in told["shortfalls"]]
    run("logpp-report", "--all", "--month", month, "--out", base / "mail", base)
    assert f",{month},{'no' if reasons else 'yes'}," in (base / "mail/index.csv").read_text()
    assert ('id="incomplete"' in (base / "mail/10.5555.html").read_text()) == bool(reasons)
    return reasons


def named(base, *command):
    """Return the months that a lookup, or another command, calls incomplete."""
    messages = run(*command or ("logpp-lookup", base, "10.5555")).stderr.decode()
    return re.findall(r"\d{4}-\d\d(?=.*warning: incomplete)", messages)


def marked(base):
    """Return the months that the main page calls incomplete, and the page."""
    run("logpp", "analyze", base)
    page = (base / "analyzed/report.html").read_text()
    summaries = re.findall(r'(?s)id="m(\d{4}-\d\d)"(.*?)</summary>', page)
    return [month for month, summary in summaries if 'class="warning"' in summary], page


def test_one_of_two_unnamed_servers_misses_a_month(tmp_path):
    monthly_logs(tmp_path, "ec2", [1, 2, 4])
    monthly_logs(tmp_path, "sps2", [1, 2, 3, 4])
    update(tmp_path)
    assert why_not(tmp_path) == ["2024-03: gap: the source ec2 has no events on days 1-31"]
    assert named(tmp_path) == ["2024-03"]
    assert named(tmp_path, "logpp-prefixes", "--base", tmp_path) == ["2024-03"]
    assert named(tmp_path, "logpp-prefixes", "--top=1", "--base", tmp_path) == ["2024-03"]
    assert named(tmp_path, "logpp-lookup", tmp_path, "--to=2024-02", "10.5555") == []
    months, page = marked(tmp_path)
    assert (months, "logs of ec2" in page) == (["2024-03"], False)
    monthly_logs(tmp_path, "ec2", [3])
    update(tmp_path)
    assert (why_not(tmp_path), named(tmp_path)) == ([], [])


def test_an_unnamed_server_that_stops_is_missed_for_two_months(tmp_path):
    monthly_logs(tmp_path, "ec2", [1, 2])
    monthly_logs(tmp_path, "sps2", [1, 2])
    put(tmp_path, "sps2-202403.gz", hours(MARCH, 48, "sps2"))
    update(tmp_path)
    run("logpp", "status", "--strict", tmp_path)
    monthly_logs(tmp_path, "sps2", [3])
    update(tmp_path)
    assert b"ec2 has no" in run("logpp", "status", "--strict", tmp_path, status=1).stdout
    monthly_logs(tmp_path, "sps2", [4, 5])
    update(tmp_path)
    run("logpp", "status", "--strict", tmp_path)
    assert named(tmp_path) == []


def test_a_renamed_server_is_not_missed(tmp_path):
    monthly_logs(tmp_path, "ec2", [1, 2])
    monthly_logs(tmp_path, "aws", [3, 4])
    monthly_logs(tmp_path, "sps2", [1, 2, 3, 4])
    update(tmp_path)
    run("logpp", "status", "--strict", tmp_path)


def test_logs_named_by_the_weekday_are_one_server(tmp_path):
    for day in (FEBRUARY_29 + timedelta(number, hours=5) for number in range(15)):
        put(tmp_path, f"{day:%a}-{day:%Y%m%d}.gz", hours(day, 24))
    update(tmp_path)
    assert status(tmp_path, "--strict")["suggested_sources"] == {}


@pytest.mark.parametrize(
    ("hour", "lost", "reason"),
    [
        (5, "0312", "gap: the base has no events for part of days 12-13"),
        (15, "0229", "gap: the base has no events for part of day 1"),
        (0, "0312", "no events on day 12"),
        (0, "0401", None),
    ],
)
def test_a_lost_daily_log_in_any_zone(tmp_path, hour, lost, reason):
    daily_logs(tmp_path, "ec2", datetime(2024, 2, 27, hour), 37, [lost])
    update(tmp_path)
    assert why_not(tmp_path) == ([f"2024-03: {reason}"] if reason else [])


def test_servers_in_three_zones_raise_no_alarm(tmp_path):
    for server, hour in (("tokyo", -9), ("london", 0), ("seattle", 8)):
        daily_logs(tmp_path, server, FEBRUARY_29 + timedelta(hours=hour), 34)
    update(tmp_path)
    assert len(status(tmp_path, "--strict")["suggested_sources"]) == 3
    assert why_not(tmp_path) == []


@pytest.mark.parametrize("beside_a_busy_server", [False, True])
def test_the_silent_days_of_a_quiet_site_are_no_loss(tmp_path, beside_a_busy_server):
    rng, start = random.Random(1), datetime(2024, 2, 20, 5)
    for day in (start + timedelta(number) for number in range(50)):
        times = sorted(day + timedelta(rng.random()) for _ in range(rng.choice([0, 1, 1, 3])))
        put(tmp_path, f"quiet-{day:%Y%m%d}.gz", requests(times))
    if beside_a_busy_server:
        monthly_logs(tmp_path, "busy", [2, 3, 4])
    update(tmp_path)
    report = status(tmp_path)
    assert report["suggested_sources"] or report["months"]["2024-03"]["empty_days"]
    assert (why_not(tmp_path), named(tmp_path)) == ([], [])


def test_a_failed_log_counts_against_the_months_that_it_may_have(tmp_path):
    monthly_logs(tmp_path, "ec2", [1, 2, 3, 4, 5])
    update(tmp_path)
    assert marked(tmp_path)[0] == []
    put(tmp_path, "cut", gzip.compress(b"".join(hours(MARCH, 24 * 31, "b")))[:-20])
    run("logpp", "run", tmp_path, status=1)
    assert '"warning">incomplete' in (tmp_path / "analyzed/report.html").read_text()
    assert [reason[:16] for reason in why_not(tmp_path)] == ["failed: logs/cut"]
    assert (why_not(tmp_path, "2024-02"), named(tmp_path)) == ([], ["2024-03", "2024-04"])
    put(tmp_path, "cut", b"an unknown format\n")
    update(tmp_path, status=1)
    assert named(tmp_path) == ["2024-02", "2024-03", "2024-04"]


def test_a_month_is_not_complete_at_dawn_of_its_last_day(tmp_path):
    put(tmp_path, "a.gz", hours(FEBRUARY_29, 24 * 31 + 6))
    update(tmp_path)
    assert why_not(tmp_path) == ["2024-03: the logs of the base end before noon on 2024-03-31"]
    assert sorted(marked(tmp_path)[0]) == ["2024-02", "2024-03"]


def test_an_unread_file_stops_a_mailing_and_not_a_lookup(tmp_path):
    monthly_logs(tmp_path, "ec2", [2, 3, 4])
    update(tmp_path)
    put(tmp_path, "new", line("2024-03-09"))
    assert why_not(tmp_path) == ["pending: logs/new may have lines of 2024-03; use logpp run"]
    assert re.search(r"2024-03 .* pending", run("logpp", "status", tmp_path).stdout.decode())
    assert named(tmp_path) == []


def test_a_log_that_has_grown_holds_up_only_the_months_that_it_has_not_left(tmp_path):
    monthly_logs(tmp_path, "ec2", [2, 3, 4])
    for day, doubts in (("2024-03-09", 1), ("2024-04-09", 0)):
        put(tmp_path, "live", line(day))
        update(tmp_path)
        put(tmp_path, "live", line(day) + line(day, "10.1/later"))
        assert len(why_not(tmp_path)) == doubts


def test_a_lookup_names_an_absent_month_but_not_a_wrong_clocks(tmp_path):
    put(tmp_path, "a", [line("1970-01-01"), line("2024-01-31")])
    monthly_logs(tmp_path, "ec2", [2, 4])
    update(tmp_path)
    assert named(tmp_path) == ["2024-03"]


def test_a_lookup_opens_no_volume_after_a_run(tmp_path):
    monthly_logs(tmp_path, "ec2", [1, 2, 4])
    monthly_logs(tmp_path, "sps2", [1, 2, 3, 4])
    update(tmp_path)
    run("logpp", "analyze", tmp_path)
    for volume in tmp_path.glob("ledger/data/*.volume"):
        volume.unlink()
    assert named(tmp_path) == ["2024-03"]
    (tmp_path / "logpp.toml").write_text(SOURCES)
    done = run("logpp-lookup", tmp_path, "10.5555")
    assert (b"not checked for gaps" in done.stderr, done.stdout.count(b"\n")) == (True, 4)
