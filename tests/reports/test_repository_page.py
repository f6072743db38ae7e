"""The main page of a base of web logs or of Make Data Count logs."""

import html
import random
import re
import shutil
import tomllib
from collections import Counter
from datetime import date, datetime, timedelta
from urllib.parse import quote

import pytest
import sample_mdc
from bases import line, put
from pages import example
from reports.analyses import MARKUP
from reports.repositories import SETTINGS, make_repository, requests, true_failures, true_top
from sample_web import FIREFOX, HOST, Hit
from support import error, run

from logpp_filters.reports.page import tops
from logpp_filters.store import layout
from logpp_filters.store.files import read_record, write_record
from logpp_filters.store.item_pattern import ItemPattern


def page_of(base):
    return (base / "analyzed/report.html").read_text().partition("</style>")[2]


def text_of(markup):
    return " ".join(html.unescape(re.sub(r"<[^>]*>", "", markup)).split())


def part_of(page, name):
    return re.search(rf'id="{name}".*?>(.*?)</(?:section|details)>', page, re.S)[1]


def rows(page, name, table=0):
    body = re.findall(r"<tbody>(.*?)</tbody>", part_of(page, name), re.S)[table]
    cells = (re.findall(r"<td.*?>(.*?)</td>", row, re.S) for row in body.split("</tr>")[:-1])
    return [list(map(text_of, own)) for own in cells]


def panels(page):
    return re.findall(r'<section id="(\w+)"', page)


def get(path, status=200, agent=FIREFOX, month="May"):
    rest = f' "-" "{agent}"' if agent else ""
    return (
        f'192.0.2.1 - - [01/{month}/2024:10:00:00 +0000] "GET {quote(path)} HTTP/1.1" {status} 5'
        f"{rest}\n"
    ).encode()


def after_run(base, settings=""):
    (base / "logpp.toml").write_text(settings)
    return run("logpp", "run", base).stderr.decode(), page_of(base)


def redrawn(base, settings):
    (base / "logpp.toml").write_text(settings)
    done = run("logpp-report", base / "analyzed")
    return done.stderr.decode(), done.stdout.decode()


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    return make_repository(tmp_path_factory.mktemp("repository"))


def test_the_top_paths_failure_rate_and_referrers_are_true(base):
    page = page_of(base)
    assert rows(page, "top") == true_top("path")[:20]
    for month in ("2025-01", "2025-02", "2025-03"):
        assert rows(page, f"m{month}") == true_top("path", month)[:10]
        failures, total = true_failures(month)
        assert f"{failures} failed: {failures / total:.1%}." in part_of(page, f"m{month}")
    failures, total = true_failures()
    assert f'id="failure-rate">{failures / total:.1%}<' in page
    said = f"{failures / total:.1%} failed: {failures} of {total:,} requests. A request failed if"
    assert said in text_of(part_of(page, "failures"))
    sites = Counter(hit.site for hit in requests() if hit.site not in ("", HOST))
    assert rows(page, "hosts") == [[site, str(count)] for site, count in sites.most_common()]
    assert {"scholar.google.com", "doi.org", "library.example.edu"} <= sites.keys()
    assert not re.search(
        rf"(?i)resolution|prefix|DOIs|{HOST}|\.css|\.js|\.ico|logo\.", text_of(page)
    )
    assert "logpp-report --usage FILE" in text_of(part_of(page, "lead"))


@pytest.mark.slow
def test_title_and_items_show_at_the_next_run_without_the_logs(base, tmp_path):
    copy = shutil.copytree(base, tmp_path / "base", ignore=shutil.ignore_patterns("*.gz"))
    (copy / "logpp.toml").write_text("")
    run("logpp", "run", copy)
    title = SETTINGS.splitlines()[0]
    assert "<h1>Our &lt;Repository&gt;</h1>" in after_run(copy, title)[1]
    messages, page = after_run(copy, SETTINGS)
    assert (messages, rows(page, "top")) == ("", true_top("item")[:20])
    assert rows(page, "m2025-02") == true_top("item", "2025-02")[:10]
    assert b"<h1>Mine</h1>" in run("logpp-report", "--title=Mine", copy / "analyzed").stdout


