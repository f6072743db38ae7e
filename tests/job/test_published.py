"""What must not leave a base: in distribute/, on the pages, in the members' files, in messages."""

import csv
import gzip
import os
import pty
import random
import re
import stat
import subprocess
from collections import Counter

import pytest
from bases import contents, line, put
from planted import MARK, planted
from support import BIN, ENV, ROOT, error, run, shell

from logpp_filters.parsing.formats import all_formats
from logpp_filters.parsing.personal import masked

# Each referring host, and what is published of it.
HOSTS = {
    "falcon.wiki.acme.example": None,
    "intranet.example.org": None,
    "www.example.org": "www.example.org",
    "203.0.113.77:8080": "address.special",
    "203.0.113.78": "address.special",
    "[2001:db8::7]": "address.special",
    "some-laptop.local:8888": "local.special",
    "some-printer": "local.special",
    "some-wiki.corp": "local.special",
    "some-nas.home.arpa": "local.special",
    "пример.рф": "xn--e1afmkfd.xn--p1ai",
}
SECRETS = r"(?i)acme|intranet|203\.0\.113|db8|some-|secret|reader@|reader%"
SICI = "10.1000/(sici)1096-8628(19960102)61:1<21::aid-ajmg4>3.0.co;2-#"
HANDLES = {
    "10.1000/d2&token=SECRET&email=reader@uni.example": "10.1000/d2&[hidden]",
    "10.1000/d3%20reader%2540uni.example": "10.1000/d3 [hidden]",
    SICI: SICI,
}


def six(day="2024-03-09", **fields):
    return [line(day, clock=f"12:00:0{n}", **fields) for n in range(6)]


def lists_in(base):
    base.mkdir(exist_ok=True)
    (base / "filter-domain-names.txt").write_text("acme.example\n")
    (base / "filter-full-domain-names.txt").write_text("intranet.example.org\n")


def for_others(base):
    files = contents(base, ["distribute"]) | contents(base, ["mail"])
    files["report.html"] = (base / "analyzed/report.html").read_bytes()
    return b"\n".join(files.values()).decode()


def totals(*paths):
    rows = run("logpp-top10", "--list", "-n99", *paths).stdout.decode().splitlines()
    return {name: int(count) for name, count in (row.split("\t") for row in rows)}


@pytest.fixture(scope="module")
def agency(tmp_path_factory):
    """Two whole months, and a peak that one odd handle made."""
    lists_in(base := tmp_path_factory.mktemp("agency"))
    days = [f"2024-{m:02}-{d:02}" for m, last in ((2, 29), (3, 31)) for d in range(1, last + 1)]
    lines = [line(day, "10.1000/d2") for day in ["2024-01-31", *days, "2024-04-01"]]
    for host in HOSTS:
        lines += six(doi="10.1000/d2", referrer=f"http://{host}/~x")
    for handle in HANDLES:
        lines += [own.replace(b" 1 1 ", b" 1 100 ") for own in six(doi=handle)]
    lines += six(doi="http://10.1.2.3/SECRET")
    peak = {"doi": "10.1000/d4?key=SECRET", "referrer": "http://some-printer/"}
    lines += [line("2024-03-20", clock=f"13:{n // 60:02}:{n % 60:02}", **peak) for n in range(200)]
    put(base, "a.log", lines)
    assert run("logpp", "run", base).stderr == b""
    run("logpp-report", "--all", "--month=2024-03", "--out", base / "mail", base)
    return base


def test_no_private_name_is_written_for_others(agency):
    assert re.findall(SECRETS, for_others(agency)) == []
    page = (agency / "analyzed/report.html").read_text()
    assert 'id="stories"' in page
    assert "[hidden]" not in page
    assert re.search(r">address.special</td><td>18<", page)
    assert run("logpp", "check", agency).stdout.startswith(b"sound")


def test_the_totals_stay(agency):
    expected = Counter({"local.special": 200})
    expected.update(name for name in HOSTS.values() if name for _ in range(6))
    site = agency / "distribute"
    assert totals(site / "month-filtered-fulldomain.csv-chunks") == expected
    assert totals(*site.glob("month-filtered-fulldomain.csv-chunks_*")) == expected
    assert (site / "month-top-10-filtered-domains.csv").read_text() == (
        "Date,local.special,address.special,example.org,xn--e1afmkfd.xn--p1ai\n"
        "2024-03-01,224,18,12,6\n"
    )
    hosts = b"".join(path.read_bytes() for path in site.glob("fulldomain-domain.*"))
    assert {chunk.split()[0] for chunk in hosts.decode().split("\n\n")[:-1]} == set(expected)
    assert set(totals(*site.glob("month-doi.*"))) == {"10.1000/d2", SICI}


def test_the_operator_keeps_every_name(agency):
    analyzed = totals(agency / "analyzed/month-filtered-fulldomain.csv-chunks")
    assert analyzed["203.0.113.77"] == analyzed["some-laptop.local"] == 6
    assert b"acme" in (agency / "analyzed/fulldomain-domain.csv-chunks").read_bytes()
    assert run("logpp-lookup", agency, "--under", "10.1000").stdout.count(b"secret") == 2


