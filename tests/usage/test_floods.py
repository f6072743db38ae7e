"""Crawlers that pose as browsers."""

import json
import random
import sys
from collections import Counter
from datetime import datetime, timedelta
from ipaddress import ip_address, ip_network

import pytest
from support import error, run, shared, slow
from sushi_reports import WHOLE, report_of, totals

from logpp_filters import Screening, screen

CHROME = (
    "Mozilla/5.0 (Windows NT 10.0) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/{}.0 Safari/537.36"
)
FIREFOX = "Mozilla/5.0 (X11; Linux x86_64; rv:{0}.0) Gecko/20100101 Firefox/{0}.0"
NEW, OLD = CHROME.format(132), CHROME.format(20)
HEADER = "time\tdoi\tstatus\taddress\tagent\tverb\turl\n"


def event(seconds, address, agent=NEW, doi=None, start=datetime(2025, 3, 1)):
    """Without a DOI, each second has its own."""
    time = (start + timedelta(seconds=seconds)).isoformat(timespec="milliseconds")
    doi = doi or f"10.1/{seconds}"
    return f"{time}Z\t{doi}\t{200 if doi[0] == '/' else 1}\t{address}\t{agent}\tGET\t{doi}\n"


def events(count, address, first=0, **how):
    return "".join(event(first + n, address.format(n), **how) for n in range(count))


def flags(text, *options, limit=10):
    """Return how many events have each flag, and stderr."""
    options = ["--floods", *["--flood-limit", limit] * bool(limit), "--flag", *options]
    done = run("logpp-screen", *options, stdin=(HEADER + text).encode())
    lines = done.stdout.decode().splitlines()[1:]
    return Counter(line.rpartition("\t")[2] for line in lines), done.stderr.decode()


def shares_dropped(screened, story_of):
    """Return the share of each story's successes by no known robot that --floods dropped."""
    names, *rows = (line.split("\t") for line in screened.decode().splitlines())
    seen, dropped = Counter(), Counter()
    for row in rows:
        if row[-1] not in ("failed", "robot"):
            seen[story := story_of(row[names.index("address")])] += 1
            dropped[story] += row[-1] in ("flood", "outdated", "monitor")
    return {story: dropped[story] / seen[story] for story in seen}


def shares_of(screened, proxy):
    starts = {"203.0.113.": "flood", "2001:db8:": "swarm"}

    def story_of(address):
        crawlers = (story for start, story in starts.items() if address.startswith(start))
        return "proxy" if address == proxy else next(crawlers, "readers")

    return shares_dropped(screened, story_of)


def check_shares(screened, proxy):
    shares = shares_of(screened, proxy)
    assert min(shares["flood"], shares["swarm"]) >= 0.95, shares
    assert max(shares["proxy"], shares["readers"]) <= 0.01, shares


@pytest.mark.parametrize("seed", [1, slow(2)])
def test_crawlers_go_and_readers_stay(seed, tmp_path):
    rng, proxy = random.Random(seed), "192.0.2.9"
    recent = [kind.format(v) for kind in (CHROME, FIREFOX) for v in range(109, 133)]
    dead = [kind.format(v) for kind in (CHROME, FIREFOX) for v in range(4, 50)]
    stories = [
        (4000, lambda: f"198.18.{rng.randrange(256)}.{rng.randrange(256)}", recent),
        (1000, lambda: proxy, recent),
        (3000, lambda: f"203.0.113.{rng.randrange(200)}", recent),
        (2000, lambda: f"2001:db8:{rng.getrandbits(16):x}::1", dead),
    ]
    text = HEADER + "".join(
        event(rng.randrange(86400), address(), rng.choice(agents), f"10.1/{rng.randrange(300)}")
        for count, address, agents in stories
        for _ in range(count)
    )
    options = ["--floods", "--flag", "--keep-users", "--summary", tmp_path / "summary"]
    done = run("logpp-screen", *options, stdin=text.encode())
    check_shares(done.stdout, proxy)
    summary = json.loads((tmp_path / "summary").read_text())
    assert (summary["floods"], summary["outdated"], summary["robots"]) == (3000, 2000, 5000)
    assert not done.stderr


