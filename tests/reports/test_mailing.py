"""A month's pages and lists for every member."""

import csv
import json
import os
import random
import re
import signal
import subprocess
import sys
from collections import Counter
from datetime import UTC, datetime, timedelta

import pytest
from bases import line, put, update
from in_process import Base
from pages import example
from reports.analyses import days_from
from reports.test_base_pages import events, words
from support import BIN, error, run, shared, shell, wait_until

from logpp_filters import lookup, prefix_report
from logpp_filters.store.counts.snapshot import snapshot

FEBRUARY = days_from("2024-02-01", 29)
MEMBERS = "member,prefix,email\nÉditions A,10.1080,a@a.example\nÉditions A,10.2000,\nB,10.3000,b\n"


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    base = tmp_path_factory.mktemp("mailing")
    lines = events(["2023-02-01"], "10.1080/ancient", 1) + events(["2023-03-01"], "10.1080/old", 1)
    lines += events(days_from("2024-01-01", 31), "10.1080/january", 2, "january.org")
    lines += events(FEBRUARY, "10.1080/a", 3, "a.org") + events(FEBRUARY, "10.2000/b", 1, "b.org")
    lines += events(FEBRUARY, "10.3000/secret", 2, "secret.org")
    for doi, times, site in (
        *(("10.1080/a.", 4, "wiki.org"), ("10.1080/a.", 1, "blog.org"), ("10.1080/a.", 7, "")),
        *(("10.1080/a", 1, ""), ("10.1080/old)", 2, "hidden.org"), ("10.1080/ancient.", 1, "")),
        *(("10.1080/later.", 1, ""), ('10.2000/x,"y', 3, ""), ("10.3000/lost", 9, "secret.org")),
        ("=junk", 1, ""),
    ):
        lines += events(FEBRUARY[:1], doi, times, site, status=100)
    lines += events(["2024-03-01"], "10.1080/later", 5, "later.org")
    put(base, "a", lines + events(["2024-03-01"], "10.4000/later", 1))
    (base / "filter-domain-names.txt").write_text("hidden.org\n")
    update(base)
    return base


def rows(path):
    with path.open(newline="", encoding="utf-8") as file:
        return list(csv.DictReader(file))


def mail(base, out, members, month="2024-02", **how):
    (listed := out.with_name("members.csv")).write_bytes(members)
    return run("logpp-report", "--members", listed, "--month", month, "--out", out, base, **how)


def figures(page):
    return dict(re.findall(r'<dd id="([-a-z]+)">(.*?)<', page))


def test_a_page_and_a_list_for_each_prefix(base, tmp_path):
    assert run("logpp-report", "--all", "--month=2024-02", "--out", tmp_path, base).stderr == b""
    prefixes = ["10.1080", "10.2000", "10.3000"]
    names = [prefix + end for prefix in prefixes for end in ("-dois.csv", "-failed.csv", ".html")]
    assert sorted(os.listdir(tmp_path)) == [*names, "index.csv"]
    assert (tmp_path / "10.1080-failed.csv").read_text().splitlines() == [
        "doi,failures,top_domain,failures_from_it,probably_meant,resolved",
        "10.1080/a.,12,wiki.org,4,10.1080/a,no",
        "10.1080/old),2,other,2,10.1080/old,no",
        "10.1080/ancient.,1,,,,no",
        "10.1080/later.,1,,,,no",
        "10.1080/a,1,,,,yes",
    ]
    assert rows(tmp_path / "10.2000-failed.csv")[0]["doi"] == '10.2000/x,"y'
    assert (tmp_path / "index.csv").read_text().splitlines()[1] == (
        "10.1080,10.1080,10.1080.html,10.1080-failed.csv,2024-02,yes,104,17,0.1635,0.1429,5,"
        "87,1,,10.1080-dois.csv"
    )
    page = (tmp_path / "10.1080.html").read_text()
    assert page.encode() == b"".join(prefix_report(base, "10.1080", month="2024-02"))
    assert figures(page) == {
        "total": "87",
        "attempts": "104",
        "unique": "5",
        "failure-rate": "16.3%",
        "base-failure-rate": "14.3%",
    }
    assert '<span class="before">1</span> in February 2023' in page
    assert not re.search(r"(?i)january|later(?!%?\.)|later.org|March|secret", page)


