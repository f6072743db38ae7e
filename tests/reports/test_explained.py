"""The sentences and the figures by which the pages explain a count."""

import json
import re
import sys
from datetime import date

import pytest
from bases import line, put
from reports.analyses import MARKUP, days_from
from reports.test_base_pages import events, words
from sample_logs import BROKEN, CRAWLED, VIRAL
from support import run, shared, slow

from logpp_filters import lookup, prefix_report

YEAR = days_from("2024-01-01", 152)


def page_of(base, prefix=None):
    if prefix:
        return b"".join(prefix_report(base, prefix)).decode()
    return (base / "analyzed/report.html").read_text()


def told(page):
    return re.findall(r"<li><b>(.*?):</b> (.*)</li>", page)


def base_of(path, lines):
    put(path, "a", [text.replace(b" 5ms ", b" %dms " % n) for n, text in enumerate(lines)])
    for stage in ("process", "aggregate", "analyze"):
        run("logpp", stage, path)
    return path


def test_the_sample_stories(sample_base):
    for prefix in (None, "10.1000"):
        assert re.fullmatch(
            rf"[\d,]+ resolutions, against the usual \d+; at least [\d,]+ were for {VIRAL}; "
            r"at least \d+ came from reddit.com(; at least \d+ came from t.co)?\.",
            told(page_of(sample_base, prefix))[0][1],
        )
    ((when, what),) = told(page_of(sample_base, CRAWLED))
    assert (when, ";" in what) == ("13 to 14 February 2024", False)
    page = page_of(sample_base, "10.1000")
    assert f"{BROKEN} From college.example (182). 182" in words(page, "top")


def test_two_peaks_in_a_month_are_two_stories(tmp_path):
    lines = events(YEAR, "10.5555/a", 10) + events(["2024-05-05"], "10.5555/viral", 900, "t.co")
    crawl = [line("2024-05-20", f"10.5555/{n}")[:-1] + b' "GPTBot/1.2"\n' for n in range(800)]
    base = base_of(tmp_path, lines + crawl)
    readers = "910 resolutions, against the usual 10; at least 600 were for 10.5555/viral; "
    for prefix, from_the_site in ((None, 900), ("10.5555", 600)):
        assert told(page_of(base, prefix)) == [
            ("20 May 2024", "800 attempts by AI agents, against the usual 0."),
            ("5 May 2024", f"{readers}at least {from_the_site} came from t.co."),
        ]


def test_the_figures_are_those_of_lookups(sample_base):
    def totals(by, *keys, **how):
        found = {}
        for row in b"".join(lookup(sample_base, *keys, by=by, **how)).decode().splitlines():
            _, name, _, count = row.split("\t")
            found[name] = found.get(name, 0) + int(count)
        return found

    page, domains = (
        page_of(sample_base, "10.1000"),
        totals("domain", "10.1000", resolutions=True, under=True),
    )
    assert f"{domains.pop('unknown.special'):,} resolutions had no referrer" in words(
        page, "domains"
    )
    top = sorted(domains.items(), key=lambda site: (-site[1], site[0]))[:10]
    assert words(page, "domains").endswith(" ".join(f"{name} {n:,}" for name, n in top))
    for own, part, clients in (
        (page, "clients", totals("client", "10.1000")),
        (page_of(sample_base), "clients", totals("client", all_dois=True)),
    ):
        shown = re.findall(r'<i class="code(\w+)"></i>(?:From|Client).*?<td>([\d,]+)', own)
        assert dict(shown) == {name: f"{count:,}" for name, count in clients.items()}
        assert "From browsers" in words(own, part)


def test_a_filtered_domain_is_other(tmp_path):
    (tmp_path / "filter-domain-names.txt").write_text("https://www.Secret.org/\n*.hidden.example\n")
    (tmp_path / "ignore-full-domain-names.txt").write_text("quiet.org\n")
    lines = events(YEAR[:60], "10.5555/a", 2, "open.org")
    for site in ("a.secret.org", "quiet.org", "open.org"):
        lines += events(YEAR[40:41], "10.5555/b", 200, site)
    base = base_of(tmp_path, lines)
    for page in (page_of(base, "10.5555"), page_of(base)):
        assert not re.search("secret|quiet", page)
        assert re.search(r"for 10.5555/b; at least \d+ came from open.org.$", told(page)[0][1])
    assert "From other (400), open.org (200)." in words(page_of(base, "10.5555"), "top")


def test_a_name_in_a_story_stays_text(tmp_path):
    lines = events(YEAR[:60], "10.5555/a", 2) + events(YEAR[40:41], MARKUP, 300)
    page = page_of(base_of(tmp_path, lines))
    assert ("&lt;img" in told(page)[0][1], "<script" in page) == (True, False)


