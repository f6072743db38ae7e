"""The field `client`, and the one classifier behind it."""

import json
import random
import re
from importlib.resources import files

import pytest
from crawleruseragents import CRAWLER_USER_AGENTS_DATA as CRAWLERS
from support import error, run

from logpp_filters.parsing.clients import published
from logpp_filters.parsing.clients.classifier import Classifier
from logpp_filters.parsing.clients.own_lists import read_own_lists

WEBKIT = "AppleWebKit/537.36 (KHTML, like Gecko) Chrome/126.0.0.0 Mobile Safari/537.36"
PHONES = [
    *("CUBOT_X30", "CUBOT KINGKONG 5 Pro Build/RP1A.200720.011; wv", "motorola edge 40 neo"),
    *("moto g(8) power", "HarmonyOS; ELS-NX9; HMSCore 6.13.0.302", "en-us; Titan Pocket", "K"),
    "Home Monitoring Hub",
]
BROWSERS = [
    *(f"Mozilla/5.0 (Linux; Android 13; {phone}) {WEBKIT}" for phone in PHONES),
    *(
        f"Mozilla/5.0 (Linux; Android 13; K) {WEBKIT} {app}"
        for app in ("baiduboxapp/13.5 (Baidu; P1 13)", "YandexSearch/7.53", "EdgA/126.0")
    ),
    "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0",
    f"Mozilla/5.0 (Smart Monitor; Linux; Tizen 6.5) {WEBKIT}",
    "Mozilla/5.0 (iPhone; CPU iPhone OS 17_5 like Mac OS X) AppleWebKit/605.1.15 "
    "(KHTML, like Gecko) GSA/323.0 Mobile/15E148 Safari/604.1",
    "AppleCoreMedia/1.0.0.21E236 (iPhone; U; CPU OS 17_4 like Mac OS X; en_us)",
    f"Mozilla/5.0 (Linux; Android 15; EX100 Build/AP3A.240617.008; wv) {WEBKIT}",
    f"Mozilla/5.0 (Windows NT 10.0) {WEBKIT} Core/1.116.475.400 QQBrowser/13.5.6267.400",
    f"Mozilla/5.0 (Linux; Android 14; Pixel 8) {WEBKIT} Instagram 355 Android (34; Google/google)",
    f"Mozilla/5.0 (Linux; Android 13; EX200; wv) {WEBKIT} musical_ly_2023 Channel/googleplay",
    "Lynx/2.9.0 libwww-FM/2.14 SSL-MM/1.4.1",
    "Opera/9.80 (Android; Opera Mini/83.0.2254/191.388; U; en) Presto/2.12.423 Version/12.16",
    f"Mozilla/5.0 (Windows NT 10.0; WOW64) {WEBKIT} QBCore/4.0.1326.400 MicroMessenger/7.0.20",
]
CLASSED = {
    "browser": BROWSERS,
    "tool": [
        *("curl/8.9.1", "python-requests/2.32", "R (4.4.1 x86_64)", "trafilatura/2.0"),
        *(
            "dataone/2.2.2 R/4.4.1 httr/1.4.7",
            "TOPCAT/4.9 Java/17",
            "Mozilla/5.0 (X11)",
            "LabSync/1.0",
        ),
        *("MyScript/1 (mailto:ann@example.org)", "Mozilla/4.0 (compatible; Win32; WinHttp.5)"),
        *("Nextflow/24.04", "duckdb/v1.1.0(linux_amd64)"),
    ],
    "ai": [
        f"Mozilla/5.0 (compatible; {n}/1.0)" for n in ("Claude-User", "Perplexity-User", "GPTBot")
    ],
    "robot": [
        *(
            "Googlebot/2.1",
            "Scrapy/2.11",
            "CORE/1.0",
            "curl/8 mybot",
            "kube-probe/1.29",
            "bot " + "x" * 3000,
        ),
        f"Mozilla/5.0 (Linux; Android 13; MyCrawler) {WEBKIT}",
        *("Mozilla/5.0 (compatible; ExampleSurvey/1.0)", "Reader/4.2 +http://reader.example/"),
        "Mozilla/5.0 (X11) AppleWebKit/537.36 (KHTML, like Gecko; Acme Preview) Chrome/126.0",
        "Mozilla/4.0 (compatible; MSIE 6.0; Windows NT 5.1)",
        *("Hetzner_System_Monitoring", "acme-monitor 2", "GoogleStackdriverMonitoring"),
        *(f"Mozilla/5.0 (X11) {WEBKIT} {name}" for name in ("AcmeMonitor/1", "Acme Monitoring")),
    ],
}
START = '{} HTTP:HDL "2025-03-09 10:00:00.000Z" 1 1 5ms 10.1/a "" ""'
COMMON = '192.0.2.1 - - [09/Mar/2025:10:00:00 +0000] "GET /a HTTP/1.1" 200 5'
JSON = {"time": "2025-03-09T10:00:00Z", "request": "GET /a HTTP/1.1", "status": 200}
ELB = '2025-03-09T10:00:02.945958Z r 192.0.2.1:2817 10.0.0.1:80 0 0 0 200 200 0 29 "GET http://a.org:80/c HTTP/1.1"'  # noqa: E501


def resolved(agent, address="192.0.2.1"):
    return START.format(address) + ("" if agent is None else f' "{agent}"')