@pytest.mark.parametrize(
    "saved",
    [
        MEMBERS.encode(),
        ("\n" + MEMBERS.replace("member,prefix", " Member , PREFIX ") + ",,\n").encode("utf-8-sig"),
        MEMBERS.replace(",", "\t").replace("\n", "\r\n").encode("utf-16"),
        f"{MEMBERS}Total,20.6555\n,,\n".encode(),
        f"```csv\n{MEMBERS}```\n".encode(),
        ("sep=;\n" + MEMBERS.replace(",", ";")).encode(),
        MEMBERS.replace("\n", "\r").replace(" ", "\xa0", 1).encode(),
        'member,prefix,email\nÉditions A,"10.1080, doi:10.2000/",a@a.example\nB,10.3000,b'.encode(),
    ],
    ids=range(8),
)
def test_a_page_for_each_member(base, tmp_path, saved):
    out = tmp_path / "out"
    assert mail(base, out, saved).stderr == b""
    wanted = ("member", "prefix", "page", "attempts", "failures", "unique_dois", "email")
    assert [[row[name] for name in wanted] for row in rows(out / "index.csv")] == [
        ["Éditions A", "10.1080 10.2000", "Editions-A.html", "136", "20", "7", "a@a.example"],
        ["B", "10.3000", "B.html", "67", "9", "2", "b"],
    ]
    page, failed = (out / "Editions-A.html").read_text(), rows(out / "Editions-A-failed.csv")
    assert words(page, "prefixes").endswith("10.1080 87 104 17 10.2000 29 32 3")
    assert words(page, "domains").endswith("a.org 87 b.org 29")
    assert [row["failures"] for row in failed] == ["12", "3", "2", "1", "1", "1"]
    assert not re.search(r"10\.3000|secret", page + str(failed))


def test_spellings_of_one_name(base, tmp_path):
    members = "member,prefix\nMu\u0308ller,10.1080\nM\xfcller,10.2000\nCON,10.3000\ncon,10.9\n"
    assert b"differs from 'CON' only in case" in mail(base, tmp_path / "a", members.encode()).stderr
    index = rows(tmp_path / "a/index.csv")
    assert [row["page"][:10] for row in index] == ["Muller.htm", "CON-member", "con-member"]


def test_several_prefixes_make_one_page(base):
    page = run("logpp-report", "--prefix=10.1080,10.2000", base).stdout
    assert page == run("logpp-report", "--prefix=10.1080", "--prefix=10.2000", base).stdout
    assert figures(page.decode())["attempts"] == "205"


