"""Resolutions by period and by journal, against a plain count of the requests."""

import gzip
import json
import random
import re
import sys
from collections import Counter

import duckdb
import pytest
from bases import line, put, update
from reports.analyses import days_from
from reports.test_base_pages import events, words
from reports.test_mailing import figures, mail, rows
from support import error, run, shared

from logpp_filters.reports.holdings import Owner, holdings

MARCH = days_from("2024-03-01", 31)


def by(agent, lines):
    return [text[:-1] + b' "%s"\n' % agent for text in lines]


def counted(base, lines):
    put(base, "a", [text.replace(b" 5ms ", b" %dms " % n) for n, text in enumerate(lines)])
    update(base)
    return base


def page(base, *options):
    return run("logpp-report", *options, base).stdout.decode()


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    """Two whole years. In the second, a journal doubles and a crawler floods another DOI."""
    lines = events(["2022-12-31", "2025-01-01"], "10.5555/outside", 1, "outside.org")
    for year, length, times in ((2023, 365, 1), (2024, 366, 2)):
        days = days_from(f"{year}-01-01", length)
        lines += events(days, "10.5555/a", 1, "seller.org")
        lines += events(days, "10.5555/jcell.1", times, "buyer.org")
    lines += by(b"GPTBot/1.2", events(MARCH[8:9], "10.5555/flooded", 900))
    lines += events(MARCH[8:9], "10.5555/jcell.typo", 7, status=100)
    lines += events(MARCH[8:9], "10.555/mistyped", 9, status=100)
    return counted(tmp_path_factory.mktemp("figures"), lines)


def test_a_year_stands_beside_the_year_before(base):
    for shown in (page(base, "--year=2024"), page(base, "--year=2024", "--prefix=10.5555")):
        assert figures(shown)["total"] == "1,098"
        assert '<b>+50.4%</b> against <span class="before">730</span> in 2023' in shown
        assert not re.search('outside|id="m202[35]|flooded', shown)
    assert page(base, "--year=2024") == page(base, "--month=2024-01..2024-12")
    assert figures(page(base, "--year=2024"))["attempts"] == "2,014"


def test_an_incomplete_period_gets_no_percentage(base):
    shown = page(base, "--month=2024-12..2025-02")
    assert ('id="incomplete"' in shown, "%</b> against" in shown) == (True, False)


def test_a_journal_that_changed_hands(base, tmp_path):
    members = b"member,prefix,title\nSeller,10.5555,\nBuyer,doi:10.5555/JCELL.,Cell Letters\n"
    out = tmp_path / "out"
    assert mail(base, out, members, "2024-01..2024-12").stderr == b""
    wanted = ("member", "attempts", "failures", "resolutions", "resolutions_year_before")
    assert [[row[name] for name in wanted] for row in rows(out / "index.csv")] == [
        ["Seller", "1266", "0", "366", "365"],
        ["Buyer", "739", "7", "732", "365"],
    ]
    sellers, buyers = ("".join(f.read_text() for f in out.glob(f"{n}*")) for n in ("Sel", "Buy"))
    assert not re.search("jcell|Cell Letters|buyer", sellers)
    assert not re.search('10.5555/(a|flooded)|seller|id="(daily|clients)"', buyers)
    assert words(buyers, "titles").endswith("Cell Letters 732 365 739 7")
    assert (out / "Seller-dois.csv").read_text() == (
        "doi,attempts,failures,resolutions\n10.5555/a,366,0,366\n10.5555/flooded,900,0,0\n"
    )


@pytest.mark.parametrize("seed", range(20))
def test_the_longest_start_wins(seed):
    rng = random.Random(seed)

    def name():
        return rng.choice([b"10.1/", b"10.12/"]) + bytes(rng.choices(b"a1:.", k=rng.randrange(4)))

    owners = {name(): Owner(rng.choice("AB"), rng.choice("xy")) for _ in range(8)}
    whole = {start for start in owners if start.endswith(b"1") and rng.random() < 0.7}
    held = holdings(owners, whole)
    for doi in (name() for _ in range(200)):
        starts = [start for start in owners if doi.startswith(start)]
        starts = [s for s in starts if s not in whole or not doi[len(s) :].startswith(b"1")]
        longest = sorted(starts, key=len)[-1:]
        found = [Owner(member, own.title_of(doi)) for member, own in held.items() if own.has(doi)]
        assert found == [owners[start] for start in longest]


def test_a_whole_doi_takes_no_other_number(tmp_path):
    names = ["j.1", "j.1.pdf", "j.10", "00031224001", "00031224002"]
    base = counted(tmp_path, [line(MARCH[0], f"10.5555/{name}") for name in names])
    members = b"member,prefix\nA,10.5555\nB,10.5555/j.1\nC,10.5555/00031224\nD,10.5555/typo*\n"
    assert b"these members: D\n" in mail(base, tmp_path / "out", members, "2024-03").stderr
    assert [row["attempts"] for row in rows(tmp_path / "out/index.csv")] == ["1", "2", "2", "0"]


def test_an_incomplete_year_before_is_named(tmp_path):
    base = counted(tmp_path, events(days_from("2023-03-01", 10) + MARCH, "10.5555/a", 30))
    run("logpp-report", "--all", "--month=2024-03", "--out", tmp_path / "out", base)
    assert "March 2023 are incomplete" in rows(tmp_path / "out/index.csv")[0]["resolutions_note"]