@pytest.mark.slow
@pytest.mark.parametrize("seed", [1, 2, 3])
def test_a_made_up_month(seed, tmp_path):
    run(sys.executable, shared("tools/make-year"), tmp_path, "--seed", seed, "--months", 1)
    fields = ["--header", "--fields", "time,doi,status,address,agent"]
    parsed = run("logpp-parse", *fields, *tmp_path.glob("logs/*")).stdout
    screened = run("logpp-screen", "--floods", "--flag", "--keep-users", stdin=parsed).stdout
    proxy = json.loads((tmp_path / "stories.json").read_text())["proxy"]["address"]
    check_shares(screened, proxy)
    by_default = run("logpp-screen", "--flag", "--keep-users", stdin=parsed).stdout
    assert shares_of(by_default, proxy) == {"swarm": 1, "flood": 0, "proxy": 0, "readers": 0}


CASES = {
    "at the limit": (events(10, "192.0.2.1"), {"counted": 10}),
    "over it": (events(11, "192.0.2.1"), {"flood": 11}),
    "a network": (events(11, "192.0.2.{}") + event(0, "192.0.3.1"), {"flood": 11, "counted": 1}),
    "a /48": (
        events(11, "2001:DB8:1:{}::1") + event(0, "2001:db8:2::1"),
        {"flood": 11, "counted": 1},
    ),
    "a flood's neighbours": (
        events(11, "192.0.2.99") + events(10, "192.0.2.{}"),
        {"flood": 11, "counted": 10},
    ),
    "a /64 is an address": (
        events(11, "2001:db8::{}") + event(0, "2001:db8:0:1::1"),
        {"flood": 11, "counted": 1},
    ),
    "spellings of an address": (
        events(4, "192.0.2.1") + events(4, "::ffff:192.0.2.1", 4) + events(3, "192.0.2.1, ::1", 8),
        {"flood": 11},
    ),
    "clients behind NAT64": (
        events(20, "64:ff9b::198.18.{}.1")
        + events(6, "64:ff9b::c000:201")
        + events(5, "192.0.2.1", 6),
        {"flood": 11, "counted": 20},
    ),
    "hosts' names": (
        events(11, "a.example.org") + events(11, "{}.example.org"),
        {"flood": 11, "counted": 11},
    ),
    "changing agents": (
        "".join(event(n, "192.0.2.1", CHROME.format(120 + n), "10.1/a") for n in range(11)),
        {"flood": 11},
    ),
    "each day apart": (events(21, "192.0.2.1", 86400 - 11), {"flood": 11, "counted": 10}),
    "double clicks": (events(20, "192.0.2.1", doi="10.1/a"), {"double-click": 19, "counted": 1}),
    "a tool beside a flood": (
        events(11, "192.0.2.1") + events(50, "192.0.2.1", agent="curl/8.5"),
        {"flood": 11, "counted": 50},
    ),
    "readers beside a tool, robots and outdated browsers": (
        "".join(events(10, "192.0.2.1", agent=agent) for agent in (NEW, OLD, "curl/8", "bingbot")),
        {"counted": 20, "outdated": 10, "robot": 10},
    ),
    "the parts of pages": (
        "".join(event(0, "192.0.2.1", doi=f"/{n}.{e}") for n in range(9) for e in ("pdf", "WOFF2")),
        {"counted": 18},
    ),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("pure", ["0", "1"])
def test_what_is_a_flood(case, pure, monkeypatch, capsys):
    monkeypatch.setenv("LOGPP_PURE", pure)
    text, expected = CASES[case]
    rows = b"".join(screen([(HEADER + text).encode()], floods=True, flood_limit=10, flag=True))
    assert Counter(row.split("\t")[-1] for row in rows.decode().splitlines()[1:]) == expected
    dropped = expected.get("flood", 0)
    warning = capsys.readouterr().err
    assert (
        ("--floods dropped" in warning) == bool(warning) == (dropped > expected.get("counted", 0))
    )


def test_with_a_window():
    assert flags(CASES["each day apart"][0], "--window", 0)[0] == {"flood": 11, "counted": 10}


def test_a_thousand_files_are_no_flood_whatever_fetches_them():
    text = events(1001, "192.0.2.1", agent="LabSync/1.0") + events(1501, "192.0.3.1")
    assert flags(text, limit=None)[0] == {"counted": 1001, "flood": 1501}


def test_only_items_add_to_a_flood(either_path):
    text = "".join(event(n, "192.0.2.1", doi=f"/api/{n}") for n in range(20))
    assert flags(text, "--items", "^/ds/")[0] == {"counted": 20}
    assert flags(text, "--items", "^/ds/", "--items", "^/api/1")[0] == {"flood": 20}


@pytest.mark.parametrize(
    "address", ["127.0.0.1", "10.1.2.3", "fd00::1", "100.64.0.3", "64:ff9b:1::7", "::1", "-", ""]
)
def test_a_server_behind_a_proxy_keeps_its_visitors(address, capsys):
    text = HEADER + events(11, address)
    assert b"".join(screen([text.encode()], floods=True, flood_limit=10)).count(b"\n") == 12
    [warning] = capsys.readouterr().err.splitlines()
    assert "X-Forwarded-For" in warning
    assert not any(map(str.isdigit, warning.partition("warning:")[2]))  # It names no address.


def test_a_listed_proxy_never_floods(tmp_path):
    (tmp_path / "ours").write_text("192.0.2.99\n2001:db8::7\n")
    text = events(20, "192.0.2.99") + events(5, "192.0.2.{}") + events(20, "2001:db8::7")
    text += events(11, "192.0.2.98")
    assert flags(text, "--proxies", tmp_path / "ours")[0] == {"counted": 45, "flood": 11}


def test_a_dropped_event_takes_no_unique_mark(either_path):
    text = events(10, "192.0.2.1") + event(20, "192.0.2.1", doi="10.1/a")
    text += event(100, "198.51.100.1", doi="10.1/a")
    with_login = HEADER.replace("\n", "\tuser\n") + text.replace("\n", "\tann\n")
    done = run("logpp-screen", "--floods", "--flood-limit=10", stdin=with_login.encode())
    assert [line[-1:] for line in done.stdout.splitlines()[1:]] == [b"1"]


@pytest.mark.parametrize(
    ("agent", "still_used", "outdated"),
    [
        (CHROME.format(24), 2019, 2021),
        (FIREFOX.format(10), 2018, 2020),
        (FIREFOX.format(115), 2030, 2032),
        ("Mozilla/4.0 (compatible; MSIE 6.0; Windows NT 5.1)", 2012, 2015),
        ("Mozilla/4.0 (compatible; MSIE 7.0; Windows NT 10.0; Trident/7.0)", 2028, 2030),
        ("Mozilla/5.0 (Windows NT 10.0; Trident/7.0; rv:11.0) like Gecko", 2028, 2030),
        ("Mozilla/5.0 (Macintosh) AppleWebKit/600.1 Version/8.0.2 Safari/600.2.5", 2022, 2024),
        ("Mozilla/5.0 (iPhone) AppleWebKit/605.1 Version/26.0 Mobile/15E148 Safari/6", 2033, 2035),
        ("Mozilla/5.0 (Linux; Android 14; wv) Version/4.0 Chrome/130.0 Safari/537.36", 2031, 2033),
        ("Opera/9.80 (Windows NT 6.1) Presto/2.12.388 Version/12.16", 2019, 2021),
        ("Opera/9.80 (Android; Opera Mini/36.2) Presto/2.12.423 Version/12.16", 2040, None),
        ("Mozilla/5.0 (X11; rv:68.0) Goanna/6.7 Firefox/68.0 PaleMoon/33.4", 2040, None),
        ("LabSync/1.0", 2040, None),
    ],
)
def test_a_browser_is_as_old_as_it_was_at_the_request(agent, still_used, outdated):
    years, account = list(filter(None, [still_used, outdated])), Screening()
    text = HEADER + "".join(event(0, "::2", agent, start=datetime(year, 3, 1)) for year in years)
    kept = b"".join(screen([text.encode()], floods=True, account=account)).splitlines()[1:]
    assert ([int(line[:4]) for line in kept], account.outdated) == ([still_used], len(years) - 1)


def test_the_years_can_be_changed(either_path):
    text = event(0, "192.0.2.1", OLD) + event(1, "192.0.2.1", CHROME.format(100))
    assert flags(text)[0] == {"outdated": 1, "counted": 1}
    assert flags(text, "--outdated-years", 2)[0] == {"outdated": 2}
    assert flags(text, "--outdated-years", 10**17)[0] == {"counted": 2}


def test_the_summary_names_networks_as_lists_take_them(either_path, tmp_path):
    text = (
        events(12, "64:ff9b::192.0.2.{}") + events(30, "192.0.2.{}", 86400) + event(0, "198.18.0.1")
    )
    text += events(20, "2001:db8:7:{}::1") + events(5, "198.51.100.7") + events(9, "pc.example")
    flags(text, "--summary", tmp_path / "summary")
    networks = json.loads((tmp_path / "summary").read_text())["networks"]
    assert networks == [
        {"network": "192.0.2.0/24", "day": "2025-03-02", "requests": 30, "dropped": 30},
        {"network": "2001:db8:7::/48", "day": "2025-03-01", "requests": 20, "dropped": 20},
        {"network": "198.51.100.0/24", "day": "2025-03-01", "requests": 5, "dropped": 0},
    ]
    (tmp_path / "list").write_text("".join(f"{own['network']}\n" for own in networks))
    for option in ("--exclude-addresses", "--robots"):
        assert flags(text, option, tmp_path / "list") == ({"excluded": 67, "counted": 10}, "")


@pytest.mark.parametrize("seed", [0, slow(1)])
def test_any_order_gives_what_the_rule_says(seed, either_path):
    rng, limit = random.Random(seed), 40
    addresses = [f"192.0.{n % 7}.{n}" for n in range(30)]
    addresses += [f"2001:db8:{n % 3}:{n}::1" for n in range(9)]
    rng.shuffle(addresses)
    times = rng.sample(range(5 * 86400), 2000)
    made = [(time, addresses[int(len(addresses) ** rng.random()) - 1]) for time in times]

    def network(address):
        return ip_network((address, 24 if ip_address(address).version == 4 else 48), strict=False)

    alone = Counter((time // 86400, address) for time, address in made)
    together = Counter((t // 86400, network(a)) for t, a in made if alone[t // 86400, a] <= limit)
    expected = {
        f"10.1/{time}"
        for time, address in made
        if max(alone[time // 86400, address], together[time // 86400, network(address)]) <= limit
    }
    assert 200 < len(expected) < 1800
    text = HEADER + "".join(event(*own) for own in made)
    options = ["--floods", "--flood-limit", limit, "--max-memory=64K"]
    lines = run("logpp-screen", *options, stdin=text.encode()).stdout.decode().splitlines()
    assert {line.split("\t")[1] for line in lines[1:]} == expected


def test_a_limit_needs_the_option():
    assert "goes with --floods" in error("logpp-screen", "--flood-limit", 5, status=2)


def test_a_report_without_crawlers(tmp_path):
    def visit(path, address="192.0.2.1", agent=NEW):
        time = "01/Mar/2024:10:00:00 +0000"
        return f'{address} - - [{time}] "GET {path} HTTP/1.1" 200 5 "-" "{agent}"\n'

    text = "".join(visit(f"/ds/{n}", f"203.0.113.{n}") + visit(f"/api/{n}") for n in range(11))
    text += visit("/ds/1") + visit("/ds/2", agent=OLD)
    paths = [*WHOLE, "--investigation=^/ds/", r"--identifier=\d+"]
    assert totals(report_of(*paths, text=text)) == [12, 12, 0, 0]
    options = ["--floods", "--flood-limit=10", "--summary", tmp_path / "summary"]
    assert totals(report_of(*paths, *options, text=text)) == [1, 1, 0, 0]
    assert json.loads((tmp_path / "summary").read_text())["networks"] == [
        {"network": "203.0.113.0/24", "day": "2024-03-01", "requests": 11, "dropped": 11}
    ]