def test_a_member_sees_the_rest_of_a_name(agency):
    with open(agency / "mail/10.1000-failed.csv") as file:
        rows = {row["doi"]: row for row in csv.DictReader(file)}
    assert set(rows) == set(HANDLES.values())
    assert rows["10.1000/d2&[hidden]"]["probably_meant"] == "10.1000/d2"
    page = (agency / "mail/10.1000.html").read_text()
    assert "10.1000/d4?[hidden]" in page
    assert not re.search(r"href=[^>]*hidden", page)


def test_the_plain_pipeline_has_the_same_gate(agency, tmp_path):
    lists_in(tmp_path)
    shell(f"'{ROOT}/pipelines.sh' plain '{agency}/logs' .", tmp_path)
    assert contents(tmp_path, ["distribute"]) == contents(agency, ["distribute"])
    assert re.findall(SECRETS, for_others(tmp_path)) == []


@pytest.mark.parametrize(
    ("name", "shown"),
    [
        ("10.1207/s15327906mbr3801&2_4", None),
        ("10.1890/0012-9658(2002)083[1421:sdeol?]2.0.co;2", None),
        ("10.18316/sdh@v1i1.1234", None),
        ("10.3233/isbn=978-1", None),
        ("10.12957/http://journal.example.org/7", None),
        ("10.1/182http://ann:pw@example.org/x", "10.1/182[hidden]"),
        ("10.1/a http:/wiki.corp/ann", "10.1/a [hidden]"),
        ("file:///c:/users/ann", "[hidden]"),
        ('10.1/a {zoe,al}@uni.edu "al"@uni.edu', "10.1/a [hidden] [hidden]"),
        ("10.1/a al＠uni.edu al@203.0.113.9", "10.1/a [hidden] [hidden]"),
        ("10.1/a?q=ann&lee", "10.1/a?[hidden]"),
        ("10.1/a#access_token=x", "10.1/a#[hidden]"),
        ("10.1/a;2-g;jsessionid=1f", "10.1/a;2-g;[hidden]"),
        ("10.1/a%3fkey%253dx", "10.1/a?[hidden]"),
        ("10.1/a,o'b.lee+x@mail.uni.example, é@é.рф;", "10.1/a,[hidden], [hidden];"),
    ],
)
def test_what_is_masked(name, shown):
    assert masked(name.encode()).decode() == (shown or name)


def test_a_special_name_can_be_filtered_too():
    rows = b"192.0.2.1\t2024-01-01\t1\nb.org\t2024-01-01\t2\nprinter\t2024-01-01\t3\n"
    done = run("logpp-exclude", "--public=referrers", "--domain=local.special", stdin=rows)
    assert done.stdout == b"address.special\t2024-01-01\t1\nb.org\t2024-01-01\t2\n"


@pytest.mark.parametrize("items", ["", "items = '^/[a-z]+/(.*)'"])
def test_a_web_logs_paths(items, tmp_path):
    counts = {"/share/OFTEN": 5, "/reset/SECRET": 4, "/user/reader@uni.example": 9}
    put(
        tmp_path,
        "a.log",
        [
            f'192.0.2.{n} - - [09/Mar/2024:10:00:00 +0000] "GET {path} HTTP/1.1" 200 5 '
            f'"http://203.0.113.{n}/" "Lynx/2.9"\n'.encode()
            for path, count in counts.items()
            for n in range(count)
        ],
    )
    (tmp_path / "logpp.toml").write_text(items)
    (stale := tmp_path / "distribute/month-doi.csv-chunks_00FF").parent.mkdir()
    stale.write_text("/share/OFTEN\n2024-03-01,5\n\n")
    run("logpp", "run", tmp_path)
    assert not list(tmp_path.glob("distribute/month-doi*"))
    run("logpp-report", "--prefix=(none)", "--month=2024-03", "--out=mail", ".", cwd=tmp_path)
    assert re.findall(SECRETS, for_others(tmp_path)) == []
    page = (tmp_path / "analyzed/report.html").read_text()
    assert "OFTEN</td><td>5<" in page
    assert re.search(r"All 3 \w+</td><td>18<", page)
    assert "address.special</td><td>18<" in page


@pytest.mark.parametrize("kinds", ["resolver", "mdc", "web"])
@pytest.mark.slow
def test_secrets_in_every_field_of_every_format(kinds, tmp_path):
    rng, names = random.Random(30), ("resolver", "mdc")
    for format in all_formats():
        if format.name == kinds or (kinds == "web" and format.name not in names):
            put(tmp_path, format.name, planted(format, rng, times=6).encode())
    put(tmp_path, "unknown", f"2024-03-09|203.0.113.77|/a?key={MARK}\n".encode())
    said = run("logpp", "run", "--log-format=zone=UTC auto", tmp_path, status=1).stderr
    said += run("logpp", "status", "--json", tmp_path).stdout
    prefix = "(none)" if kinds == "web" else "10.5555"
    month = ["--month=2024-03", "--out=mail"]
    said += run("logpp-report", "--prefix", prefix, *month, ".", cwd=tmp_path).stderr
    said += run("logpp-report", "--prefix", prefix, tmp_path).stdout
    assert MARK.encode() in (tmp_path / "analyzed/month-doi.csv-chunks").read_bytes()
    assert not re.findall(
        rf".{{0,40}}(?i:{MARK}|203\.0\.113)", for_others(tmp_path) + said.decode()
    )


