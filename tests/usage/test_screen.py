import json
import random
import subprocess
from collections import defaultdict
from datetime import datetime, timedelta

import pytest
from support import BIN, error, run, shared

from logpp_filters.usage.clicks import Screening
from logpp_filters.usage.rules import screen

FIELDS = "time,doi,status,address,agent"
HEADER = FIELDS.replace(",", "\t") + "\n"
FIREFOX = "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"
AGENTS = {FIREFOX: "regular", "curl/8.5.0": "machine", "Googlebot/2.1": None, "": None}
START = datetime(2023, 12, 31, 23)


def stamp(seconds):
    return (START + timedelta(seconds=seconds)).isoformat(timespec="milliseconds") + "Z"


def click(seconds, doi="10.1/a", status=1, address="192.0.2.1", agent=FIREFOX):
    return seconds, doi, status, address, agent


def text_of(clicks):
    lines = ("\t".join([stamp(seconds), *map(str, rest)]) + "\n" for seconds, *rest in clicks)
    return (HEADER + "".join(lines)).encode()


def screened(clicks, *args, **options):
    done = run("logpp-screen", *args, stdin=text_of(clicks), **options)
    return [line.split("\t") for line in done.stdout.decode().splitlines()[1:]]


def by_the_rules(clicks):
    """The rules, stated plainly. The lines are in no particular order."""
    requests = defaultdict(set)
    for seconds, doi, status, address, agent in clicks:
        if status == 1 and AGENTS[agent]:
            requests[doi, address, agent].add(round(seconds * 1000))
    for (doi, address, agent), times in requests.items():
        kept = [stamp(t / 1000) for t in times if not any(t < u <= t + 30_000 for u in times)]
        for time in kept:
            is_first = time == min(other for other in kept if other[:13] == time[:13])
            yield [time, doi, "1", address, agent, AGENTS[agent], str(int(is_first))]


