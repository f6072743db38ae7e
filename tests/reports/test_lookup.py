"""Asking a base. tests/store/test_stories.py asks after late logs, repairs and forgets too."""

import os
import random
import shutil
import subprocess
from functools import partial

import pytest
from bases import line, put, stream, update, web
from reports.answers import assert_answers
from support import BIN, ENV, ROOT, error, run, shared, shell

from logpp_filters import lookup
from logpp_filters.store.files import read_record, write_record

SICI = "10.1002/(sici)1096-8628(199)61:1<1::aid-a1>3.0.co;2-#"
LINES = [
    *stream(1, 600, days=50, agents=True),
    *[line(doi=SICI.replace("#", "%23"))] * 2,
    line(doi="10.5555/%C3%A9%20x", referrer="http://bücher.example/"),
    line(doi="10.5555/100%2541"),
    line(doi="favicon.ico"),
    line(doi="10.5555.1/a"),
    line(doi="hdl/x", referrer="http://[2001:db8::1]/"),
]


@pytest.fixture(scope="module")
def base(tmp_path_factory):
    base = tmp_path_factory.mktemp("asked")
    put(base, "a", LINES)
    update(base)
    for name in ("logs", "processed"):
        shutil.rmtree(base / name)
    return base


def ask(base, *arguments, **how):
    return run("logpp-lookup", base, *arguments, **how).stdout.decode()


@pytest.mark.usefixtures("either_path")
def test_every_answer(base):
    assert_answers(base, LINES)


@pytest.mark.slow
def test_a_month_of_several_shards(tmp_path):
    rng = random.Random(1)
    dois = [f"10.{5554 + n % 3}/{rng.getrandbits(400):x}" for n in range(120_000)]
    lines = [line(doi=doi) for doi in dois + dois[:50:7]] + [line(doi="10.5554x"), *stream(1, 99)]
    put(tmp_path, "a", lines)
    update(tmp_path)
    assert len(list(tmp_path.glob("ledger/data/*.shard"))) > 4
    assert_answers(tmp_path, lines)


@pytest.mark.parametrize(
    ("typed", "normal"),
    [
        *((f"{label}10.5555/1", "10.5555/1") for label in ("DOI: ", "info:doi/", "doi.org/")),
        (' "HTTP://dx.doi.org/10.5555%2F1" ', "10.5555/1"),
        ("https://doi.org/10.5555/1?via=x#top", "10.5555/1"),
        (f"https://doi.org/{SICI.upper()}", SICI),
        ("10.5555/%C3%A9%20X", "10.5555/é x"),
        ("10.5555/100%41", "10.5555/100%41"),
        ("https://publisher.example/doi/full/10.5555/1?x", "10.5555/1"),
        ("2001:DB8::1", "[2001:db8::1]"),
        ("doi:10.5555/", "10.5555"),
        ("HTTPS://A.Example.org:443/?x", "a.example.org"),
        ("example.org/", "example.org"),
        ("Bücher.example", "xn--bcher-kva.example"),
        ("192.0.2.7", "192.0.2.7"),
    ],
)
def test_spellings(base, typed, normal):
    assert ask(base, typed) == ask(base, normal, typed)
    assert {row.split("\t")[0] for row in ask(base, typed).splitlines()} == {normal}


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_keys_as_people_save_them(base, encoding):
    text = "DOI\r\n10.5555/2\u00a0\r\n\r\n\u200b10.5555/1\r\n10.9/never\r\n10.5555/1"
    done = run("logpp-lookup", base, "-", stdin=text.encode(encoding))
    assert done.stdout.decode() == ask(base, "10.5555/1", "10.5555/2")
    assert done.stderr == b"logpp-lookup: 2 keys never seen, such as 'DOI'\n"


def test_keys_that_were_requested_in_an_odd_spelling(tmp_path):
    odd = ["10.1/a%2541", "10.1/aa%20", "10.1/", "10.1", "doi:10.1/aa"]
    put(tmp_path, "a", [line(doi="10.1/aa")] * 3 + [line(doi=doi) for doi in odd])
    update(tmp_path)
    done = shell("logpp-lookup . --all | cut -f1 | logpp-lookup . --exact -", tmp_path)
    assert done.stdout.decode() == ask(tmp_path, "--all")
    done = run("logpp-lookup", tmp_path, "10.1/aa ")
    assert (done.stdout, b"--exact counts" in done.stderr) == (b"10.1/aa\t2024-01-01\t4\n", True)