def clients(lines, *options):
    text = "".join(f"{line}\n" for line in lines).encode()
    return run("logpp-parse", "--fields", "client", *options, stdin=text).stdout.decode().split()


@pytest.mark.usefixtures("either_path")
def test_each_kind():
    for client, agents in CLASSED.items():
        assert clients(map(resolved, agents)) == [client] * len(agents)


@pytest.mark.usefixtures("either_path")
def test_a_browser_is_a_robot_from_the_month_in_which_it_is_long_dead():
    agent = "Mozilla/5.0 (X11; Linux) AppleWebKit/534.1 (KHTML, like Gecko) Chrome/6.0 Safari/534.1"
    years = ("2011", "2025", "2016", "2018")
    lines = [resolved(agent).replace("2025", year) for year in years]
    assert clients(lines) == ["browser", "robot", "browser", "robot"]


def test_no_sample_of_a_crawler_is_a_browser():
    classifier = Classifier()
    samples = [(agent, own["tags"]) for own in CRAWLERS for agent in own["instances"]]
    assert len(samples) > 2000
    for agent, tags in samples:
        if re.search("MetaIAB|IABMV| Code/| Trae/", agent):  # These are people inside apps.
            continue
        assert classifier.of_agent(agent).client in (
            ["ai"] if "ai-crawler" in tags else ["ai", "robot", "tool"]
        )


def test_the_index_finds_what_trying_every_pattern_finds():
    rng, counter = random.Random(1), list(published._counter_patterns())
    patterns = [(re.compile(p), own) for p, own in (*counter, *published._crawler_patterns())]
    agents = rng.sample([agent for own in CRAWLERS for agent in own["instances"]], 300)
    agents += [re.sub(r"[\\^$]", "", pattern).title() for pattern, _ in counter]
    for agent in agents:
        texts = {
            own: agent.lower() if "COUNTER" in own.name else agent for own in published.Listing
        }
        assert {own for own, _ in published.listed_words(agent)} - {published.Listing.MONITOR} == {
            own for p, own in patterns if p.search(texts[own])
        }


@pytest.mark.usefixtures("either_path")
@pytest.mark.parametrize(
    ("without", "empty", "named"),
    [
        (resolved(None), resolved(""), resolved("curl/8")),
        (COMMON, COMMON + ' "-" "-"', COMMON + ' "-" "curl/8"'),
        tuple(json.dumps(JSON | more) for more in ({}, {"agent": ""}, {"agent": "curl/8"})),
        (ELB, ELB + ' "-"', ELB + ' "curl/8"'),
    ],
    ids=["resolver", "web", "json", "elb"],
)
def test_a_log_that_records_no_agents(without, empty, named):
    # The tuned path takes a format up after some lines.
    assert clients([without, empty, named] * 20) == ["unknown", "unknown", "tool"] * 20


@pytest.mark.usefixtures("either_path")
def test_a_list_of_further_robots(tmp_path):
    listed = tmp_path / "robots"
    listed.write_text("Rover\n203.0.113.0/24\n203.0.113.9\n2001:db8:1::/48\n10.0.0.5-10.0.0.7\n")
    inside = ["203.0.113.0", "203.0.113.255", "::ffff:203.0.113.4", "2001:DB8:1::1%x", "10.0.0.7"]
    outside = ["203.0.114.0", "2001:db8:2::", "10.0.0.4", "10.0.0.8", "host.example", "::", "-"]
    lines = [resolved(a, own) for own in inside + outside for a in (None, BROWSERS[0], "a rover")]
    expected = ["robot"] * 3 * len(inside) + ["unknown", "browser", "robot"] * len(outside)
    assert clients(lines, "--robots", listed) == expected
    web = [COMMON.replace("192.0.2.1", own) for own in ("203.0.113.1", "192.0.2.1")] * 20
    assert clients(web, "--robots", listed) == ["robot", "unknown"] * 20
    assert "add client to --fields" in error("logpp-parse", "--robots", listed, status=2)


def test_counters_own_patterns_in_a_users_list_spare_phones():
    counter = Classifier(read_own_lists([str(files("counter_robots") / "data/robot.txt")]))
    assert {counter.of_agent(agent).client for agent in BROWSERS} == {"browser"}
    assert counter.of_agent(f"{BROWSERS[0]} AcmeBot").client == "robot"
    assert Classifier(read_own_lists([[b"bot\ncubot\n"]])).of_agent(BROWSERS[0]).client == "robot"


def test_more_agents_than_the_first_table_holds():
    agents = [f"{name}/{n}" for n in range(3000) for name in ("curl", "Lynx", "bot")] * 2
    assert clients(map(resolved, agents)) == ["tool", "browser", "robot"] * 6000


def test_the_screen_agrees():
    lines = [
        resolved(a, f"::{n}") for n, a in enumerate(a for own in CLASSED.values() for a in own)
    ]
    fields = "time,doi,status,address,agent,client"
    events = run("logpp-parse", "--header", "--fields", fields, stdin="\n".join(lines).encode())
    rows = run("logpp-screen", "--flag", stdin=events.stdout).stdout.decode().splitlines()[1:]
    assert {(cells[3], cells[4], cells[-1]) for cells in (row.split("\t") for row in rows)} == {
        *(("browser", "regular", "counted"), ("tool", "machine", "counted")),
        *(("ai", "", "robot"), ("robot", "", "robot"), ("robot", "regular", "outdated")),
    }