def random_clicks(seed, size):
    rng = random.Random(seed)
    return sorted(
        click(
            rng.randrange(3000, 3000 + size // 8, 5) + rng.choice([0, 0, 0.001]),
            f"10.1/{int(40 ** rng.random())}",
            rng.choice([1, 1, 1, 1, 100, 200]),
            f"192.0.2.{rng.randrange(12)}",
            rng.choice([FIREFOX, FIREFOX, *AGENTS]),
        )
        for _ in range(size)
    )


@pytest.mark.parametrize(
    ("times", "kept"),
    [
        ([0, 29], [(29, "1")]),
        ([0, 30], [(30, "1")]),
        ([0, 30.001], [(0, "1"), (30.001, "0")]),
        ([0, 25, 50, 75], [(75, "1")]),
        ([5, 5, 5], [(5, "1")]),
        ([3500, 3590, 3610], [(3500, "1"), (3610, "1")]),
        ([0, 86400], [(0, "1"), (86400, "1")]),
    ],
)
@pytest.mark.parametrize("args", [[], ["--window", 0]])
def test_double_clicks_and_sessions(times, kept, args):
    expected = [[stamp(seconds), "10.1/a", "1", "regular", unique] for seconds, unique in kept]
    assert screened(map(click, times), *args) == expected


def test_only_the_same_users_success_for_the_same_doi_repeats_a_click():
    others = [{"doi": "10.1/b"}, {"address": "::1"}, {"agent": "curl/8"}, {"status": 100}]
    lines = screened([click(0), *(click(1, **other) for other in others)])
    assert [line[-1] for line in lines] == ["1"] * 4


def test_a_leap_second():
    times = ["2016-12-31T23:59:60.500Z", "2017-01-01T00:00:00.100Z"]
    text = HEADER + "".join(f"{time}\t10.1/a\t1\t::1\t{FIREFOX}\n" for time in times)
    lines = run("logpp-screen", "--window", 0, stdin=text.encode()).stdout.decode().splitlines()
    assert [line[:24] for line in lines[1:]] == times[1:]


@pytest.mark.parametrize(("seed", "memory"), [(1, "1G"), (2, "128K")])
def test_any_order_gives_what_the_rules_say(seed, memory, either_path, tmp_path):
    clicks, summary = random_clicks(seed, 15_000), tmp_path / "summary.json"
    random.Random(seed).shuffle(clicks)
    lines = screened(clicks, "--keep-users", "--max-memory", memory, "--summary", summary)
    assert sorted(lines) == sorted(by_the_rules(clicks))
    assert [line[0] for line in lines] == sorted(line[0] for line in lines)
    agents = [agent for _, _, status, _, agent in clicks if status == 1]
    robots = sum(not AGENTS[agent] for agent in agents)
    assert json.loads(summary.read_text()) == {
        "events": len(clicks),
        "failed": len(clicks) - len(agents),
        "robots": robots,
        "monitors": 0,
        "outdated": 0,
        "no_agent": agents.count(""),
        "double_clicks": len(agents) - robots - len(lines),
        "kept": len(lines),
        "machine": sum(line[-2] == "machine" for line in lines),
        "unique": sum(line[-1] == "1" for line in lines),
    }


@pytest.mark.parametrize("servers", [1, 3])
def test_streaming_servers_logs_gives_the_same_bytes(servers, either_path, tmp_path):
    clicks, rng = random_clicks(3, 15_000), random.Random(3)
    names = [tmp_path / str(server) for server in range(servers)]
    for server, name in enumerate(names):
        logged = sorted(clicks[server::servers], key=lambda c: c[0] + rng.uniform(0, 20))
        name.write_bytes(text_of(logged))
    streamed = run("logpp-screen", "--window", 20, *names).stdout
    assert streamed == run("logpp-screen", stdin=text_of(clicks)).stdout
    assert streamed.count(b"\n") == 1 + len(list(by_the_rules(clicks)))


def test_an_event_outside_the_window_is_named():
    clicks = [click(100), click(0, status=100), click(40), click(39.5)]
    message = error("logpp-screen", "--window", 60, stdin=text_of(clicks))
    assert "<stdin>:5: this event is 60.500 s older" in message
    assert "the window is 60 s" in message


def test_with_a_window_output_flows():
    command = ["timeout", "120", BIN / "logpp-screen", "--window", "5"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as process:
        process.stdin.write(text_of(click(60 * minute) for minute in range(60)))
        process.stdin.flush()
        assert process.stdout.readline() == b"time\tdoi\tstatus\tmethod\tunique\n"
        assert process.stdout.readline().startswith(stamp(0).encode())
        process.stdin.close()
        assert process.stdout.read().count(b"\n") == 59
    assert process.returncode == 0


def test_other_columns_pass_and_users_do_not():
    text = f"Agent\tdomain\t{HEADER.removesuffix('agent' + chr(10))}code\n"
    text += f"curl/8\ta.org\t{stamp(0)}\t10.1/a\t1\t192.0.2.1\t\n\n"
    assert run("logpp-screen", stdin=text.encode()).stdout.decode() == (
        f"domain\ttime\tdoi\tstatus\tcode\tmethod\tunique\na.org\t{stamp(0)}\t10.1/a\t1\t\tmachine\t1\n"
    )


def test_scripts_stay_and_robots_go():
    tools = ["curl/7.68.0", "Wget/1.21", "wget", "python-requests/2.31.0", "Python-urllib/3.11"]
    tools += ["Java/1.8.0_292", "Java/21", "Java-http-client/17", "R (4.3.1 x86_64-pc-linux-gnu)"]
    tools += ["Boto3/1.34.0 Python/3.11 Botocore/1.34.0"]
    robots = ["", "-", "bingbot/2.0", "Amazon Route 53 Health Check Service", "UptimeRobot/2.0"]
    robots += ["ExampleBot/1.0 python-requests/2.31.0", "example-crawler (libcurl)"]
    robots += ["HTTRACK 3.0", "lockss cache"]
    clicks = [click(0, agent=agent) for agent in [*tools, *robots, FIREFOX]]
    ascii_locale = {"LC_ALL": "C", "PYTHONUTF8": "0", "PYTHONCOERCECLOCALE": "0"}
    lines = screened(clicks, "--keep-users", env=ascii_locale)
    assert {line[4]: line[5] for line in lines} == dict.fromkeys(tools, "machine") | {
        FIREFOX: "regular"
    }


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_more_robots_from_a_file(encoding, tmp_path):
    (tmp_path / "robots").write_text("^CURL/8 \r\n\r\n# ours\r\nrv:128\\.0", encoding)
    clicks = [click(0, agent=agent) for agent in ("curl/8.5", "curl/7.1", FIREFOX)]
    lines = screened(clicks, "--keep-users", "--robots", tmp_path / "robots")
    assert [line[4] for line in lines] == ["curl/7.1"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"fine\nbroken(", "robots:2: 'broken(' is not a regular expression"),
        (b"caf\xe9", "robots:1: not UTF-8"),
        (b"ours|", "robots:1: 'ours|' would match every agent"),
        (b'ours\n[{"pattern": "bot"}]', "robots:2: this is JSON"),
        (b'[\n{"pattern": "bot"},\n{"pattern"', "robots:4: broken JSON"),
        (b'[{"pattern": "bot"}, {"name": "x"}]', 'robots: entry 2 has no "pattern"'),
        (b'[{"pattern": "broken("}]', "robots: entry 1: 'broken(' is not a regular expression"),
        (b'[{"pattern": "caf\xe9"}]', "robots: not UTF-8"),
        (b'{"robots": ["bot"]}', "robots: expected a JSON list"),
    ],
)
def test_a_bad_robots_file(text, message, tmp_path):
    (tmp_path / "robots").write_bytes(text)
    assert message in error("logpp-screen", "--robots", "robots", cwd=tmp_path, stdin=text_of([]))