def test_months_a_header_and_python(base):
    rows = ask(base, "10.5555").splitlines(keepends=True)
    assert ask(base, "10.5555", "--from=2024-02") == "".join(rows[1:])
    assert ask(base, "10.5555", "--to=2024-02", "--header") == "key\tmonth\tcount\n" + "".join(
        rows[:2]
    )
    unseen = []
    assert b"".join(lookup(base, "10.5555", "10.9/x", unseen=unseen)).decode() == "".join(rows)
    assert unseen == ["10.9/x"]


def test_a_key_and_the_prefix_above_it_count_once(base):
    assert ask(base, "--under", "10.5555/1", "10.5555", "a.example.org", "example.org") == ask(
        base, "--under", "10.5555", "example.org"
    )


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (
            "--per day 10.5555/1",
            "is a DOI, and those are kept by month; ask for its prefix, 10.5555",
        ),
        ("--per day --by client 10.5555/1", "ask for its prefix, 10.5555"),
        ("--per day --by domain 10.5555", "use --by domain alone, or --per day --by client"),
        ("--by client example.org", "'example.org' is a referrer"),
        ("--by domain,client 10.5555", "use --by domain, or --by client"),
        ("--per day a.example.org", "'a.example.org' is a host"),
        ("--per day --all", "ask for a prefix or a domain, without --all"),
        ("--from 2024-13 a", "not a month"),
        ("--from 2024-02 --to 2024-01 a", "is after the last"),
        ("--all a", "takes no KEY"),
        ("", "give a KEY"),
    ],
)
def test_wrong_usage(base, arguments, cause):
    assert cause in error("logpp-lookup", base, *arguments.split(), status=2)


@pytest.mark.parametrize(
    "arguments", ["10.5555 10.5555/1 example.org", "--all --failed", "--under --by client 10.5555"]
)
def test_a_year_is_the_sum_of_its_months(base, arguments):
    months = run("logpp-lookup", base, *arguments.split()).stdout
    years = run("logpp-lookup", base, "--per=year", *arguments.split()).stdout
    assert years == run("logpp-count", "--sum", "--per=year", stdin=months).stdout != months


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    """A repository's base. Its own pages refer to each other, so its host is a referrer too."""
    site, (template,) = tmp_path_factory.mktemp("site"), web(0, 1)
    template = template.replace(b'"-"', b'"https://repo.example.edu/"')
    paths = ["/", "/handle/7", "/handle/7/a%20b.pdf", "/handle/70", "/handle/8", "/doi/10.5555/X"]
    lines = [template.replace(b"/d/0", path.encode()) for path in paths]
    put(site, "a", [*lines, lines[1].replace(b"Mar/2024", b"Dec/2023")])
    update(site)
    return site


@pytest.mark.parametrize(
    ("typed", "path"),
    [
        ("https://repo.example.edu/handle/7", "/handle/7"),
        ("repo.example.edu/handle/7?show=full", "/handle/7"),
        ("HTTP://repo.example.edu:8080/handle/7/a%20b.pdf#page=2", "/handle/7/a b.pdf"),
        ("https://repo.example.edu/doi/10.5555/X", "/doi/10.5555/X"),
    ],
)
def test_a_url_means_its_path(site, typed, path):
    done = run("logpp-lookup", site, "--from=2024-01", typed)
    assert done.stdout.decode() == f"{path}\t2024-03-01\t1\n"
    assert done.stderr.count(b"\n") == done.stderr.count(b"keeps no queries") == ("?" in typed)
    assert "is a path" in error("logpp-lookup", site, "--per=day", typed, status=2)


@pytest.mark.parametrize(("path", "warnings"), [("/", 1), ("", 0)])
def test_a_url_is_not_taken_for_a_referrer_in_silence(site, path, warnings):
    done = run("logpp-lookup", site, "--from=2024-01", f"https://repo.example.edu{path}")
    assert done.stdout == b"repo.example.edu\t2024-03-01\t6\n"
    assert done.stderr.count(b"looked up by host") == warnings


def test_a_page_that_nobody_asked_for_is_not_its_host(site):
    done = run("logpp-lookup", site, "--from=2024-01", "https://repo.example.edu/handle/9")
    assert (done.stdout, b"1 key never seen" in done.stderr) == (b"", True)


