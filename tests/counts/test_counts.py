"""logpp-count, -chunk, -top10, -table, -exclude, -distribute and -split-months."""

import gzip
import hashlib
import os
import resource

import pytest
from support import error, run

pytestmark = pytest.mark.usefixtures("either_path")


def rows(*lines):
    return "".join(text.replace(" ", "\t") + "\n" for text in lines).encode()


EVENTS = rows(
    "2024-01-31 10.1/a H x.b.org x b.org",
    "2024-02-01 10.1/a S b.org  b.org /logppj/path",
    "2024-01-30 10.1/a H a.org  a.org",
    "2024-01-31 10.1/b H y.b.org y b.org",
)


@pytest.mark.parametrize(
    ("options", "expected"),
    [
        ("", ["a.org 2024-01-30 1", "b.org 2024-01-31 2", "b.org 2024-02-01 1"]),
        ("--by doi --per month --min 2", ["10.1/a 2024-01-01 2"]),
        ("--by 3,DOMAIN --per month --min 2", ["H b.org 2024-01-01 2"]),
        ("--by= --per month", ["2024-01-01 3", "2024-02-01 1"]),
    ],
)
def test_counting(options, expected):
    assert run("logpp-count", *options.split(), stdin=EVENTS).stdout == rows(*expected)


def test_columns_by_header():
    text = rows("status time", "1 2024-01-31T23:59:59.000Z", "1 2024-01-31T00:00:00.000Z")
    done = run("logpp-count", "--header", "--by", "status", stdin=text)
    assert done.stdout == rows("1 2024-01-31 2")
    assert run("logpp-count", "--by", "status", stdin=text).stdout == done.stdout
    assert "add --header to logpp-parse" in error("logpp-count", "--header", stdin=EVENTS)
    for stdin in (EVENTS, b""):
        assert "no column 'status'" in error("logpp-count", "--by=status", stdin=stdin, status=2)


@pytest.mark.parametrize("bad", ["2024-02-30 10.1/a H a.org  a.org", "2024-01-31 10.1/a H"])
def test_a_malformed_event_is_an_error(bad):
    assert "<stdin>:5: " in error("logpp-count", stdin=EVENTS + rows(bad))


@pytest.mark.parametrize("extra", ["x", "/a b"])
@pytest.mark.parametrize("before", [b"", EVENTS], ids=["first", "later"])
def test_a_column_too_many_is_an_error(before, extra):
    text = before + rows(f"2024-01-31 10.1/a H a.org  a.org {extra}") + EVENTS
    place = "<stdin>:5" if before else "<stdin>:1"
    assert f"{place}: expected 6 columns" in error("logpp-count", stdin=text)


def test_seven_columns_that_are_no_error():
    chosen = rows("2024-01-31 a b c d e f", "2024-01-31 a b c d e g")
    assert run("logpp-count", "--by=2", stdin=chosen).stdout == rows("a 2024-01-31 2")
    logppj = rows("2024-01-31 a N u  u ", "2024-01-31 a L u  u C:/a.pdf", "2024-01-31 a N u  u")
    assert run("logpp-count", stdin=logppj).stdout == rows("u 2024-01-31 3")


def test_counts_have_64_bits():
    text = rows(f"a 2024-01-01 {2**63}", f"a 2024-01-01 {2**63 - 1}")
    assert run("logpp-count", "--sum", stdin=text).stdout == rows(f"a 2024-01-01 {2**64 - 1}")
    for command in (["logpp-count", "--sum"], ["logpp-chunk"]):
        assert "64 bits" in error(*command, stdin=text + rows("a 2024-01-01 1"))


def test_spilling_is_exact_and_leaves_nothing(tmp_path):
    text = rows(*(f"2024-01-01 10.1/{n * 7919 % 50_000} N u  u" for n in range(120_000)))
    command = ("logpp-count", "--by", "doi", "--min", "3")
    small = run(*command, "--max-memory", "64K", stdin=text, env={"TMPDIR": str(tmp_path)})
    assert small.stdout == run(*command, stdin=text).stdout
    assert small.stdout.count(b"\n") == 20_000
    assert not os.listdir(tmp_path)
    nowhere = {"TMPDIR": str(tmp_path / "nope")}
    assert "set TMPDIR" in error(*command, "--max-memory", "64K", stdin=text, env=nowhere)


def test_several_tallies(tmp_path):
    tallies = ["--by", "doi", "--per", "month", "--min", "4", "--to", "dois"]
    tallies += ["--by", "domain,fulldomain", "--as", "groups", "--to", "groups"]
    run("logpp-count", *tallies, stdin=EVENTS, cwd=tmp_path)
    assert (tmp_path / "dois").read_bytes() == b""
    run("logpp-count", *tallies, stdin=EVENTS * 2, cwd=tmp_path)
    assert (tmp_path / "dois").read_bytes() == rows("10.1/a 2024-01-01 4")
    assert (tmp_path / "groups").read_text() == "a.org\na.org\n\nb.org\nb.org\nx.b.org\ny.b.org\n\n"
    assert run("logpp-chunk", "--invert", tmp_path / "groups").stdout.endswith(
        b"y.b.org\nb.org\n\n"
    )


