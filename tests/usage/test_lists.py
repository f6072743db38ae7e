"""Lists of agents and addresses, as people type them."""

import json
import random
import re
import warnings
from contextlib import suppress
from importlib.resources import files

import pytest
from support import error, run

from logpp_filters.parsing.clients.published import agent_test

BROWSER = "Mozilla/5.0 (X11; Linux x86_64) Firefox/126.0"
AGENTS = [BROWSER, f"{BROWSER} [FBAN/FBIOS]", f"{BROWSER} AcmeWatch/1.0"]
EVENTS = "time\tdoi\tstatus\taddress\tagent\n" + "".join(
    f"2024-03-01T00:00:00.000Z\t10.1/{n}\t1\t192.0.{n}.7\t{agent}\n"
    for n, agent in enumerate(AGENTS)
)


def screened(tmp_path, option, typed):
    (tmp_path / "list").write_text(typed)
    done = run("logpp-screen", option, "list", stdin=EVENTS.encode(), cwd=tmp_path)
    return [n for n in range(3) if b"10.1/%d" % n not in done.stdout], done.stderr.decode()


@pytest.mark.parametrize(
    ("option", "typed", "dropped"),
    [
        ("--robots", "[monitors]\nAcmeWatch # ours", [2]),
        ("--robots", "[FBAN/FBIOS]", [1]),
        ("--robots", "Zed\rAcmeWatch\r", [2]),
        ("--robots", "deny 192.0.1.7;\nDeny from 192.0.2.0/24", [1, 2]),
        ("--exclude-addresses", "Require not ip 192.0.1.7", [1]),
        ("--robots", "192.0.1.0 255.255.255.0", [1]),
        ("--exclude-addresses", "192.0.2.0 netmask 255.255.255.0", [2]),
    ],
)
def test_an_entry_does_what_was_meant(tmp_path, option, typed, dropped):
    assert screened(tmp_path, option, typed) == (dropped, "")


@pytest.mark.parametrize("agent", ["Acme/1.0 (+acme.example)", "Acme (+https://acme.example/"])
def test_a_pasted_agent_need_not_be_a_pattern(tmp_path, agent):
    (tmp_path / "list").write_text(f"{BROWSER} {agent}")
    events = EVENTS.replace("AcmeWatch/1.0", agent).encode()
    done = run("logpp-screen", "--robots", "list", stdin=events, cwd=tmp_path)
    assert re.findall(rb"10\.1/(\d)", done.stdout) == [b"0", b"1"]


@pytest.mark.parametrize("rule", ["deny all;", "allow 192.0.2.7;", "Require ip 192.0.2.7"])
def test_a_servers_rule_is_not_taken_for_an_agent(tmp_path, rule):
    (tmp_path / "list").write_text(rule)
    assert "is a server's rule" in error("logpp-screen", "--robots", tmp_path / "list")


@pytest.mark.parametrize(
    ("option", "typed"),
    [
        *(
            ("--robots", text)
            for text in ("192.0.2.7 monitor", "192.0.2.", "Acme*Watch", "Mozilla")
        ),
        *(("--robots", f"AcmeWatch{text}") for text in (" ; ours", " // ours", " | Z", ", Z Y")),
        ("--robots", "- AcmeWatch"),
        ("--machines", "192.0.2.0/24"),
    ],
)
def test_a_doubtful_entry_gets_a_message(tmp_path, option, typed):
    _, messages = screened(tmp_path, option, f"\n{typed}")
    assert ("warning: list:2: " in messages, messages.count("\n")) == (True, 1)


def test_a_posix_class(tmp_path):
    (tmp_path / "list").write_text("[[:alpha:]]+Watch")
    assert "list:1: " in error("logpp-screen", "--robots", tmp_path / "list", stdin=EVENTS.encode())


@pytest.mark.parametrize("form", ["text", "json", "json in UTF-16"])
def test_counters_list_as_it_is_published(form, tmp_path):
    folder = files("counter_robots") / "data"
    lines = b"".join((folder / name).read_bytes() for name in ("robot.txt", "machine.txt")).decode()
    patterns = [*(own for own in lines.splitlines() if own[:1] not in "#"), "AcmeWatch"]
    assert len(patterns) > 250
    listed = [{"pattern": own, "description": 'Its "page": # 1'} for own in patterns]
    text = "\n".join(patterns) if form == "text" else json.dumps(listed, indent=2)
    (tmp_path / "list").write_text(text, "utf-16" if "16" in form else "utf-8")
    events = EVENTS + "2024-03-01T00:00:00.000Z\t10.1/3\t1\t::1\tcurl/8.5.0\n"
    done = run("logpp-screen", "--robots", "list", stdin=events.encode(), cwd=tmp_path)
    assert re.findall(rb"10\.1/(\d)", done.stdout) == [b"0", b"1"]
    [warning] = done.stderr.decode().splitlines()
    assert (
        "turns a tool into a robot, and the file does so for curl, Wget, Python, R, Java" in warning
    )


def test_the_quick_search_of_a_list_misses_no_match():
    rng, matches = random.Random(1), 0
    parts = ["bot", "Bo", "t", " ", "-", "1", ".", "?", "*", "+", "|", "(", ")", "[", "]", "^", "$"]
    parts += ["{0}", "{,2}", "{2}", "{}", r"\d", r"\s", r"\/", r"\[", r"\]", "\\\\", r"\x74", "(?!"]
    agents = ["".join(rng.choices(["bot", "BO", "t", *" -1/[]\\{}"], k=4)) for _ in range(40)]
    for _ in range(4000):
        with suppress(re.error), warnings.catch_warnings(action="ignore"):
            pattern = re.compile("".join(rng.choices(parts, k=rng.randint(1, 6))), re.IGNORECASE)
            expected = [bool(pattern.search(agent)) for agent in agents]
            assert list(map(agent_test([pattern]), agents)) == expected, pattern
            matches += any(expected)
    assert matches > 500