def test_a_name_stays_text(base, tmp_path):
    names = [
        "../../x",
        "/etc/y",
        "Same",
        "same",
        "same!",
        "=1+1",
        "<script>",
        "学会",
        "z" * 300,
        "..",
    ]
    listed = "".join(f"{name},10.900{n},@{n}\n" for n, name in enumerate(names))
    done = mail(base, out := tmp_path / "out", f"member,prefix,page\n{listed}".encode())
    assert b"no attempts from 2023-03 to 2024-02: 10.9000, 10.9001" in done.stderr
    index = rows(out / "index.csv")
    assert sorted(os.listdir(tmp_path)) == ["members.csv", "out"]
    assert len({row["page"].lower() for row in index}) == len(names)
    assert all(re.fullmatch(r"\w[-.\w]{,99}\.html", row["page"], re.A) for row in index)
    assert (index[5]["member"], index[5]["member_page"]) == ("'=1+1", "'@5")
    page = (out / index[6]["page"]).read_text()
    assert ("<script>" in page, figures(page)["total"]) == (False, "0")


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        (b"name,prefix\nA,10.1080\n", "must name the columns member and prefix"),
        (b"Members 2024,\n\nmember;prefix\nA;\n", ":4: this row has no prefix"),
        (b"member,prefix\n", "lists no members"),
        (b"member,prefix\nA,10.1080\nB,10.1080\n", ":3: an earlier row gives 10.1080 to 'A'"),
        (b"member,prefix\nA,10.1080\n,10.2000\n", ":3: this row has no member"),
        (b"member;prefix\nA;10,1080\n", ":2: '10,1080' is not a prefix"),
        (b"member,prefix\nA,10.108\n", "a spreadsheet drops such zeros"),
        (b"member,prefix\nA,10.2\nB,10.1080\n", "no member has 10.2000"),
        (b"member,prefix\nA, Inc,10.1080\n", ":2: more cells than columns"),
        (b"member,prefix\n\xc9,10.1080\n", "not UTF-8"),
    ],
    ids=range(10),
)
def test_a_bad_list_of_members_writes_nothing(base, tmp_path, members, cause):
    assert cause in mail(base, tmp_path / "out", members, status=1).stderr.decode()
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(
    ("options", "status", "cause"),
    [
        ("--all --out=x", 2, "needs --out, and --month or --year"),
        ("--all --prefix=10.1080", 2, "do not go together"),
        ("--month=2024-02 --year=2024", 2, "do not go together"),
        ("--year=24", 2, "not a year"),
        ("--prefix=10.1080 --month=2024-2", 2, "not a month"),
        ("--prefix=10.1080 --month=2023-12", 1, "no events then"),
        ("--prefix=10.1080,10.4000 --month=2024-02", 1, "10.4000: the base has never seen"),
    ],
)
def test_what_cannot_be_reported(base, options, status, cause):
    assert cause in error("logpp-report", *options.split(), base, status=status)


def test_a_prefix_that_may_have_lost_its_zero_gets_a_warning(tmp_path):
    put(tmp_path, "a", events(FEBRUARY, "10.1001/a", 1) + events(FEBRUARY, "10.10010/b", 1))
    update(tmp_path)
    told = mail(tmp_path, tmp_path / "out", b"member,prefix\nA,10.1001\n").stderr
    assert b"no member has 10.10010" in told
    assert mail(tmp_path, tmp_path / "out", b"member,prefix\nA,10.1001\nB,10.10010").stderr == b""


def test_last_is_the_month_before_this_one(tmp_path):
    today = datetime.now(UTC).date()
    last = today.replace(day=1) - timedelta(1)
    put(tmp_path, "a", [line(last), line(today), line(today, "10.5555/b")])
    update(tmp_path)
    done = run("logpp-report", "--all", "--month=last", "--out", tmp_path / "out", tmp_path)
    assert b"warning: incomplete" in done.stderr
    (row,) = rows(tmp_path / "out/index.csv")
    assert (row["month"], row["complete"], row["attempts"]) == (str(last)[:7], "no", "1")


def test_many_keys_are_found_across_blocks_and_shards(tmp_path, monkeypatch):
    monkeypatch.setattr("logpp_filters.store.counts.merging.BLOCK", 64)
    monkeypatch.setattr("logpp_filters.store.counts.tables.BLOCK", 64)
    monkeypatch.setattr("logpp_filters.store.counts.merging._LEAST_SHARD_BLOCKS", 4)
    rng = random.Random(1)
    dois = [f"10.{rng.randrange(9)}/{rng.randrange(999)}" for _ in range(900)]
    put(tmp_path, "a", [line(doi=doi) for doi in dois[:600]])
    Base(tmp_path).update()
    counts = Counter(b"i" + doi.encode() for doi in dois[:600])
    with snapshot(tmp_path) as (month,):
        assert len(month._lows) > 3
        for size in (1, 10, 900):
            keys = {b"i", b"izz", *(b"i" + doi.encode() for doi in rng.sample(dois, size))}
            assert list(month.rows_of(keys)) == [
                (k, counts[k], 0) for k in sorted(keys & {*counts})
            ]


