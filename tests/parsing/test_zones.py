"""Times with no zone, and `zone=` before a format."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from bases import events, put, update
from support import error, run, slow

import logpp_filters as logpp
from logpp_filters.parsing.reader import LineReader

HAPROXY = (
    "192.0.2.1:1 [{:%d/%b/%Y:%T}.120] w a/s 0/0/1/9/10 200 9 - - ---- 3/3/0/0/0 0/0 "
    '"GET /a HTTP/1.1"'
)
OJS = '192.0.2.1 - - "{:%F %T}" https://journal.example.org/a 200 "Firefox"'
OJS_JSON = '{{"time":"{:%F %T}","ip":"1f","canonicalUrl":"https://journal.example.org/a"}}'
COMBINED = '192.0.2.1 - - [{:%d/%b/%Y:%T} +0900] "GET /a HTTP/1.1" 200 5 "-" "Firefox"'
W3C = "#Fields: date time cs-method cs-uri-stem sc-status\n{:%F %T} GET /a 200"
NOON = datetime(2025, 7, 1, 12)


def text_of(lines):
    return "".join(f"{line}\n" for line in lines).encode()


def times(lines, *formats, **how):
    blocks = logpp.parse([text_of(lines)], fields=["time"], log_format=formats, **how)
    return [time[:19] for time in b"".join(blocks).decode().splitlines()]


@pytest.mark.parametrize(
    ("line", "format", "zone", "day"),
    [
        (HAPROXY, "haproxy", "Europe/Paris", "2025-03-30"),
        (OJS, "ojs", "Europe/Paris", "2025-10-26"),
        (OJS_JSON, "auto", "America/Santiago", "2025-09-07"),  # Midnight is skipped.
        ("{:%F %T} GET /a 200", "%{%F %T}t %m %U %s", "America/Santiago", "2025-04-06"),
        slow(HAPROXY, "auto", "Australia/Lord_Howe", "2025-04-06"),  # Half an hour repeats.
        slow(OJS, "ojs", "America/Nuuk", "2025-03-30"),  # The day's last hour is skipped.
        slow(OJS, "ojs", "Pacific/Apia", "2011-12-30"),  # The whole day is skipped.
        slow(OJS, "ojs", "America/Argentina/ComodRivadavia", "2008-03-16"),
    ],
)
def test_the_days_around_a_change_of_the_clocks(line, format, zone, day, either_path):
    start = datetime.fromisoformat(day).replace(tzinfo=UTC) - timedelta(days=1)
    instants = (start + timedelta(seconds=601 * step) for step in range(430))
    shown = [instant.astimezone(ZoneInfo(zone)) for instant in instants]
    assert shown[0].utcoffset() != shown[-1].utcoffset()
    firsts = [f"{local.replace(fold=0).astimezone(UTC):%FT%T}" for local in shown]
    assert times(map(line.format, shown), f"zone={zone} {format}") == firsts


def test_an_hour_that_repeats_is_the_first_and_a_skipped_hour_is_rejected(either_path):
    clocks = ["2025-10-26 02:30", "2025-10-26 03:00", "2025-03-30 02:30", "2025-03-30 03:00"]
    lines, account = [OJS.format(datetime.fromisoformat(c)) for c in clocks] * 10, logpp.Account()
    expected = ["2025-10-26T00:30:00", "2025-10-26T02:00:00", "2025-03-30T01:00:00"]
    assert times(lines, "zone=europe/paris ojs", account=account) == expected * 10
    assert account.rejected == {"a time that the clocks of the given zone skipped": 10}


def test_the_day_of_a_change_stays_on_the_tuned_path(monkeypatch):
    calls, read = [], LineReader.read
    monkeypatch.setattr(LineReader, "read", lambda *both: calls.append(0) or read(*both))
    monkeypatch.setenv("LOGPP_PURE", "0")
    lines = [HAPROXY.format(datetime(2025, 10, 26) + timedelta(minutes=n)) for n in range(500)]
    assert len(times(lines, "zone=Europe/Paris haproxy")) == 500
    assert len(calls) < 20


@pytest.mark.parametrize(
    ("formats", "hours"),
    [
        (["zone=Europe/Paris"], ["10", "10", "03", "12"]),
        (["zone=UTC auto", "zone=America/New_York ojs"], ["12", "16", "03", "12"]),
        (
            ["auto", "zone=+0100 haproxy", "zone=-0100 ojs", "zone=+0200 w3c"],
            ["11", "13", "03", "10"],
        ),
    ],
)
def test_each_format_has_its_zone_and_a_lines_own_zone_wins(formats, hours, either_path):
    lines = [line.format(NOON) for line in (HAPROXY, OJS_JSON, COMBINED, W3C)] * 10
    assert [time[11:13] for time in times(lines, *formats)] == hours * 10


@pytest.mark.parametrize(
    ("line", "name"), [(HAPROXY, "haproxy"), slow(OJS, "auto"), slow(OJS_JSON, "ojs")]
)
def test_a_log_with_no_zone_is_an_error_that_says_so(line, name):
    post = HAPROXY.replace("GET", "POST")
    text = text_of(["starting", post.format(NOON), line.format(NOON)])
    message = error("logpp-parse", "--log-format", name, stdin=text)
    assert "its times have no zone" in message
    assert "'zone=Europe/Paris auto'" in message


@pytest.mark.parametrize(
    ("formats", "cause"),
    [
        (["zone=Europe/Pariss ojs"], "no time zone 'Europe/Pariss'"),
        (["zone=../UTC ojs"], "no time zone"),
        (["zone= ojs"], "no time zone"),
        (["zone=UTC ojs", "zone=+0100 ojs"], "two zones"),
    ],
)
def test_a_zone_that_cannot_be_used(formats, cause):
    assert cause in error("logpp-parse", *(f"--log-format={text}" for text in formats), status=2)


@pytest.mark.slow
def test_a_base_reads_the_log_once_it_has_the_zone(tmp_path):
    put(tmp_path, "usage_events_20250701.log", [text_of([OJS.format(NOON)])])
    assert "its times have no zone" in update(tmp_path, status=1)
    (tmp_path / "logpp.toml").write_text("log_format = 'zone=Europe/Paris ojs'\n")
    update(tmp_path)
    assert events(tmp_path) == 1
    run("logpp", "check", tmp_path)
