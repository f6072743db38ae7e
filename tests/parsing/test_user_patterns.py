"""No pattern in a list of agents, or in the setting `items`, can stall a run."""

import re

import pytest
from bases import events, put, update
from support import error, run

from logpp_filters.parsing.clients.agents import agent_pattern
from logpp_filters.parsing.clients.backtracking import LinearPattern
from logpp_filters.store.item_pattern import ItemPattern
from logpp_filters.streams.lists import Entry

LINE = '192.0.2.1 - - [09/Mar/2024:10:00:00 +0000] "GET /a HTTP/1.1" 200 5 "-" "Mozilla/5.0 {}"\n'
AGENTS = [
    *("Acme Fetch/1.2.3 (x)", "acmefetch/1.2.3", "my Acme x fetch y bot", "acme cubot v1.2"),
    *("Chrome acme bot", "ÉCOLE a b", "éacme fetch bot", "ab/x ab", "acme"),
]


@pytest.mark.usefixtures("either_path")
@pytest.mark.parametrize(
    "pattern",
    ["(a+)+$", "(a|aa)+$", r"\b(\w+\s?)+a$", "a.*a.*a.*a.*a.*a.*a$", "a?" * 30 + "a{30}$"],
)
def test_a_backtracking_pattern_works(pattern, tmp_path):
    (robots := tmp_path / "r").write_text(pattern)
    text = (LINE.format("a" * 400 + "!") + LINE.format("a" * 400)).encode()
    done = run("logpp-parse", "--fields", "client", "--robots", robots, stdin=text)
    assert done.stdout == b"tool\nrobot\n"


def test_a_backtracking_pattern_in_a_base(tmp_path):
    (tmp_path / "logpp.toml").write_text('robots = ["r"]')
    (tmp_path / "r").write_text("(a+)+$\n")
    for name in "12":
        put(tmp_path, name, [LINE.format("a" * 60 + "!" + name).encode()])
    assert update(tmp_path, "--jobs=2") == ""
    assert events(tmp_path) == 2


@pytest.mark.parametrize(
    ("text", "is_linear"),
    [
        (r"\bacme\b.*fetch.*bot", True),
        (r"(?i)^ACME ?fetch/\d+\.\d+\.\d+$", True),
        (r"acme.*(?<!cu)bot.*", True),
        (r"^(?!.*(chrome|safari)).*acme.*\Bot", True),
        (r"École+.*a.*b", True),
        (r"(\w+)/.*\1", False),
        (r"[éè]cole.*a.*b", False),
        (r"acme[^/]*/\d", False),
    ],
)
def test_a_harmless_pattern_matches_as_in_python(text, is_linear):
    ours = agent_pattern(Entry("r:1", text))
    assert isinstance(ours, LinearPattern) == is_linear
    found = [[(match := ours.search(agent)) and match[0].lower()] for agent in AGENTS]
    expected = [[(match := re.search(text, a, re.I)) and match[0].lower()] for a in AGENTS]
    assert found == expected
    assert any(text for [text] in found)


@pytest.mark.parametrize("pattern", ["(a*)*b", r"(a+)+\1b", "((a{1,999}){1,999}){1,999}b"])
@pytest.mark.parametrize("option", ["--robots", "--machines"])
def test_a_pattern_with_no_safe_matcher_is_refused(option, pattern, tmp_path):
    (robots := tmp_path / "r").write_text(f"fine\n{pattern}\n")
    assert re.search("r:2: .* could take minutes", error("logpp-screen", option, robots))


@pytest.mark.parametrize("pattern", ["((a{1000}){1000}){1000}", "(a{1,999999999})"])
def test_a_huge_items_pattern_is_refused(pattern, tmp_path):
    (tmp_path / "logpp.toml").write_text(f"items = '{pattern}'")
    assert "items has counts in {} that are too large" in error("logpp", "run", tmp_path)


def test_items_may_have_counts_and_boundaries():
    assert ItemPattern(r"(?<=/)\b([0-9]{1,4000})\b").item_of(b"/a1/2b/34/5") == b"34"
