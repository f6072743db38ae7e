"""The Code of Practice, from Make Data Count logs to figures."""

import json
import random
import sys
from collections import Counter
from datetime import timedelta
from ipaddress import ip_address, ip_network

import pytest
import sample_mdc
from sample_mdc import FIREFOX, line
from support import error, run, shared, shell, slow
from sushi_reports import COUNTRIES, METRICS, country_database, figures, report_of, totals

AGENTS = {FIREFOX: "regular", "curl/8.5.0": "machine", "Googlebot/2.1": None}
FIELDS = "time,doi,status,address,agent,verb,url,user,user_cookie,session_cookie"


def by_the_code(clicks):
    """The rules as they read, one click against every other."""

    def user(click):
        names = ("user_id", "user_cookie_id", "session_cookie_id")
        known = [(name, click[name]) for name in names if click[name] not in ("-", ":guest")]
        return known[0] if known else (click["client_ip"], click["agent"])

    def repeats(later, click):
        return (
            0 < later["seconds"] - click["seconds"] <= 30
            and all(later[key] == click[key] for key in ("dataset", "file"))
            and user(later) == user(click)
        )

    people = [click for click in clicks if AGENTS[click["agent"]]]
    counts, sessions = Counter(), set()
    for click in sorted(people, key=lambda click: click["seconds"]):
        time = sample_mdc.MARCH + timedelta(seconds=click["seconds"])
        if time.month != 3 or any(repeats(later, click) for later in people):
            continue
        hour = None if user(click)[0] == "session_cookie_id" else time.hour
        address = ip_address(click["client_ip"])
        places = [
            None,
            *(code.lower() for net, code in COUNTRIES.items() if address in ip_network(net)),
        ]
        key = f"10.5072/FK2/S{click['dataset']}", AGENTS[click["agent"]]
        for total, unique in (METRICS[:2], METRICS[2:])[: 1 if click["file"] is None else 2]:
            session = (*key, unique, user(click), time.date(), hour)
            for metric in [total] if session in sessions else [total, unique]:
                counts.update((*key, metric, place) for place in places)
            sessions.add(session)
    return counts


@pytest.mark.parametrize("seed", [0, 1, slow(2)])
def test_any_log_gives_what_the_code_says(seed, either_path, tmp_path):
    rng = random.Random(seed)
    turns = [0, 3600, 7200, 86400, 31 * 86400]  # Of the month, of hours and of a day.
    clicks = [
        {
            "seconds": seconds,
            "dataset": rng.randrange(2),
            "file": rng.choice([None, None, 1, 2]),
            "client_ip": f"192.0.2.{rng.randrange(2, 8)}",
            "agent": rng.choice([FIREFOX, *AGENTS]),
            "user_id": rng.choice(["-", ":guest", ":guest", "a", "b"]),
            "user_cookie_id": rng.choice("---a"),
            "session_cookie_id": rng.choice("--ab"),
        }
        for seconds in rng.sample([turn + n for turn in turns for n in range(-120, 120)], 1000)
    ]
    options = [
        "--geoip",
        country_database(tmp_path / "db"),
        "--max-memory",
        ["1G", "64K"][seed % 2],
    ]
    report = report_of(*options, text="".join(line(**click) for click in clicks))
    assert figures(report) == by_the_code(clicks)


@pytest.mark.parametrize(
    ("size", "expected"), [(2000, [1461, 728, 823, 478]), slow(20000, [14675, 7061, 8458, 4894])]
)
def test_the_known_totals_in_any_order_and_with_guests(size, expected, tmp_path):
    make = f"'{sys.executable}' '{shared('tools/make-mdc-log')}' --seed 1 --lines {size}"
    shell(f"{make} >whole; {make} --guest --daily days", tmp_path)
    days = sorted((tmp_path / "days").iterdir())
    random.Random(1).shuffle(days)
    geoip = ["--geoip", shared("real/geo/GeoLite2-City-Test.mmdb")]
    report = report_of(*geoip, tmp_path / "whole")
    assert totals(report) == expected
    assert {key[3] for key in figures(report)} == {None, "gb", "se", "us", "cn", "bt", "ph"}
    assert report_of(*geoip, *days, days[0]) == report


def test_identical_lines_are_one_click_and_other_users_are_not():
    assert totals(report_of(text=line() * 3)) == [1, 1, 0, 0]
    assert totals(report_of(text=line(0) + line(1, client_ip="192.0.2.2"))) == [2, 2, 0, 0]


def test_an_event_that_matches_nothing_takes_no_unique_count():
    text = line(0, request_url="/about") + line(100) + line(200, file=1)
    assert totals(report_of(text=text)) == [2, 1, 1, 1]


def test_the_spellings_of_a_doi_are_one_dataset():
    names = ["doi:10.5072/ab", "10.5072/Ab", "https://doi.org/10.5072%2FAB", "ark:/1/a", "ark:/1/A"]
    text = "".join(line(100 * n, identifier=name) for n, name in enumerate(names))
    ids = [dataset["dataset-id"] for dataset in report_of(text=text)["report-datasets"]]
    assert ids == [
        [{"type": "doi", "value": "10.5072/AB"}],
        *([{"type": "proprietary", "value": name}] for name in ("ark:/1/A", "ark:/1/a")),
    ]