@pytest.mark.slow
def test_a_killed_run_leaves_no_half_page(tmp_path):
    put(tmp_path, "a", [line(doi=f"10.{n}/a") for n in range(1000, 2500)])
    update(tmp_path)
    (out := tmp_path / "out").mkdir()
    (out / "index.csv").write_text("of an earlier month")
    command = ["logpp-report", "--all", "--month=2024-01", "--out", out, tmp_path]
    with subprocess.Popen([BIN / command[0], *command[1:]]) as process:
        wait_until(lambda: list(out.glob("*.html")) and list(out.glob(".*.draft")))
        process.send_signal(signal.SIGKILL)
    assert all(page.read_text().endswith("</html>\n") for page in out.glob("*.html"))
    assert not (out / "index.csv").exists()
    run(*command)
    assert len(os.listdir(out)) == 3 * 1500 + 1


def looked_up(base, *keys, month, **how):
    """Return the counts of one month, by all their keys."""
    text = b"".join(lookup(base, *keys, first=month, last=month, **how)).decode()
    cells = [row.split("\t") for row in text.splitlines()]
    return Counter({tuple(row[:-2]): int(row[-1]) for row in cells})


@pytest.mark.slow
def test_the_manuals_routine_on_a_year_with_a_silent_week(tmp_path):
    base, out = tmp_path / "base", tmp_path / "out"
    run(sys.executable, shared("tools/make-year"), base, "--months=3", "--prefixes=150")
    stories = json.loads((base / "stories.json").read_text())
    silent, month = stories["silent"], stories["silent"]["days"][0][:7]
    run("logpp", "run", base)
    sources = run("logpp", "status", base).stdout.decode().partition("toml with:\n")[2]
    table = run("logpp-prefixes", "--base", base).stdout.decode().splitlines()[1:]
    prefixes = sorted({row.split(",")[1] for row in table})
    listed = "".join(f"Member {n // 3},{prefix}\n" for n, prefix in enumerate(prefixes))
    (base / "members.csv").write_text(f"member,prefix\n{listed}")
    (tmp_path / "monthly.sh").write_text(example("docs/monthly.md", "--deletable -0"))
    logs, routine = len(os.listdir(base / "logs")), f"sh monthly.sh base {month} out"

    (base / "logpp.toml").write_text(sources)
    assert f"gap: the source {silent['server']} " in shell(routine, tmp_path, 1).stdout.decode()
    assert (out.exists(), len(os.listdir(base / "logs"))) == (False, logs)
    (base / "logpp.toml").write_text(f"accepted = {silent['days']}\n{sources}")
    assert b"warning: incomplete" in shell(routine, tmp_path).stderr
    assert os.listdir(base / "logs") == []

    index = rows(out / "index.csv")
    assert len(index) == -(-len(prefixes) // 3)
    for row in index:
        own, page = row["prefix"].split(), (out / row["page"]).read_text()
        tried = looked_up(base, *own, under=True, month=month)
        failed = looked_up(base, *own, under=True, failed=True, month=month)
        expected = [tried.total(), failed.total(), len(tried)]
        assert [int(row[name]) for name in ("attempts", "failures", "unique_dois")] == expected
        resolved = looked_up(base, *own, under=True, resolutions=True, month=month)
        assert figures(page)["total"] == f"{resolved.total():,}"
        assert figures(page)["failure-rate"] == f"{failed.total() / tried.total():.1%}"
        sites = looked_up(base, *own, under=True, failed=True, by="domain", month=month)
        for entry in (listed := rows(out / row["failed_list"])):
            own_sites = {site: n for (doi, site), n in sites.items() if doi == entry["doi"]}
            named = [n for site, n in own_sites.items() if site != "unknown.special"]
            assert int(entry["failures_from_it"] or 0) == max(named, default=0)
            assert sites[entry["doi"], entry["top_domain"]] == max(named, default=0)
        assert {(entry["doi"],): int(entry["failures"]) for entry in listed} == failed
        tops = re.findall(r'>(10\.\d+/[^<]*)</a><span class="hint.*?</td><td>([\d,]+)<', page)
        best = sorted((-n, doi) for (doi,), n in resolved.items())[:20]
        assert tops[: len(best)] == [(doi, f"{-n:,}") for n, doi in best]
        assert "logs are missing for" in page
        assert set(re.findall(r"\b10\.\d{4,}(?![%\d])", page + str(listed))) == set(own)
