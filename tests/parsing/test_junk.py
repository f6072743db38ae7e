"""Text that is no log is rejected cheaply, and no request is lost among it in silence."""

import bz2
import gzip
import json
import lzma
import random

import pytest
from bases import events, put, update
from support import run

from logpp_filters.parsing.events import Account, NotALog, parse
from logpp_filters.parsing.reader import LineReader


def web(request="GET /a HTTP/1.1", status=200, agent="Firefox"):
    start = "192.0.2.1 - - [09/Mar/2024:10:00:00 +0000]"
    return f'{start} "{request}" {status} 5 "-" "{agent}"\n'.encode()


def in_json(method, status=200):
    keys = {"time": "2024-03-09T10:00:00Z", "method": method, "uri": "/a", "status": status}
    return json.dumps(keys).encode() + b"\n"


LOG = b"".join(web(f"GET /{n} HTTP/1.1") for n in range(50))
CUSTOM = "%a|%t|%m|%U|%>s"
JUNK = {
    "csv": b"".join(b"%d,foo,bar\n" % n for n in range(2000)),
    "json": b"".join(b'{"id": %d, "time": "noon"}\n' % n for n in range(2000)),
    "syslog": b"Mar  9 10:00:07 web1 cron[7]: session opened\n" * 2000,
    "binary": random.Random(1).randbytes(500_000),
    "glued": (web()[:-1] + b" " + web()) * 2000,
}


@pytest.mark.parametrize("formats", [(), (CUSTOM, "auto")])
@pytest.mark.parametrize("kind", JUNK)
def test_python_reads_few_lines_of_a_file_that_is_no_log(kind, formats, monkeypatch):
    lines, read, account = [], LineReader.read, Account()
    monkeypatch.setattr(LineReader, "read", lambda *args: lines.append(args) or read(*args))
    with pytest.raises(NotALog):
        list(parse([JUNK[kind]], log_format=formats, account=account))
    assert len(lines) < account.lines / 15


def test_a_log_is_found_after_any_junk_and_both_paths_say_the_same(tmp_path):
    loose = b"192.0.2.1|[09/Mar/2024:10:00:00 +0000]|GET|/a|b|200\n"
    junk = b"\n".join(text[:20_000].rpartition(b"\n")[0] for text in JUNK.values()) + b"\n"
    text = junk + LOG + in_json("GET") + loose + b"Mar  9 10:00:07 web1 x: " + loose
    options = ("--log-format", CUSTOM, "--log-format", "auto", "--rejects", tmp_path / "r")
    results = set()
    for pure in "01":
        done = run("logpp-parse", *options, stdin=text, env={"LOGPP_PURE": pure})
        assert done.stdout.count(b"\n") == 53
        results.add((done.stdout, done.stderr, (tmp_path / "r").read_bytes()))
    assert len(results) == 1


def test_a_csv_fails_in_a_base(tmp_path):
    put(tmp_path, "b.csv", JUNK["csv"])
    assert "logs/b.csv: not counted: no line is a log line" in update(tmp_path, status=1)


def rejections(lines):
    """Enough good lines come first for the C to take over."""
    done = run("logpp-parse", stdin=LOG + in_json("GET") + b"".join(lines))
    assert done.stdout.count(b"\n") == 51
    return done.stderr.decode()


@pytest.mark.usefixtures("either_path")
def test_other_methods_and_what_strangers_send_are_skipped():
    methods = ("POST", "PROPFIND", "VERSION-CONTROL", "SSTP_DUPLEX_POST", "PURGE")
    junk = ("-", "", r"\x16\x03\x01\x02 \x00", r"\x03\x00\x00/*\xE0", r"\n")
    assert not rejections(
        [
            *(web(f"{method} /a HTTP/1.1", status) for method in methods for status in (200, 404)),
            *(web(request, status) for request in junk for status in (400, 408, 200, 301)),
            *(web(request, 400) for request in ("SSH-2.0-Go", "t3 12.2.1", "get / HTTP/1.1")),
            web("OPTIONS * HTTP/1.0"),
            web("Gh0st", 403),
            *(in_json("POST"), in_json("", 400)),
        ]
    )


@pytest.mark.usefixtures("either_path")
def test_an_answered_request_with_no_method_is_rejected():
    starts = ("example.org GET", "WEB GET", "example.org POST", "get", " GET")
    lines = [web(f"{start} /a HTTP/1.1") for start in starts]
    lines += [web("example.org GET /a HTTP/1.1", 404), web("/a")]
    lines += [in_json("")]
    assert "rejected 8 of 59 lines (8 no HTTP method)" in rejections(lines)


@pytest.mark.usefixtures("either_path")
def test_a_method_in_a_field_of_its_own_may_be_in_lower_case():
    text = (in_json("get") + in_json("Head", 404) + in_json("post")) * 20
    done = run("logpp-parse", "--fields=verb", stdin=text)
    assert (done.stdout, done.stderr) == (b"GET\nHEAD\n" * 20, b"")


def test_a_log_with_no_method_is_not_deletable(tmp_path):
    put(tmp_path, "vhost.log.gz", [web("example.org GET /a HTTP/1.1")] * 50)
    assert "no HTTP method" in update(tmp_path, status=1)
    assert run("logpp", "status", "--deletable", tmp_path).stdout == b""


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress])
@pytest.mark.parametrize(("text", "line"), [(LOG, 51), (LOG[:-1], 50)], ids=["whole", "open"])
def test_compressed_data_after_text_is_an_error(text, line, pack):
    packed = pack(LOG, mtime=0) if pack is gzip.compress else pack(LOG)
    done = run("logpp-parse", stdin=text + packed, status=1)
    assert done.stdout.count(b"\n") == line - 1
    assert f"compressed data follows its text, from line {line},".encode() in done.stderr


def test_a_visitor_cannot_fail_a_log_with_the_start_of_gzip():
    run("logpp-parse", stdin=LOG + b"junk\n" + web(agent="\1").replace(b"\1", b"\x1f\x8b\x08\0"))


def test_a_log_with_gzip_after_its_text_is_not_deletable(tmp_path):
    put(tmp_path, "all.gz", LOG * 100 + gzip.compress(LOG, mtime=0))
    assert "not counted: compressed data follows its text" in update(tmp_path, status=1)
    update(tmp_path, "--salvage")
    assert events(tmp_path) == 5000
    assert run("logpp", "status", "--deletable", tmp_path).stdout == b""
