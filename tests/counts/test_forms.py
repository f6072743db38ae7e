"""A key is a stranger's text, and must not decide how a file of counts is read."""

import bz2
import gzip
from datetime import date, timedelta

import pytest
from support import error, run

import logpp_filters as logpp

NAMES = [b"0000-00-00", b"2024-01-01", b"time", b"date", b"Date", b"BZh91AY&SY"]
TOLD_BY_THE_TEXT = [
    *(*NAMES, b"Date,x", b"2024-01-01,1", b"2024-01-01\tN", b"a\t2024-01-01\t1", b"date\tdoi"),
    b'192.0.2.1 HTTP:HDL "2024-01-15 12:00:00.000Z" 1 1 5ms 10.1/a "" ""',
]
LIKE_AN_ENCODING = [
    *(b"\xef\xbb\xbfa", b"\xff\xfea", b"a\0b\0c\0d\0", b"a\r" * 3000 + b"a"),
    b"a" * 256 + b"\0ustar a",
    *(b"\0a\0b\0c\0d", b"\x1f\x8b\x08a", b"\xfd7zXZ\0", b"PK\x03\x04", b"\x28\xb5\x2f\xfd"),
]


def chunks_of(key, days=2):
    periods = (date(2000, 1, 1) + timedelta(n) for n in range(days))
    return key + b"\n" + "".join(f"{day},7\n" for day in periods).encode() + b"\n"


def passes_through_everything(key, directory, declared):
    chunks = chunks_of(key)
    counts = b"%s\t2000-01-01\t7\n%s\t2000-01-02\t7\n" % (key, key)
    for form, text in (("counts", counts), ("chunks", chunks)):
        (directory / form).write_bytes(text)
        given = [*(["--from", form] if declared else []), directory / form]
        assert run("logpp-chunk", *given).stdout == chunks
        assert run("logpp-chunk", "--reverse", *given).stdout == counts
        assert run("logpp-exclude", "--domain", "b.org", *given).stdout == text
        for command in ("logpp-top10", "logpp-table"):
            assert run(command, *given).stdout.endswith(b"\n2000-01-01,7\n2000-01-02,7\n")
    run("logpp-distribute", directory / "out", *given)
    assert [path.read_bytes() for path in (directory / "out").iterdir()] == [chunks]


@pytest.mark.parametrize("key", TOLD_BY_THE_TEXT)
def test_the_guess_is_right_where_the_text_decides(key, tmp_path):
    passes_through_everything(key, tmp_path, declared=False)


@pytest.mark.parametrize("key", LIKE_AN_ENCODING, ids=range(len(LIKE_AN_ENCODING)))
def test_a_declared_input_is_taken_as_it_is(key, tmp_path):
    passes_through_everything(key, tmp_path, declared=True)


@pytest.mark.parametrize("key", TOLD_BY_THE_TEXT)
def test_the_guess_waits_for_a_slow_pipe_and_a_long_chunk(key):
    text = chunks_of(key, days=6000)
    header, rest = text.split(b"\n", 1)
    pieces = [header + b"\n", rest[:13], rest[13:-13], rest[-13:]]
    assert b"".join(logpp.chunk(pieces)) == text


@pytest.mark.parametrize("name", NAMES)
@pytest.mark.parametrize("members", [0, 20_000])
def test_groups_of_any_domain(name, members):
    hosts = sorted([name, *(b"%d.%s" % (n, name) for n in range(members))])
    text = b"\n".join([name, *hosts, b"\n"])
    assert run("logpp-chunk", stdin=text).stdout == text
    assert b"".join(logpp.chunk([name + b"\n", text[len(name) + 1 :]])) == text


@pytest.mark.parametrize(
    ("form", "text"),
    [
        ("groups", b"a b\n2024-01-01,1\n\n"),
        ("totals", b"2024-01-01,1\n2024-01-02,1\n"),
        ("chunks", chunks_of(b"a")),
    ],
)
def test_a_declared_input_may_be_empty_or_compressed(form, text, tmp_path):
    for name, save in (("a", bytes), ("a.gz", gzip.compress), ("a.bz2", bz2.compress)):
        for content in (text, b""):
            (tmp_path / name).write_bytes(save(content))
            done = run("logpp-chunk", "--from", form, "/dev/null", tmp_path / name)
            assert done.stdout == content


def test_a_wrong_declaration_is_an_error(tmp_path):
    counts, chunks = b"a\t2024-01-01\t1\n", chunks_of(b"a")
    assert "do not start" in error("logpp-exclude", "--domain=b", "--from=counts", stdin=chunks)
    assert "do not start" in error("logpp-exclude", "--domain=b", "--from=totals", stdin=chunks)
    assert "do not start" in error("logpp-distribute", tmp_path, "--from=chunks", stdin=counts)
    assert "unpack it" in error("logpp-chunk", "--from=counts", stdin=gzip.compress(counts))
    error("logpp-top10", "--from", "groups", status=2)
    with pytest.raises(logpp.LogppError, match="the form is one of"):
        list(logpp.chunk([counts], form="events"))


@pytest.mark.parametrize("key", LIKE_AN_ENCODING, ids=range(len(LIKE_AN_ENCODING)))
def test_the_report_does_not_guess(key, tmp_path):
    (tmp_path / "day-code.csv").write_text("Date,N\n2000-01-01,7\n")
    (tmp_path / "month-doi.csv-chunks").write_bytes(chunks_of(key, days=1))
    (tmp_path / "day-filtered-domain.csv-chunks").write_bytes(chunks_of(key + b".org", days=1))
    assert run("logpp-report", tmp_path).stdout.count(b"</td><td>7</td></tr>") == 2


@pytest.mark.parametrize("digits", [1, 3])
def test_the_parts_of_a_distribution_make_the_whole(tmp_path, digits):
    def distribute(directory, keys, *options):
        text = b"".join(b"k%03d\n2024-01-01,%d\n\n" % (n, keys) for n in range(keys))
        run("logpp-distribute", tmp_path / directory, "--digits", digits, *options, stdin=text)
        return {path.name: path.read_bytes() for path in (tmp_path / directory).iterdir()}

    before, whole = distribute("parts", 300), distribute("whole", 9)
    steps = [distribute("parts", 9, f"--part={number}/3") for number in (1, 2, 3)]
    assert before != steps[0] != steps[1] != steps[2] == whole
    assert "K/N" in error("logpp-distribute", tmp_path, "--part=4/3", status=2)
