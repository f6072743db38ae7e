"""What the main page takes from a base, and one prefix's page."""

import html
import re
import shutil
from urllib.parse import quote

import pytest
from bases import line, put, update
from reports.analyses import MARKUP, days_from
from support import error, run

BROKEN = ["a.", "a.pdf", "a/abstract).", "b(1", "a2", "../x"]


def events(days, doi, times, referrer="", status=1):
    texts = (line(day, quote(doi), referrer and f"http://{referrer}/") for day in days)
    return [text.replace(b" 1 1 ", b" 1 %d " % status) for text in texts] * times


def words(page, part):
    markup = re.search(rf'id="{part}".*?>(.*?)</(?:section|details)>', page, re.S)[1]
    return " ".join(html.unescape(re.sub(r"<[^>]*>", " ", markup)).split())


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    base = tmp_path_factory.mktemp("pages")
    january, february = days_from("2024-01-01", 31), days_from("2024-02-01", 29)
    lines = events(january + february, "10.5555/a", 10, "steady.org")
    lines += events(january, "10.5555/b(1)", 5, "old.org") + events(february, "10.5555/b(1)", 1)
    lines += events(february, "10.55551/secret", 3, "new.org")
    lines += events(february, "10.55551/lost", 1, "doi.org", status=100)
    for times, name in enumerate(reversed(BROKEN), 5):
        lines += events(february[:1], f"10.5555/{name}", times, status=100)
    lines += events(january[:1], MARKUP, 5, status=100)
    put(base, "a", lines + events(days_from("2024-03-01", 1), "10.5555/a", 1, "steady.org"))
    run("logpp", "run", base)
    return base


def test_the_main_page(base):
    page = (base / "analyzed/report.html").read_text()
    assert run("logpp-report", base / "analyzed").stdout.decode() == page
    assert run("logpp-report", base).stdout.decode() == page
    assert "Prefix Resolutions Attempts 10.5555 319 364 10.55551 87 116" in words(page, "m2024-02")
    assert "480 attempts; 74 failed: 15.4%." in words(page, "m2024-02")
    assert "10.55551/lost" not in page
    assert 'href="https://doi.org/10.5555/b(1)"' in page


def test_a_base_that_is_ahead_of_its_analysis_is_told(base, tmp_path):
    copy = shutil.copytree(base, tmp_path / "base", symlinks=True)
    put(copy, "late", line("2024-02-03"))
    update(copy)
    assert b"2024-02: warning: failures" in run("logpp-report", copy / "analyzed").stderr


def test_a_spill_over_does_not_make_a_trend_plunge(base):
    page = (base / "analyzed/report.html").read_text()
    path = re.search(r'<h3>steady.org<.*?class="line" d="(.*?)"', page, re.S)[1]
    assert (set(re.findall(r"\.5 (\d+)", path)), path[-3:]) == ({"0"}, "H60")
    assert "They leave out March 2024, as incomplete." in words(page, "domains")


def test_a_prefixs_page(base):
    page = run("logpp-report", "--prefix", "doi:10.5555/", base).stdout.decode()
    for part, figure in {"total": "785", "attempts": "835", "unique": "9"}.items():
        assert f'id="{part}">{figure}<' in page
    hint = "It probably means 10.5555/{} , which resolves."
    assert "10.5555/a From steady.org (601). 601 601" in words(page, "top")
    assert (
        f"Broken link Failures 10.5555/a. {hint.format('a')} 10 10.5555/a.pdf {hint.format('a')} 9 "
        f"10.5555/a/abstract). {hint.format('a')} 8 10.5555/b(1 {hint.format('b(1)')} 7 "
        "10.5555/a2 6 10.5555/../x 5"
    ) in words(re.sub(r'<span class="hint mild sites">.*?</span>', "", page), "top")
    assert 'href="https://doi.org/10.5555%2F..%2Fx"' in page
    assert MARKUP in words(page, "top")
    assert not re.search(r"55551|secret|new.org|<script|<img", page)


def test_a_prefix_that_cannot_be_reported(base):
    assert "never seen this prefix" in error("logpp-report", "--prefix", "10.555", base)
    assert "not a prefix" in error("logpp-report", "--prefix", "example.org", base, status=2)