def test_logs_without_agents_fail():
    done = run("logpp-screen", stdin=text_of([click(0, agent=""), click(1, agent="")]), status=1)
    assert done.stdout.count(b"\n") == 1
    assert b"dropped 2 successful events with no agent" in done.stderr


@pytest.mark.parametrize(
    ("line", "message"),
    [
        (f"{stamp(0)}\t10.1/a\t1\t::1", "expected 5 columns between tabs, not 4"),
        (f"{stamp(0)}\t10.1/a\t1\t::1\ta\tb", "expected 5 columns between tabs, not 6"),
        ("2024-02-30T00:00:00.000Z\t10.1/a\t1\t::1\ta", "is not a time"),
        ("2024-02-03T24:00:00.000Z\t10.1/a\t1\t::1\ta", "is not a time"),
        ("2024-02-03 10:00:00\t10.1/a\t1\t::1\ta", "is not a time"),
        (f"{stamp(0)}\t10.1/a\tok\t::1\ta", "'a' is not a status"),
    ],
)
def test_a_malformed_line_is_named(line, message, either_path):
    text = text_of([click(0)] * 3000) + f"\n{line}\n".encode()
    done = run("logpp-screen", stdin=text, status=1)
    assert done.stderr.startswith(b"logpp-screen: <stdin>:3003: ")
    assert message in done.stderr.decode()
    assert not done.stdout


def test_the_wrong_columns(tmp_path):
    assert f"--header --fields {FIELDS}" in error("logpp-screen", stdin=b"date\tdoi\tstatus\n")
    (tmp_path / "a").write_text(HEADER)
    (tmp_path / "b").write_text("code\t" + HEADER)
    assert "b: its columns differ from those of a" in error("logpp-screen", "a", "b", cwd=tmp_path)
    assert "stdin cannot" in error("logpp-screen", "--robots", "-", status=2)


def test_no_events():
    assert run("logpp-screen").stdout == b""
    assert run("logpp-screen", stdin=text_of([])).stdout == b"time\tdoi\tstatus\tmethod\tunique\n"


def test_as_a_function():
    account, text = Screening(), text_of([click(0), click(1)])
    assert b"".join(screen([text], account=account)) == run("logpp-screen", stdin=text).stdout
    assert account == Screening(events=2, double_clicks=1, kept=1, unique=1)


def test_the_datacite_logs_health_checks_go():
    log = shared("real/resolver/datacite-2018.log")
    events = run("logpp-parse", "--header", "--fields", FIELDS, log).stdout
    kept = run("logpp-screen", "--keep-users", stdin=events).stdout
    assert (events.count(b"Health Check"), kept.count(b"Health Check")) == (305, 0)
    assert kept.count(b"\n") == 1 + 31