def test_a_peak_over_many_prefixes(tmp_path):
    lines = [line(day, f"10.{n}/a") for day in YEAR[:60] for n in range(100)]
    lines += [line(YEAR[40], f"10.{n}/b", "http://news.example/") for n in range(300)]
    assert told(page_of(base_of(tmp_path, lines))) == [
        (
            "10 February 2024",
            "400 resolutions, against the usual 100; at least 300 came from news.example.",
        )
    ]


def test_growth_and_a_weekly_job_are_no_peaks(tmp_path):
    lines = events(YEAR[:75], "10.5555/a", 3) + events(YEAR[75:], "10.5555/a", 60)
    base = base_of(tmp_path, lines + events(YEAR[::7], "10.1000/a", 150))
    assert [told(page_of(base, prefix)) for prefix in ("10.5555", "10.1000", None)] == [[]] * 3


def test_what_rose_on_other_days_is_not_blamed_for_a_peak(tmp_path):
    march, day = YEAR[60:91], YEAR[70]
    others = [other for other in march if other != day]
    lines = events(YEAR, "10.1/a", 9, "a.org") + events(YEAR, "10.2/top", 40, "a.org")
    lines += events(others, "10.1/steady", 9, "new.org") + events([day], "10.2/top", 300, "a.org")
    lines += [line(day, f"10.1/{n}") for n in range(300)]
    lines += [line(other, f"10.2/{other}-{n}") for other in others for n in range(9)]
    base = base_of(tmp_path, lines)
    for prefix, size in (("10.1", "309 resolutions"), ("10.2", "340 resolutions")):
        ((when, what),) = told(page_of(base, prefix))
        assert (when, what[:15], ";" in what) == ("11 March 2024", size, False)


def test_a_member_that_comes_or_goes_has_no_peak(tmp_path):
    lines = events(YEAR, "10.1/a", 3) + events(YEAR[80:], "10.2/a", 60)
    base = base_of(tmp_path, lines + events(YEAR[:40], "10.3/a", 60))
    assert [told(page_of(base, prefix)) for prefix in ("10.2", "10.3", None)] == [[]] * 3


def test_a_bar_above_its_axis_is_marked_and_labels_stand_under_their_bars(tmp_path):
    lines = events(YEAR[:60], "10.5555/a", 9) + events(YEAR[:61], "10.5555/b", 1, status=100)
    page = page_of(base_of(tmp_path, lines))
    assert "↑ Higher than the chart" in words(page, "failures")
    assert page.count(' over"') == 1
    assert "<b>↑<span>100.0%</span></b>" in page
    lefts = re.findall(r'left:([\d.]+)%">[A-Z]', page.partition('id="failures"')[2])[:3]
    assert lefts == ["16.67", "50.0", "83.33"]


def days_named(sentences):
    for when, _ in sentences:
        *runs, month, year = when.replace(" to ", "-").replace(",", "").replace(" and", "").split()
        first = date.fromisoformat(f"{year}-01-01")
        number = next(n for n in range(1, 13) if f"{first.replace(month=n):%B}" == month)
        assert runs, when
        for ends in (own.split("-") for own in runs):
            for day in range(int(ends[0]), int(ends[-1]) + 1):
                yield str(first.replace(month=number, day=day))


@pytest.mark.parametrize("seed", [slow(seed) for seed in (1, 2, 3)])
def test_a_year_of_planted_stories(seed, tmp_path):
    run(sys.executable, shared("tools/make-year"), tmp_path, "--seed", seed, "--months", 5)
    run("logpp", "run", tmp_path)
    stories = json.loads((tmp_path / "stories.json").read_text())
    viral, broken, main = stories["viral"], stories["broken"], told(page_of(tmp_path))
    planted = [stories[name]["days"] for name in ("viral", "flood", "swarm")]
    assert set(days_named(main)) <= {day for days in planted for day in days}
    assert set(days_named(main)) >= {viral["days"][0], *stories["flood"]["days"]}
    for prefix, days, sign in (
        (viral["doi"].split("/")[0], planted[0], r"(?=.*reddit.com)(?=.*t\.co)(?=.*ycombinator)"),
        (stories["flood"]["prefix"], planted[1], "resolutions, against the usual [^;]*$"),
        (stories["swarm"]["prefix"], planted[2], "attempts by robots"),
    ):
        sentences = told(page_of(tmp_path, prefix))
        assert sorted(days_named(sentences)) == days
        assert all(re.search(sign, what) for _, what in sentences)
    page = page_of(tmp_path, broken["doi"].split("/")[0])
    assert f"{broken['doi']} From {broken['host'].removeprefix('lib.')} (" in words(page, "top")
    assert [told(page), *(told(page_of(tmp_path, f"10.{10000 + n}")) for n in range(12))] == [
        []
    ] * 13