def test_a_steady_doi_is_no_cause_and_a_step_is_no_peak(tmp_path):
    lines = events(MARCH, "10.1/steady", 60, "t.co") + events(MARCH[7:8], "10.1/viral", 500)
    lines += events(days_from("2024-02-01", 29), "10.3/a", 1) + events(MARCH, "10.2/new", 200)
    base = counted(tmp_path, lines)
    told = words(page(base, "--prefix=10.1", "--month=2024-03"), "stories")
    assert told.endswith("8 March 2024: 560 resolutions, against the usual 60.")
    assert 'id="stories"' not in page(base, "--prefix=10.2", "--month=2024-03")


def test_lookups_give_the_same_figures(base):
    def total(*options):
        found = run("logpp-lookup", base, "--per=year", "--from=2024-01", "--to=2024-12", *options)
        return [row.split("\t")[::2] for row in found.stdout.decode().splitlines()]

    assert total("--resolutions", "10.5555") == [["10.5555", "1098"]]
    assert total("--under", "10.5555/jc") == [
        ["10.5555/jcell.1", "732"],
        ["10.5555/jcell.typo", "7"],
    ]
    assert "together" in error("logpp-lookup", base, "--resolutions", "--failed", "10.5", status=2)


def test_a_mistyped_prefix_is_no_member(base, tmp_path):
    run("logpp-report", "--all", "--month=2024-03", "--out", tmp_path, base)
    (row,) = rows(tmp_path / "index.csv")
    assert (row["member"], row["base_failure_rate"]) == ("10.5555", row["failure_rate"])


def test_an_outage_is_not_the_members_fault(tmp_path):
    others = [day for day in MARCH if day.day != 10]
    lines = events(others, "10.5555/a", 40) + events(MARCH[9:10], "10.5555/a", 40, status=2)
    lines += events(MARCH[:1], "10.5555/typo", 1, status=100) + events(others, "10.6/fine", 1)
    base = counted(tmp_path, lines)
    run("logpp-report", "--all", "--month=2024-03", "--out", out := tmp_path / "out", base)
    failed = [(row["doi"], row["resolved"]) for row in rows(out / "10.5555-failed.csv")]
    assert failed == [("10.5555/typo", "no"), ("10.5555/a", "yes")]
    shown = (out / "10.5555.html").read_text()
    assert "10.5555/a" not in words(shown, "top").partition("Broken link Failures")[2]
    for own in (shown, (out / "10.6.html").read_text(), page(base)):
        assert "10 March 2024: Across the whole service, 100.0%" in words(own, "stories")


def test_what_a_broken_link_probably_meant(tmp_path):
    typed = ["a\u2013b", "a-\u200bb", "a-b10.5555/a-b", "a-b https://doi.org/10.5555/a-b", "a-b."]
    lines = [own for end in typed for own in events(MARCH[:1], f"10.5555/{end}", 1, status=100)]
    base = counted(tmp_path, [*lines, line(MARCH[0], "10.5555/a-b")])
    run("logpp-report", "--all", "--month=2024-03", "--out", tmp_path / "out", base)
    meant = [row["probably_meant"] for row in rows(tmp_path / "out/10.5555-failed.csv")]
    assert meant == ["10.5555/a-b"] * len(typed)


@pytest.mark.slow
def test_a_made_up_year_equals_a_plain_count_and_duckdbs(tmp_path):
    options = ["--months=3", "--prefixes=40", "--per-day=600"]
    run(sys.executable, shared("tools/make-year"), tmp_path, *options)
    agents = json.loads((tmp_path / "stories.json").read_text())["agents"]
    dead = [agent for agent in agents["browser"] if re.search(r"NT [56]\.", agent)]
    robots, truth = {*agents["ai"], *agents["robot"], *dead}, {}
    for log in tmp_path.glob("logs/*"):
        for text in gzip.decompress(log.read_bytes()).decode().splitlines():
            _, _, middle, *_, agent, _ = text.split('"')
            _, status, _, doi = middle.split()
            is_resolution = status == "1" and agent not in robots
            own = {"attempts": 1, "failures": status != "1", "resolutions": is_resolution}
            truth.setdefault(doi, Counter()).update(own)
    run("logpp", "run", tmp_path)
    run("logpp", "export", tmp_path, tmp_path / "parquet")
    exported = duckdb.sql(
        f"""select doi, sum(attempts), sum(failures),
        sum(if(client in ('robot', 'ai'), 0, attempts - failures))
        from '{tmp_path}/parquet/dois/*/*.parquet' group by doi"""
    )
    plain = {doi: tuple(map(int, own.values())) for doi, own in truth.items()}
    assert {doi: tuple(own) for doi, *own in exported.fetchall()} == plain

    def assert_shows(shown, dois):
        attempts, _, resolutions = map(sum, zip(*map(plain.get, dois), strict=True))
        assert figures(shown)["total"] == f"{resolutions:,}"
        assert figures(shown)["attempts"] == f"{attempts:,}"
        tops = re.findall(r">(10\.\d+/[^<]*)</a>.*?<td>([\d,]+)</td><td class", shown)[:20]
        best = sorted(dois, key=lambda doi: (-plain[doi][2], doi))[:20]
        assert tops == [(doi, f"{plain[doi][2]:,}") for doi in best]

    assert_shows(page(tmp_path, "--month=2025-01..2025-03"), plain)
    run("logpp-report", "--all", "--year=2025", "--out", out := tmp_path / "out", tmp_path)
    listed = {}
    for row in rows(out / "index.csv"):
        own = {r.pop("doi"): tuple(map(int, r.values())) for r in rows(out / row["doi_list"])}
        assert_shows((out / row["page"]).read_text(), own)
        assert int(row["resolutions"]) == sum(counts[2] for counts in own.values())
        listed |= own
    assert listed == plain
