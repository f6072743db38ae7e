import gzip
import random
from pathlib import Path

import pytest
from bases import line, log_text
from support import error, run, shared, shell

CASES = Path(__file__).parent / "cases"
pytestmark = pytest.mark.usefixtures("either_path")


def fields(text, names, *options):
    return run("logpp-parse", "--fields", names, *options, stdin=text).stdout.decode().splitlines()


@pytest.mark.parametrize("name", ["lines", "referrers"])
def test_model_labelled_cases(name):
    assert run("logpp-parse", CASES / f"{name}.log").stdout == (CASES / f"{name}.tsv").read_bytes()


def test_every_field():
    text = (
        b'2001:db8::1 HTTP:HDL "2016-01-31 23:55:23.962-0500" 1 100 7ms 10.5555%2FAb+c '
        b'"200:0.na/10.5555" "https://Www.Example.co.uk:8443/p/q?r" "A \\"B\\""\n'
    )
    names = "date,doi,code,fulldomain,subdomain,domain,path,time,address,access,op,status,ms,prefix"
    header, event = fields(text, f"{names},referrer,agent", "--header")
    assert header.split("\t") == [*names.split(","), "referrer", "agent"]
    assert event.split("\t") == [
        *("2016-02-01", "10.5555/ab+c", "S", "www.example.co.uk", "www", "example.co.uk", "/p/q"),
        *("2016-02-01T04:55:23.962Z", "2001:db8::1", "HTTP:HDL", "1", "100", "7", "10.5555"),
        *("https://Www.Example.co.uk:8443/p/q?r", 'A "B"'),
    ]
    assert fields(text, "doi", "--raw-doi") == ["10.5555%2fab+c"]
    assert "no field 'colour'" in error("logpp-parse", "--fields", "colour", status=2)


def test_domains_agree_with_the_suffix_lists_own_tests():
    rows = shared("real/psl/tests.txt").read_text().splitlines()
    pairs = [row.split() for row in rows if row and not row.startswith(("//", "null", "."))]
    assert len(pairs) > 60
    text = b"".join(line(referrer=f"http://{host}/") for host, _ in pairs)
    expected = [host if domain == "null" else domain for host, domain in pairs]
    assert fields(text, "domain") == [name.lower().encode("idna").decode() for name in expected]


def test_a_suffix_list_of_ones_own(tmp_path):
    (tmp_path / "list").write_text("// VERSION: mine\norg\nexample.org\n", encoding="utf-16")
    text = line(referrer="http://a.b.example.org/")
    assert fields(text, "domain", "--suffix-list", tmp_path / "list") == ["b.example.org"]
    (tmp_path / "list").write_text("<html>Not found</html>")
    assert "not a Public Suffix" in error("logpp-parse", "--suffix-list", tmp_path / "list")


def test_damaged_lines_are_counted_and_kept(tmp_path):
    bad = [b"\xff\xfe garbage\n", line(day="2023-02-29"), line(day="2024-13-01")]
    text = line() + b"\n" + bad[0] + line() + bad[1] + bad[2]
    done = run("logpp-parse", "--rejects", tmp_path / "r", stdin=text)
    assert done.stdout.count(b"\n") == 2
    assert done.stderr == (
        b"logpp-parse: rejected 3 of 6 lines (2 bad date or zone, 1 no known layout); "
        b"the first is <stdin>:3\n"
    )
    assert (tmp_path / "r").read_bytes() == b"".join(bad)
    assert "<stdin>:3: no known layout" in error("logpp-parse", "--strict", stdin=text)


def test_a_line_over_the_limit_costs_only_itself(tmp_path):
    long = line(doi="10.5555/" + "x" * (3 << 20))
    done = run("logpp-parse", "--rejects", tmp_path / "r", stdin=line() + long + line())
    assert done.stdout.count(b"\n") == 2
    assert b"1 over 1 MiB" in done.stderr
    assert (tmp_path / "r").read_bytes() == long


def test_input_with_no_log_line():
    assert "expected resolver log lines" in error("logpp-parse", stdin=b"a,b\n1,2\n")
    assert "truncated zstd" in error("logpp-parse", stdin=b"\x28\xb5\x2f\xfd" + bytes(20))


@pytest.mark.parametrize("damage", ["truncated", "corrupt"])
def test_the_good_lines_of_damaged_gzip_come_first(tmp_path, damage):
    text = log_text(1, lines=3000)
    whole, packed = run("logpp-parse", stdin=text).stdout, gzip.compress(text)
    noise = b"\x1f\x8b\x08\0" + bytes(6) + b"\xff" + random.Random(1).randbytes(99)
    path = tmp_path / "log.gz"
    path.write_bytes(packed[: len(packed) // 2] if damage == "truncated" else packed + noise)
    done = run("logpp-parse", path, status=1)
    assert f"{path}: {damage} gzip".encode() in done.stderr
    assert whole.startswith(done.stdout)
    assert done.stdout.count(b"\n") > (1200 if damage == "truncated" else 2400)


@pytest.mark.parametrize("name", ["/dev/stderr", "/dev/fd/2", "/proc/self/fd/2"])
def test_rejects_and_messages_share_a_redirected_stderr(tmp_path, name):
    (tmp_path / "log").write_bytes(line() + b"damaged\n")
    shell(f"logpp-parse --rejects {name} log 2>messages", tmp_path)
    kept, summary = (tmp_path / "messages").read_text().splitlines()
    assert kept == "damaged"
    assert summary.startswith("logpp-parse: rejected 1 of 2 lines")