def test_logppjs_chunks():
    text = b"b.org\n2016-01-02,1\n\n\n2016-01-01,7\n\na.org\n2016-01-01,2\n\n"
    done = run("logpp-chunk", stdin=text)
    assert done.stdout == b"a.org\n2016-01-01,2\n\nb.org\n2016-01-02,1\n\n"
    assert b"empty header" in done.stderr


def test_tables():
    text = rows(
        *("=1+1 2024-01-02 9", "a,b 2024-01-01 5", "a,b 2024-01-02 1", "c 2024-01-01 5"),
        "d 2024-01-03 0",
    )
    assert run("logpp-top10", "-n", "1", stdin=text).stdout == (
        b'Date,\'=1+1,"a,b"\n2024-01-01,0,5\n2024-01-02,9,1\n2024-01-03,0,0\n'
    )
    assert run("logpp-table", stdin=text).stdout.startswith(
        b'Date,\'=1+1,"a,b",c,d\n2024-01-01,0,5,5,0\n'
    )


def test_the_list_goes_by_totals_over_all_periods():
    """`steady` leads in no period. `a` and `b` tie."""
    text = rows(
        *("a 2024-01-01 5", "b 2025-01-01 5", "c 2024-01-01 1"),
        *("steady 2024-01-01 4", "steady 2025-01-01 4"),
    )
    for stdin in (text, run("logpp-chunk", stdin=text).stdout):
        assert run("logpp-top10", "--list", "-n2", stdin=stdin).stdout == rows("steady 8", "a 5")
    assert run("logpp-top10", "--list", stdin=text).stdout.endswith(rows("b 5", "c 1"))
    assert run("logpp-top10", "--list").stdout == b""
    assert "--list" in error("logpp-top10", "--list", "--pretty", status=2)


@pytest.mark.parametrize("padding", [0, 100])
def test_exclusion(tmp_path, padding):
    typed = " # ours\r\n\r\nHTTPS://Doi.org/10.1/x  # pasted\r\n*.github.io\r\nbücher.de\r\n"
    others = "".join(f"other{n}.org\n" for n in range(padding))
    (tmp_path / "list").write_text(typed + others, encoding="utf-16")
    names = ["a.github.io", "doi.org", "doi.org.uk", "dx.doi.org", "notdoi.org", "xn--bcher-kva.de"]

    def kept(*options):
        text = rows(*(f"{name} 2024-01-0{day} 1" for name in names for day in (1, 2)))
        done = run("logpp-exclude", "--list", tmp_path / "list", *options, stdin=text)
        return done.stdout.decode().split()[::6]

    assert kept() == ["doi.org.uk", "notdoi.org"]
    assert kept("--registrable") == ["doi.org.uk", "notdoi.org"]
    (tmp_path / "list").write_text("github.io\nhttp://www.doi.org/\nwww.notdoi.org\n" + others)
    assert kept("--registrable") == ["a.github.io", "doi.org.uk", *names[-2:]]
    (tmp_path / "list").write_text("a.org\nb.org c.org\n")
    assert "list:2: " in error("logpp-exclude", "--list", tmp_path / "list")


@pytest.mark.parametrize("number", [5, 200_000])
def test_buckets(tmp_path, number):
    chunks = [b"10.1/%d\n2024-01-01,5\n\n" % n for n in range(number)]
    expected = {"other": b"", "d_123": b""}
    for name in expected:
        (tmp_path / name).touch()
    run("logpp-distribute", tmp_path, "--name", "d", stdin=b"gone\n2024-01-01,1\n\n")
    run("logpp-distribute", tmp_path, "--name", "d", stdin=b"".join(chunks))
    for chunk in chunks:
        name = "d_" + hashlib.md5(chunk.split(b"\n")[0]).hexdigest()[:2].upper()
        expected[name] = expected.get(name, b"") + chunk
    assert {path.name: path.read_bytes() for path in tmp_path.iterdir()} == expected
    assert "plain file name" in error("logpp-distribute", tmp_path, "--name", "../d", status=2)


def test_months_that_exist(tmp_path):
    def january():
        return gzip.decompress((tmp_path / "2024-01.gz").read_bytes()).count(b"\n")

    done = run("logpp-split-months", tmp_path, stdin=EVENTS)
    assert done.stdout.decode().splitlines() == [f"{tmp_path}/2024-0{n}.gz" for n in (1, 2)]
    assert "--append" in error("logpp-split-months", tmp_path, stdin=EVENTS)
    done = run("logpp-split-months", tmp_path, "--skip-existing", stdin=EVENTS)
    assert b"left out 4 events" in done.stderr
    assert ":5: " in error("logpp-split-months", tmp_path, "--append", stdin=EVENTS + b"../x\n")
    assert january() == 3
    run("logpp-split-months", tmp_path, "--append", stdin=EVENTS)
    assert january() == 6
    assert len(os.listdir(tmp_path)) == 2


def test_shuffled_decades_need_few_open_files(tmp_path):
    days = [f"{1990 + n * 7 % 30}-{n % 11 + 1:02}-01" for n in range(3300)]
    run(
        "logpp-split-months",
        tmp_path,
        stdin=rows(*(f"{day} 10.1/{n} N u  u" for n, day in enumerate(days))),
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (24, 24)),
    )
    sizes = [gzip.decompress(path.read_bytes()).count(b"\n") for path in tmp_path.iterdir()]
    assert sizes == [10] * 330
