"""Apache's and nginx's logs, through the same pipes as a resolver's."""

import csv
import gzip
import random

from support import run, shell

BROWSER = "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"
ALL_FIELDS = "date,doi,code,fulldomain,domain,path,time,address,access,op,status,referrer,agent"


def line(request, status=200, time="01/May/2024:10:00:00 +0000", referrer="-", agent=BROWSER):
    return f'192.0.2.77 - - [{time}] "{request}" {status} 512 "{referrer}" "{agent}"\n'


def parsed(text, fields, env=None):
    done = run("logpp-parse", "--fields", fields, stdin=text.encode(), env=env)
    return [event.split("\t") for event in done.stdout.decode().splitlines()], done.stderr


def test_the_path_is_the_item(either_path):
    text = (
        line("GET /Data/Set%201.csv?x=1 HTTP/1.1", referrer="https://en.wikipedia.org/wiki/A")
        + line("HEAD / HTTP/2.0", 304, "30/Apr/2024:21:30:00 -0500")
        + line("POST /login HTTP/1.1")
        + line("\\x16\\x03\\x01", 400)
        + "repo.example:443 "
        + line("GET http://repo.example/a HTTP/1.0", 404)
        + '2001:db8::1 - some one [01/Jan/2024:00:30:00 +0100] "GET /common HTTP/1.1" 200 -\n'
        + '192.0.2.1 HTTP:HDL "2024-05-01 00:00:04.836Z" 1 1 0ms 10.5555/A "" ""\n'
    )
    assert parsed(text, "date,doi,status,code,domain") == (
        [
            ["2024-05-01", "/Data/Set 1.csv", "200", "S", "wikipedia.org"],
            ["2024-05-01", "/", "304", "N", "unknown.special"],
            ["2024-05-01", "/a", "404", "N", "unknown.special"],
            ["2023-12-31", "/common", "200", "N", "unknown.special"],
            ["2024-05-01", "10.5555/a", "1", "N", "unknown.special"],
        ],
        b"",
    )


def test_both_servers_escapes(either_path):
    text = "".join(line("GET /a%09b HTTP/1.1", agent=a) for a in ('a \\"b\\"', "a \\x22b\\x22"))
    assert parsed(text, "doi,agent")[0] == [["/a%09b", 'a "b"']] * 2


def test_damaged_lines_are_rejected(either_path):
    good = line("GET /a HTTP/1.1")
    text = good + good[:-20] + "\n" + line("GET /a HTTP/1.1", time="31/Apr/2024:10:00:00 +0000")
    events, warning = parsed(text, "doi")
    assert events == [["/a"]]
    assert b"rejected 2 of 3 lines" in warning


def test_the_two_paths_agree_on_mangled_lines():
    rng, lines = random.Random(5), []
    for _ in range(5000):
        text = line(
            f"{rng.choice(['GET', 'HEAD', 'PUT'])} /a%2F{rng.randrange(99)}?q HTTP/1.1",
            rng.choice([200, 304, 404]),
            f"{rng.randint(1, 31):02}/Dec/2024:{rng.randrange(24):02}:10:59 {rng.choice('+-')}0530",
            rng.choice(["-", "", "https://www.example.co.uk/a?b", "android-app://com.example"]),
        )[:-1]
        for _ in range(rng.randrange(3)):
            at = rng.randrange(len(text))
            text = (
                text[:at]
                + rng.choice(['"', "\\", " ", "%", "?", "é", "[", "\t", ""])
                + text[at + 1 :]
            )
        lines.append(text + "\n")
    tuned, pure = (parsed("".join(lines), ALL_FIELDS, {"LOGPP_PURE": n}) for n in "01")
    assert tuned == pure
    assert len(pure[0]) > 2000


def test_200_and_304_are_successes(either_path, tmp_path):
    (tmp_path / "log").write_text(
        "".join(line(f"GET /{code} HTTP/1.1", code) for code in (200, 206, 301, 304, 404, 500))
        + line("GET /200 HTTP/1.1", time="01/May/2024:10:00:30 +0000")
        + line("GET /200 HTTP/1.1", agent="curl/8.5.0")
        + line("GET /200 HTTP/1.1", agent="-")
    )
    parse = "logpp-parse --header --fields time,doi,status,address,agent,verb log"
    table = shell(f"{parse} | logpp-prefixes", tmp_path).stdout
    assert table.splitlines()[1:] == [b"2024-05,(none),9,7,2,0.2222,6"]
    assert shell(f"{parse} | logpp-screen", tmp_path).stdout.splitlines()[1:] == [
        b"2024-05-01T10:00:00.000Z\t/200\t200\tGET\tmachine\t1",
        b"2024-05-01T10:00:00.000Z\t/304\t304\tGET\tregular\t1",
        b"2024-05-01T10:00:30.000Z\t/200\t200\tGET\tregular\t1",
    ]


def test_in_a_base_a_web_request_fails_from_400_on(either_path, tmp_path):
    """A resolver's request fails with any status but 1, also when it asks for a path."""
    codes = ("000", 101, 200, 206, 301, 304, 399, 400, 404, 503)
    text = "".join(line(f"GET /{code} HTTP/1.1", code) for code in codes)
    resolution = '192.0.2.1 HTTP:HDL "2024-05-01 00:00:04.836Z" 1 {} 0ms {} "" ""\n'
    for code in (1, 100, 200, 301):
        text += resolution.format(code, f"/r{code}") + resolution.format(code, f"10.5555/{code}")
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs" / "log").write_text(text * 5)
    run("logpp", "run", tmp_path)
    table = run("logpp-prefixes", "--dois", "--base", tmp_path).stdout.decode()
    failed = {row["doi"] for row in csv.DictReader(table.splitlines()) if row["failed"] == "5"}
    of_resolver = {f"{start}{code}" for start in ("/r", "10.5555/") for code in (100, 200, 301)}
    assert failed == {"/400", "/404", "/503", *of_resolver}
    assert table.count(",5,5,0\n") == 9


def test_the_staged_job_reports_paths_and_keeps_no_user(tmp_path):
    (tmp_path / "logs").mkdir()
    (tmp_path / "logs" / "access.log").write_text(line("GET /dataset/1 HTTP/1.1") * 6)
    run("logpp", "run", tmp_path)
    page = (tmp_path / "analyzed" / "report.html").read_text()
    assert "<h1>Web traffic</h1>" in page
    assert ">/dataset/1</td><td>6<" in page
    events = gzip.decompress((tmp_path / "processed" / "2024-05.gz").read_bytes())
    assert events.count(b"/dataset/1") == 6
    assert b"192.0.2.77" not in events
    assert b"Firefox" not in events
