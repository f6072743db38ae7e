"""What one filter writes, the next reads, with or without header lines."""

import gzip

import pytest
from bases import stream
from support import error, run

COUNTS = b"a.org\t2024-01-01\t2\nb.org\t2024-01-01\t3\n"
HEADER = b"domain\tmonth\tcount\n"
FIELDS = "--fields=time,doi,status,address,agent,session_cookie"


@pytest.fixture(scope="module")
def events():
    """Return the same events twice: from one logpp-parse, and from three joined as by cat."""
    lines = stream(1, 60, agents=True)
    whole, *parts = (
        run("logpp-parse", "--header", FIELDS, stdin=b"".join(part)).stdout
        for part in (lines, lines[:30], [], lines[30:])
    )
    return whole, b"".join(parts)


@pytest.mark.parametrize(
    "command",
    ["logpp-count --by status", "logpp-count --header --by doi", "logpp-prefixes", "logpp-screen"],
)
def test_joined_events(command, events):
    whole, joined = events
    expected = run(*command.split(), stdin=whole).stdout
    assert run(*command.split(), stdin=joined).stdout == expected
    assert expected.count(b"\n") > 3
    assert "<stdin>:64: " in error(*command.split(), stdin=joined + b"doi\ttime\n")


def test_each_months_file_gets_the_header(events, tmp_path):
    whole, joined = events
    split = ("logpp-split-months", tmp_path, "--append")
    for _ in range(2):
        paths = run(*split, stdin=joined).stdout.decode().splitlines()
    twice = run("logpp-count", "--by=doi", stdin=whole * 2).stdout
    assert run("logpp-count", "--by=doi", *paths).stdout == twice
    bare = whole.partition(b"\n")[2]
    assert "same header line" in error(*split, stdin=bare)
    assert "same header line" in error(*split[:1], tmp_path / "new", paths[0], "-", stdin=bare)
    assert "first column" in error(*split, stdin=b"doi\tdate\n10.1/a\t2024-01-01\n")
    (tmp_path / "2024-01.gz").write_bytes(gzip.compress(bare))
    assert "same header line" in error(*split, stdin=whole)


@pytest.mark.parametrize(
    "command",
    [
        *("logpp-table", "logpp-table --from counts", "logpp-top10", "logpp-top10 --list"),
        *("logpp-chunk", "logpp-count --sum", "logpp-count --sum --header"),
    ],
)
def test_counts_with_header_lines(command):
    expected = run(*command.split(), stdin=COUNTS).stdout
    joined = HEADER + COUNTS.replace(b"b.org", b"key\tmonth\tcount\nb.org")
    assert run(*command.split(), stdin=joined).stdout == expected
    assert run(*command.split(), stdin=HEADER).stdout == run(*command.split()).stdout
    assert "<stdin>:5: " in error(*command.split(), stdin=joined + b"c.org\n")


def test_a_lookup_with_its_header(sample_base):
    asked = ("logpp-lookup", sample_base, "10.1000", "--by=client")
    headed, bare = run(*asked, "--header").stdout, run(*asked).stdout
    assert run("logpp-table", stdin=headed).stdout == run("logpp-table", stdin=bare).stdout
    by_name = run("logpp-count", "--sum", "--by=client", "--write-header", stdin=headed).stdout
    by_number = run("logpp-count", "--sum", "--by=2", stdin=bare).stdout
    assert by_name == b"client\tmonth\tcount\n" + by_number
    assert "by number" in error("logpp-count", "--sum", "--by=client", stdin=bare, status=2)


def test_exclusion_keeps_the_header():
    done = run("logpp-exclude", "--domain=a.org", stdin=(HEADER + COUNTS) * 2)
    assert done.stdout == HEADER + b"b.org\t2024-01-01\t3\n" * 2


def test_a_chunk_may_be_named_like_a_header():
    chunk = HEADER + b"2024-01-01,2\n\n"
    assert run("logpp-chunk", stdin=chunk).stdout == chunk


@pytest.mark.parametrize(
    ("options", "header"),
    [
        ("", "domain day count"),
        ("--by DOI,3 --per week", "doi key2 week count"),
        ("--by= --per year", "year count"),
    ],
)
def test_counting_writes_a_header(options, header):
    event = b"2024-01-15\t10.5555/a\tS\twww.example.org\twww\texample.org\n"
    bare = run("logpp-count", *options.split(), stdin=event).stdout
    headed = run("logpp-count", *options.split(), "--write-header", stdin=event).stdout
    assert headed == header.replace(" ", "\t").encode() + b"\n" + bare
    assert run("logpp-count", "--sum", "--write-header", stdin=headed).stdout == headed