def screened(text, *options, fields=FIELDS, **more):
    events = run("logpp-parse", "--header", "--fields", fields, stdin=text.encode()).stdout
    done = run("logpp-screen", *options, stdin=events, **more)
    names, *rows = (row.split("\t") for row in done.stdout.decode().splitlines())
    return [dict(zip(names, row, strict=True)) for row in rows], done.stderr.decode()


def web(second, verb="GET", status=200, agent=FIREFOX, address="192.0.2.1", target="/a"):
    time = f"09/Mar/2024:10:00:{second:02} +0000"
    return f'{address} - - [{time}] "{verb} {target} HTTP/1.1" {status} 5 "-" "{agent}"\n'


@pytest.mark.parametrize("window", [[], ["--window", 5]])
def test_a_flag_says_why(window, tmp_path):
    (tmp_path / "ours").write_text("10.0.0.0/8\n")
    text = web(0) + web(1) * 2 + web(2, "HEAD") + web(3, status=404) * 2 + web(4, agent="bingbot")
    text += web(5, address="10.1.2.3") + web(6, target="/a?page=2")
    options = [*window, "--exclude-addresses", tmp_path / "ours", "--summary", tmp_path / "s"]
    rows, _ = screened(text, "--flag", *options)
    flags = "double-click double-click counted head failed failed robot excluded counted"
    assert [row["flag"] for row in rows] == flags.split()
    assert "".join(row["unique"] for row in rows) == "001000000"
    summary = json.loads((tmp_path / "s").read_text())
    assert [summary[key] for key in ("failed", "robots", "double_clicks", "kept")] == [3, 2, 2, 2]
    assert screened(text, *options)[0] == [row for row in rows if row.pop("flag") == "counted"]
    assert json.loads((tmp_path / "s").read_text()) == summary


def test_a_head_is_no_view():
    text, five = web(0, "HEAD"), "time,doi,status,address,agent"
    assert screened(text, fields=f"{five},op") == screened(text, fields=f"{five},verb") == ([], "")
    events = run("logpp-parse", "--header", "--fields", five, stdin=text.encode()).stdout
    assert "add verb" in error("logpp-screen", stdin=events)


def test_no_column_names_a_user_unless_asked():
    text = line(user_id="@ann", user_cookie_id="c00kie", session_cookie_id="5e55ion")
    [row], _ = screened(text)
    assert list(row) == ["time", "doi", "status", "verb", "url", "method", "visit", "unique"]
    assert screened(text, "--keep-users")[0][0]["user"] == "@ann"


def test_the_unique_mark_follows_sessions():
    cookie = {"session_cookie_id": "s"}
    text = line(0, **cookie) + line(7200, **cookie) + line(86400, **cookie)
    text += line(90000, user_id="a", **cookie) + line(97200, user_id="a", **cookie)
    assert [row["unique"] for row in screened(text)[0]] == list("10111")


@pytest.mark.parametrize(
    "agent",
    ["MATLAB R2023b", "rclone/v1.65.0", "node-fetch/1.0 (+https://github.com/bitinn/node-fetch)",
     "node-fetch", "axios/1.6.2", "okhttp/4.12.0", "Go-http-client/2.0", "HTTPie/3.2.2",
     "Mozilla/5.0 (Windows NT; Windows NT 10.0; en-US) WindowsPowerShell/5.1.19041"],
)  # fmt: skip
def test_tools_are_machines(agent):
    assert screened(web(0, agent=agent))[0][0]["method"] == "machine"


@pytest.mark.parametrize(
    "entry",
    ["ourclient # the portal's", "OurClient\t#ours", '"ourclient",', "/ourclient/i",
     "mon, ourclient",
     "\u200bourclient", "Mozilla/5.0 (compatible; OurClient/2.0; +http://example.org)"],
)  # fmt: skip
def test_a_pattern_does_what_its_writer_meant(entry, tmp_path):
    (tmp_path / "list").write_text(f"# Ours\n{entry}\n")
    text = web(0, agent="Mozilla/5.0 (compatible; OurClient/2.0; +http://example.org)") + web(1)
    rows, _ = screened(text, "--machines", tmp_path / "list")
    assert [row["method"] for row in rows] == ["machine", "regular"]
    assert (
        len(screened(text, "--machines", tmp_path / "list", "--robots", tmp_path / "list")[0]) == 1
    )


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_addresses_as_people_list_them(encoding, tmp_path):
    entries = (
        "192.0.2.1 # monitor\r\n\r\n10.9.*, 198.51.100.7/24\r\n2001:DB8::/32\r\n1.1.1.1 - 1.1.1.3"
    )
    (tmp_path / "ours").write_text(entries, encoding)
    ours = ["192.0.2.1", "::ffff:192.0.2.1", "10.9.8.7", "198.51.100.255", "2001:db8::1", "1.1.1.3"]
    others = ["192.0.2.10", "10.90.8.7", "2001:db9::1", "1.1.1.4", "pc.example.org"]
    text = "".join(web(n, address=address) for n, address in enumerate(ours + others))
    rows, _ = screened(text, "--keep-users", "--exclude-addresses", tmp_path / "ours")
    assert [row["address"] for row in rows] == others


@pytest.mark.parametrize(
    "entry", ["monitor.example.org", "192.0.2.0/33", "1.1.1.3-1.1.1.1", "10.9"]
)
def test_what_is_no_address_is_named(entry, tmp_path):
    (tmp_path / "ours").write_text(f"::1\n{entry}\n")
    message = error("logpp-screen", "--exclude-addresses", "ours", cwd=tmp_path)
    assert f"ours:2: '{entry}' is not an address" in message