def test_assets_are_left_out_and_deposits_are_not(tmp_path):
    assets = ["/a.CSS", "/x/a.min.js", "/a.js.map", "/f.woff2", "/apple-touch-icon.png"]
    assets += ["/javax.faces.resource/a.css.xhtml", "/robots.txt", "/r/1/viewer.js"]
    pictures = ["/assets/i18n/en.json", "/site-logo.svg", "/r/2/images/1.jpg"]
    deposits = ["/assets/report.pdf", "/r/1/a.json", "/r/1/figure.png", "/r/1/lexicon.png"]
    put(tmp_path, "log", [*map(get, (assets + pictures + deposits) * 5), get("/r/3/gone", 404)])
    page = after_run(tmp_path)[1]
    assert rows(page, "top") == [[path, "5", "0"] for path in deposits]
    assert panels(page) == ["top", "volume", "clients", "failures", "months"]
    page = redrawn(tmp_path, r"items = '^/r/(\d+)'")[1]
    assert rows(page, "top") == [["1", "15", "0"], ["2", "5", "0"]]
    messages, page = redrawn(tmp_path, "items = '^https://(.*)'")
    assert "warning: items matches no successful request" in messages
    assert "top" not in panels(page)


@pytest.mark.slow
def test_a_log_without_agents_still_has_a_top_list(tmp_path):
    put(tmp_path, "log", [get(f"/{MARKUP}", agent=None)] * 5)
    page = after_run(tmp_path)[1]
    assert rows(page, "top") == [[f"/{MARKUP}", "5"]]
    assert "The logs do not tell browsers from robots." in page
    assert (panels(page), "<script" in page) == (["top", "volume", "months"], False)


@pytest.mark.slow
def test_a_strangers_path_cannot_stall_the_pattern(tmp_path):
    """Python's `re` would try the first path in 2**60 ways."""
    paths = ["/" + "a" * 60, "/" + "a" * 50_000, "/aab", "/é"]
    put(tmp_path, "log", list(map(get, paths * 5)))
    messages, page = after_run(tmp_path, "items = '^/((?:a|a|a)+b|[^a])'")
    assert rows(page, "top") == [["\\xc3", "5", "0"], ["aab", "5", "0"]]
    assert "items leaves out 5 requests whose paths take too long to match" in messages


@pytest.mark.parametrize(
    "pattern",
    [r"^/a/(\d+)$", r"(?:^/a|^/b)/([^/$^]+)", r"(?i)/A/(\d+?)(?:/|$)", r"/\$(\w+)", "/(é+|[]^])"],
)
def test_a_pattern_matches_as_in_python(pattern):
    for path in ("/a/12", "/a/12/x", "/x/a/3", "/b/c$", "/$c", "/é", "/^", "/a/"):
        match = re.search(pattern, path)
        expected = match[match.lastindex] if match else ""
        assert ItemPattern(pattern).item_of(path.encode()) == expected.encode()


def test_the_manuals_patterns():
    lines = example("docs/web-logs.md", "items = '^/records/", "toml").splitlines()
    paths = [text.rpartition(" for ")[2].encode() for text in lines]
    patterns = [ItemPattern(tomllib.loads(text)["items"]) for text in lines]
    assert list(map(ItemPattern.item_of, patterns, paths)) == [b"7", b"12"]


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("items = '^/a/'", "items needs a group in round brackets"),
        ("items = '^/(handle|bitstream)/(.+)'", "items may have only one group"),
        ("items = '^/(a'", "items is not a regular expression: missing )"),
        (r"items = '(a)\1'", "items may not have"),
        (r'items = "(\d)"', "put text that has a backslash in single quotes"),
        ("title = 2025", "title must be text in quotes"),
        ("[sources]\ntitle = 'a'", "title is a setting, and must stand above [sources]"),
    ],
)
def test_a_bad_setting_is_named(setting, message, tmp_path):
    (tmp_path / "logpp.toml").write_text(setting)
    assert message in error("logpp", "run", tmp_path)