def test_a_doi_as_it_stands_in_a_list_or_a_link(tmp_path):
    dois = ["10.5555/x", "10.5555/x", "10.5555/x%3Futm_source=a", "10.5555/x;2-y"]
    put(tmp_path, "a", [line("2024-03-09", doi) for doi in dois])
    run("logpp", "run", tmp_path)
    rows = ["10.5555/x\tA title", "A title\tdoi:10.5555/X\t7", "10.5555/x,A title, too"]
    rows += ['"10.5555/x";"Title"', "10.5555/x Title", "https://doi.org/10.5555/x?utm_source=a"]
    done = run("logpp-lookup", tmp_path, "-", stdin="\n".join(rows).encode())
    assert (done.stdout, done.stderr) == (b"10.5555/x\t2024-03-01\t2\n", b"")
    assert ask(tmp_path, "10.5555/x;2-z") == ""


def test_a_word_before_a_slash_is_no_host(site):
    assert ask(site, "old/handle/7") == ""


@pytest.mark.parametrize("by", [[], ["--by=client"]])
def test_under_the_start_of_a_path(site, by):
    def under(*keys):
        rows = [
            row.split("\t") for row in ask(site, "--under", "--per=year", *by, *keys).splitlines()
        ]
        return [(row[0], row[-2][:4], int(row[-1])) for row in rows]

    sevens = [("/handle/7", "2023", 1)]
    sevens += [(path, "2024", 1) for path in ("/handle/7", "/handle/7/a b.pdf", "/handle/70")]
    assert under("/handle/7") == under("/handle/7/", "/handle/70", "/handle/7") == sevens
    assert under("https://repo.example.edu/handle/") == [*sevens, ("/handle/8", "2024", 1)]
    assert under("/handle", "(none)", "/d") == under("/") == under("(none)")
    assert b"never seen" in run("logpp-lookup", site, "--under", "/handles").stderr


def test_drawn_by_year(site):
    drawn = ask(site, "--always-pretty", "--per=year", "/handle/8").splitlines()
    assert [row.replace("█", "").split() for row in drawn[1:]] == [
        ["2023", "0", "(incomplete", "year)"],
        ["2024", "1", "(incomplete", "year)"],
        ["total", "1"],
    ]


@pytest.mark.parametrize("options", [[], ["--top=2"]])
def test_prefixes_of_chosen_months_and_unknown_prefixes(base, options):
    events = run(
        "logpp-parse", "--header", "--fields=date,doi,status", stdin=b"".join(LINES)
    ).stdout
    header, *rows = run("logpp-prefixes", *options, stdin=events).stdout.splitlines()
    for source in (["-"], ["--base", base]):
        prefixes = partial(run, "logpp-prefixes", *source, *options, stdin=events)
        february = [row for row in rows if row.startswith(b"2024-02")]
        assert prefixes("--from=2024-02", "--to=2024-02").stdout.splitlines() == [header, *february]
        done = prefixes("--from=2024-02", "--prefix=10.5555,10.5555.1,10.9")
        assert done.stdout.splitlines()[1:] == [
            row for row in rows if row[7:16] == b",10.5555," and row >= b"2024-02"
        ]
        assert done.stderr.endswith(b" 10.5555.1, 10.9 were never seen in these months\n")
        assert b"not a month" in prefixes("--to=2024", status=2).stderr


def test_drawn(base):
    drawn = ask(base, "--always-pretty", SICI, env={"COLUMNS": "60"}).splitlines()
    assert [row[:14].rstrip() for row in drawn[1:]] == [
        *("2024-01  2  ██", "2024-02  0", "2024-03  0   (", "total    2")
    ]
    assert "trend" in ask(base, "--always-pretty", "--under", "example.org")
    assert ask(base, "--pretty", SICI) == ask(base, SICI)