def test_raw_lines_are_closed_to_others(tmp_path):
    secret = b"2024-03-09 10:00:01|203.0.113.9|GET|/f/1?X-Amz-Signature=SECRET|200\n"
    put(tmp_path, "a.log", [line(), secret])
    put(tmp_path, "own.log", secret)
    for old in ("rejected", "ledger/staging"):
        (tmp_path / old).mkdir(0o755, parents=True)
    said = run("logpp", "process", tmp_path, status=1, umask=0o022).stderr
    assert b"logs/own.log:1: no known layout; its shape is '9-9-9 9:9:9|9.9.9.9|a|" in said
    (tmp_path / "kept").touch(0o644)
    run("logpp-parse", "--rejects=kept", "logs/a.log", cwd=tmp_path)
    holders = []
    for path in tmp_path.rglob("*"):
        data = path.read_bytes() if path.is_file() and path.parent.name != "logs" else b""
        if b"SECRET" in (gzip.decompress(data) if path.suffix == ".gz" else data):
            holders.append(path)
    assert len(holders) == 3
    for path in (*holders, tmp_path / "rejected", tmp_path / "ledger/staging"):
        assert stat.S_IMODE(path.stat().st_mode) & 0o077 == 0, path


@pytest.mark.parametrize(
    "command",
    [
        "logpp-parse --strict",
        "logpp-count",
        "logpp-count --header",
        "logpp-chunk",
        "logpp-top10 --from counts",
        "logpp-split-months out",
        "logpp-prefixes",
    ],
)
@pytest.mark.parametrize("before", ["", "2024-03-09\t10.1/a\tN\ta\t\ta\n", "a\t2024-03-09\t1\n"])
def test_no_filter_quotes_a_line(command, before, tmp_path):
    text = f"{before}203.0.113.9|GET|/f?SECRET|200\n".encode()
    assert not re.search(SECRETS, error(*command.split(), stdin=text, cwd=tmp_path))


def test_a_terminal_gets_no_control_character_of_a_name(tmp_path):
    name = "\x1b]0;x\x07"
    put(tmp_path, f"{name}.gz", line())
    run("logpp", "run", tmp_path)
    (tmp_path / "events").write_bytes(run("logpp-parse", stdin=line()).stdout)
    for command, *args in (
        ["logpp", "status", "--deletable", "."],
        ["logpp", "status", "--deletable", "-0", "."],
        ["logpp", "status", "--list", "."],
        ["logpp-split-months", name, "events"],
        [ROOT / "pipelines.sh", "plain", f"{name}x", "out"],
    ):
        screen, terminal = pty.openpty()
        subprocess.run(
            [BIN / command, *args], stdout=terminal, stderr=terminal, cwd=tmp_path, env=ENV
        )
        shown = os.read(screen, 4096)
        os.close(screen)
        os.close(terminal)
        assert b"]0;x" in shown
        assert not re.search(rb"[\x00\x07\x1b]", shown), command


def test_a_failed_pipe_leaves_the_buckets(tmp_path):
    run("logpp-distribute", tmp_path)
    run("logpp-distribute", tmp_path, stdin=b"a\n2024-03-01,1\n\n")
    assert "<stdin>: it is empty, so the buckets" in error("logpp-distribute", tmp_path)
    assert os.listdir(tmp_path) == ["chunks_0C"]
    run("logpp-distribute", tmp_path, "--name=other")
    run("logpp-distribute", tmp_path, "--allow-empty")
    assert os.listdir(tmp_path) == []


def test_a_member_who_left_the_index_loses_its_files(agency, tmp_path):
    def mail(member, status=0):
        (tmp_path / "members.csv").write_text(f"member,prefix\n{member},10.1000\n")
        options = ["--members=members.csv", "--month=2024-03", "--out=mail"]
        run("logpp-report", *options, agency, cwd=tmp_path, status=status)

    mail("Seller")
    (tmp_path / "mail/letter.html").write_text("The operator's own.")
    with open(tmp_path / "mail/index.csv", "a") as index:
        index.write("Edited,10.1,../members.csv,\n")
    (tmp_path / "mail/buyer.html").mkdir()  # So the first try fails, after the index has gone.
    mail("buyer", status=1)
    (tmp_path / "mail/buyer.html").rmdir()
    mail("Third")
    names = {name.lower() for name in os.listdir(tmp_path / "mail")}
    assert names == {"index.csv", "letter.html", "third.html", "third-failed.csv", "third-dois.csv"}
    assert (tmp_path / "members.csv").exists()