@pytest.mark.slow
def test_a_month_that_an_earlier_logpp_counted_says_so(tmp_path):
    put(tmp_path, "log", [get("/old", 404, month="Apr"), get("/a.css", month="Apr")] * 5)
    put(tmp_path, "new", [get("/new")] * 5)
    after_run(tmp_path)
    ledger = read_record(path := str(tmp_path / layout.LEDGER))
    ledger["months"]["2024-04"]["counts"] |= {"clients": False, "tables": "cdhiptu"}
    write_record(path, ledger)
    page = run("logpp-report", tmp_path / "analyzed").stdout.decode()
    assert (rows(page, "top"), rows(page, "m2024-04")) == ([["/new", "5", "0"]], [["/old", "5"]])
    assert "Not in this list: April 2024" in text_of(page)
    assert "logpp run --rebuild 2024-04" in part_of(page, "m2024-04")
    assert "failures" not in panels(page)
    alone = shutil.copytree(tmp_path / "analyzed", tmp_path / "alone")
    assert rows(run("logpp-report", alone).stdout.decode(), "m2024-04") == [["/old", "5"]]


@pytest.mark.slow
def test_make_data_count_logs_list_datasets_until_they_are_forgotten(tmp_path):
    lines = [
        sample_mdc.line(n, 1 + n % 2, agent="curl/8" if n > 26 else FIREFOX) for n in range(30)
    ]
    put(tmp_path, "counter.log", "".join([sample_mdc.HEADER, "\n", *lines]).encode())
    put(tmp_path, "resolver.log", line("2024-03-01", "/favicon.ico"))
    page = after_run(tmp_path)[1]
    assert "<h1>Dataset traffic</h1>" in page
    assert rows(page, "top")[:2] == [["10.5072/fk2/s1", "14", "1"], ["10.5072/fk2/s2", "13", "2"]]
    assert panels(page) == ["top", "volume", "clients", "months"]
    assert not re.search("(?i)resolution|fail|referr", page)
    run("logpp", "forget", tmp_path, "counter.log")
    put(tmp_path, "more.log", line("2024-03-02"))
    messages, page = after_run(tmp_path, "items = '(.)'")
    assert "<h1>DOI resolutions</h1>" in page
    assert "items is not used, as this base has a resolver's logs" in messages


@pytest.mark.slow
def test_a_peak_is_not_put_down_to_a_style_sheet_or_to_the_site_itself(tmp_path):
    days = (datetime(2025, 1, 1) + timedelta(number) for number in range(59))
    usual = [Hit(day, "reader", "::1", FIREFOX, "/a") for day in days] * 9
    peak = [usual[14]._replace(path=path, site=HOST) for path in ("/a.css", "/b")] * 470
    put(tmp_path, "log", [hit.line().encode() for hit in usual + peak])
    assert "example.edu" in part_of(after_run(tmp_path)[1], "stories")
    (tmp_path / "filter-full-domain-names.txt").write_text(HOST)
    told = text_of(part_of(redrawn(tmp_path, "")[1], "stories"))
    assert told.endswith("against the usual 9; at least 200 were for /b.")


def test_the_tops_are_exact_when_the_names_do_not_fit_in_memory(monkeypatch):
    monkeypatch.setattr(tops, "_MEMORY", 1 << 14)
    monkeypatch.setattr(tops, "_BATCH", 50)
    rng, days = random.Random(1), [b"2024-01-01", b"2024-02-01"]
    names = [b"%d" % rng.randrange(700) for _ in range(3000)]
    entries = [(name, rng.choice(days), rng.randrange(3), 1) for name in names]
    sums = {name: [0, 0] for name in names}
    for name, month, main, _ in entries:
        sums[name][month == b"2024-02-01"] += main
    found = tops.tops(entries, 20)
    best = sorted(sums, key=lambda name: (-sum(sums[name]), name))[:20]
    assert found.overall.lines == [(n.decode(), sum(sums[n]), names.count(n)) for n in best]
    assert found.months[date(2024, 2, 1)].main == sum(now for _, now in sums.values())


@pytest.mark.parametrize("word", [r"\w", r"[-\w]", r"[^\W]"])
def test_a_word_may_have_letters_beyond_ascii(word):
    assert ItemPattern(rf"^\Wr/({word}+)").item_of("/r/café_1/a".encode()).decode() == "café_1"