def test_months_with_no_outcomes(tmp_path):
    subprocess.run(["tar", "xf", ROOT / "tests/stored/format-1.tar.xz"], cwd=tmp_path, check=True)
    base = tmp_path / "base"
    assert "logpp run BASE migrates it" in error("logpp-lookup", base, "10.5555")
    update(base)
    attempts = shell(
        "logpp-parse --fields date,prefix logs/* | logpp-count --by 2 --per month", tmp_path
    )
    assert ask(base, "10.5555") == attempts.stdout.decode()
    assert "failures are unknown; logpp run --rebuild" in error(
        "logpp-lookup", base, "--failed", "10.5555"
    )
    done = run("logpp-prefixes", "--base", base)
    assert (done.stdout.splitlines()[1][-6:], b"--rebuild" in done.stderr) == (b",,,,20", True)
    assert b">unknown<" in run("logpp-report", "--prefix", "10.5555", base).stdout
    put(base, "may", line("2024-05-01").replace(b" 1 1 ", b" 1 100 "))
    update(base, "--rebuild=2024-03")
    done = run("logpp-lookup", base, "--failed", "10.5555")
    assert done.stdout == b"10.5555\t2024-05-01\t1\n"
    assert b"2 months from 2024-01 to 2024-02: warning: left out" in done.stderr


@pytest.mark.parametrize("processed", ["kept", "deleted"])
def test_logppjs_months(tmp_path, processed):
    subprocess.run(["tar", "xf", shared("reference/logppj-base.tar.xz")], cwd=tmp_path, check=True)
    base = tmp_path / "logppj"
    if processed == "deleted":
        shutil.rmtree(base / "processed")
    run("logpp", "aggregate", base)
    theirs = shell("logpp-chunk --reverse aggregated/*-month-doi.csv-chunks", base).stdout
    done = run("logpp-lookup", base, "--all")
    assert set(theirs.splitlines()) <= set(done.stdout.splitlines())
    assert (done.stdout == theirs) == (b"five attempts" in done.stderr) == (processed == "deleted")
    assert "\nen.wikipedia.org\t2016-01-01\t" in ask(base, "--under", "wikipedia.org")
    run("logpp-prefixes", "--base", base, status=int(processed == "deleted"))


def test_a_month_that_lacks_a_table(base, tmp_path):
    copy = shutil.copytree(base, tmp_path / "base")
    record = read_record(path := str(copy / "ledger/ledger.json"))
    record["months"]["2024-01"]["counts"]["tables"] = "cdhiz"
    write_record(path, record)
    done = run("logpp-lookup", copy, "10.5555")
    assert done.stdout.decode() == ask(base, "10.5555", "--from=2024-02")
    assert b"2024-01: warning: left out" in done.stderr
    assert ask(copy, "--all") == ask(base, "--all")
    run("logpp", "run", copy)


def test_a_reader_keeps_its_commit_and_holds_no_run_up(base, tmp_path):
    copy, before = shutil.copytree(base, tmp_path / "base"), ask(base, "--all")
    reading = lookup(copy, all_dois=True, header=True)
    next(reading)
    put(copy, "late", stream(2, 100, days=50))
    run("logpp", "process", copy)
    done = run("logpp-lookup", copy, "--all")
    assert (done.stdout.decode(), b"wait for logpp aggregate" in done.stderr) == (before, True)
    run("logpp", "aggregate", copy)
    assert b"".join(reading).decode() == before != ask(copy, "--all")


def test_it_needs_no_write_permission_and_few_descriptors(tmp_path):
    put(tmp_path, "a", [line(f"20{n // 12:02}-{n % 12 + 1:02}-01") for n in range(30)])
    update(tmp_path)
    if subprocess.run(["unshare", "-rm", "mount", "--bind", tmp_path, tmp_path]).returncode:
        pytest.skip("this system does not let a test mount a directory")
    script = 'mount --bind -o ro "$1" "$1"; ulimit -Sn 30; ! touch "$1/x" && "$0" "$1" --all'
    command = ["unshare", "-rm", "bash", "-ec", script, BIN / "logpp-lookup", tmp_path]
    assert subprocess.run(command, env=ENV, capture_output=True).stdout.count(b"\t1\n") == 30


def test_damage_is_an_error(base, tmp_path):
    copy = shutil.copytree(base, tmp_path / "base")
    shard = max(copy.glob("ledger/data/*.shard"), key=os.path.getsize)
    shard.write_bytes(shard.read_bytes()[:-100])
    assert "logpp check says" in error("logpp-lookup", copy, "10.5555/1", "example.org")
    shard.unlink()
    assert "missing" in error("logpp-lookup", copy, "10.5555/1")
    assert "not a base" in error("logpp-lookup", tmp_path, "10.5555/1")
