"""Formats described with a server's own directives."""

import random

import pytest
from bases import events, put, status, update
from support import error, run

import logpp_filters as logpp

STAMP, SEEN = "09/Mar/2024:11:00:00 +0100", "2024-03-09T10:00:00.000Z"
PIPES = "%>s|%U%q|%a|%t|%m|%{Referer}i"
PIPED = f"200|/a?b|192.0.2.1|[{STAMP}]|GET|https://en.wikipedia.org/"
COMBINED = (
    f'192.0.2.1 - ann [{STAMP}] "GET /a?b HTTP/1.1" 200 5 "https://en.wikipedia.org/" "\\x22"'
)
CASES = [
    (PIPES, PIPED),
    ("$status|$request_uri|$remote_addr|[$time_local]|$request_method|$http_referer", PIPED),
    (PIPES, f"Mar  9 10:00:07 web1 httpd: {PIPED}"),
    (
        r'LogFormat "%h %l %u %t \"%r\" %>s %O \"%{Referer}i\" \"%{User-agent}i\"" full',
        COMBINED,
    ),
    (r"%h %l %u %t \"%r\" %>s %b \"%{referer}i\" \"%{User-Agent}i\"", COMBINED),
    (
        """log_format main '$remote_addr - $remote_user [$time_local] "$request" ' # it's ours
                           '$status $body_bytes_sent "$http_referer" "$http_user_agent"';""",
        COMBINED.replace("ann", "Ann Lee"),
    ),
    (
        r"%v:%p\t%{c}a\t%a\t%{%F %T}t.%{msec_frac}t%{%z}t\t%s\t%>s\t%D%X\t%r"
        r"\t%400{Referer}i\t%{x}C",
        "a:80\t10.0.0.1\t192.0.2.1\t2024-03-09 11:00:00.000+0100\t302\t200\t7+\tGET /a?b HTTP/2.0"
        "\thttps://en.wikipedia.org/\t",
    ),
    (
        "$msec $remote_addr:$remote_port $upstream_addr $request_method $scheme://$host$uri$is_args"
        "$args ${status} $http_referer",
        "1709978400.000 192.0.2.1:4711 10.0.0.1:80, 10.0.0.2:80 GET https://a.org/a?b 200 "
        "https://en.wikipedia.org/",
    ),
    (
        """log_format j escape=json '{"t":"$time_iso8601","c":"$remote_addr","q":"$request",'
            '"s":$status,"r":"$http_referer"}';""",
        '{"t":"2024-03-09T11:00:00+01:00","c":"192.0.2.1","q":"GET /a?\\u0062 HTTP/1.1","s":200,'
        '"r":"https://en.wikipedia.org/"}',
    ),
    (
        'zone=+0100 "%a" "%{%d %b %Y %H:%M:%S}t" "%r" "%s" "%{Referer}i"',
        '"192.0.2.1" "09 Mar 2024 11:00:00" "GET /a?b HTTP/1.1" "200" "https://en.wikipedia.org/"',
    ),
    (
        "%{%FT%T}t.%{usec_frac}tZ %a %m %U%q %s %{Referer}i",
        "2024-03-09T10:00:00.000000Z 192.0.2.1 GET /a?b 200 https://en.wikipedia.org/",
    ),
    (
        "#Fields: date time c-ip cs-method cs-uri sc-status cs(Referer)",
        "2024-03-09 10:00:00 192.0.2.1 GET /a?b 200 https://en.wikipedia.org/",
    ),
]


def parsed(format, *lines, fields="time,doi,query,status,address,domain"):
    text = "".join(f"{line}\n" for line in lines).encode()
    done = run("logpp-parse", "--log-format", format, "--fields", fields, stdin=text)
    return done.stdout.decode().splitlines(), done.stderr.decode()


@pytest.mark.parametrize(("format", "line"), CASES)
def test_a_string_from_the_configuration(format, line, either_path):
    event = f"{SEEN}\t/a\tb\t200\t192.0.2.1\twikipedia.org"
    assert parsed(format, *[line] * 40) == ([event] * 40, "")


@pytest.mark.parametrize(("format", "line"), CASES)
def test_both_paths_read_mangled_lines_alike(format, line, monkeypatch):
    rng, lines = random.Random(1), []
    for _ in range(2000):
        at, piece = rng.randrange(len(line)), rng.choice([*' "\\|?%,:/-\t9é', "", "\\n", "\\x2f"])
        lines.append(f"{line[:at]}{piece}{line[at + rng.randrange(3) :]}\n".encode())
    results = []
    for path in "01":
        monkeypatch.setenv("LOGPP_PURE", path)
        fields = ["time", "doi", "query", "status", "address", "host", "user", "referrer", "agent"]
        results.append(b"".join(logpp.parse(lines, fields=fields, log_format=format)).split(b"\n"))
    assert results[0] == results[1]
    assert len(results[0]) > 300


def test_a_separator_within_a_field(either_path):
    both = PIPED.replace("/a?", "/a|c?") + "|d"
    assert parsed(PIPES, both, fields="doi,referrer")[0] == ["/a|c\thttps://en.wikipedia.org/|d"]
    unclear = PIPES + "|%{User-Agent}i"
    found, warning = parsed(unclear, f"{PIPED}|a", f"{PIPED}|a|b", f"{PIPED}|a{PIPED}|a")
    assert len(found) == 1
    assert "1 a field holds the separator, so it can be read in two ways" in warning
    assert "1 two lines in one" in warning


def test_a_path_that_the_server_decoded_is_not_decoded_again(either_path):
    lines = [PIPED.replace("/a?", "/100%25?")] * 20
    assert parsed(PIPES, *lines, fields="doi")[0] == ["/100%25"] * 20


@pytest.mark.parametrize(
    ("format", "cause"),
    [
        ("%h %r %s", "has no date and time"),
        ("%h %t %s", "has no path"),
        ("%{%F %T}t %r %s", "has no zone"),
        ("%t %h%u %r %s", "nothing between %h and %u"),
        ("%t %r " * 1000, "over 4,096 characters"),
        ("#Fields: date time", "#Fields line with no path"),
    ],
)
def test_a_format_that_cannot_work(format, cause):
    assert cause in error("logpp-parse", "--log-format", format, status=2)


def test_what_a_format_lacks_is_said():
    found, warnings = parsed("%t %U", f"[{STAMP}] /a", fields="doi,verb,status")
    assert found == ["/a\tGET\t200"]
    assert "has no method" in warnings
    assert "has no status" in warnings


def test_the_setting_and_a_change_of_it(tmp_path):
    lines = [f"{PIPED}{n}\n".encode() for n in range(30)]
    april = [line.replace(b"Mar", b"Apr") for line in lines]
    put(tmp_path, "switched.log", [f"{COMBINED}\n".encode(), *lines, *april])
    put(tmp_path, "new.log", [line.replace(b"/a?", b"/n?") for line in lines])
    assert "--log-format" in update(tmp_path, status=1)
    assert events(tmp_path) == 1
    (tmp_path / "logpp.toml").write_text(f"log_format = ['{PIPES}', 'auto']\n")
    assert "logs/switched.log are read again only by --rebuild" in update(tmp_path)
    assert events(tmp_path) == 31
    assert update(tmp_path, "--rebuild=2024-03", "--rebuild=2024-04") == ""
    assert events(tmp_path) == 91
    run("logpp", "check", tmp_path)

    (tmp_path / "logpp.toml").write_text("log_format = 'combined'\n")
    assert "no longer reads 30 events" in update(tmp_path, "--rebuild=2024-03", status=1)
    assert events(tmp_path) == 91


def test_a_rebuild_without_the_format_that_a_few_lines_need(tmp_path):
    put(
        tmp_path,
        "a.log",
        [f"{COMBINED} {n}\n".encode() for n in range(99)] + [f"{PIPED}\n".encode()],
    )
    update(tmp_path, "--log-format", PIPES, "--log-format=auto")
    assert "no longer reads 1 event of" in update(tmp_path, "--rebuild=2024-03", status=1)
    assert events(tmp_path) == 100
    assert "1 event withdrawn" in update(tmp_path, "--rebuild=2024-03", "--force")
    assert events(tmp_path) == 99
    run("logpp", "check", tmp_path)


@pytest.mark.parametrize("in_march", [0, 20])
def test_a_new_zone_moves_events_only_if_both_months_are_rebuilt(tmp_path, in_march):
    times = ["03-31 23:30"] * 2 + ["03-15 12:00"] * in_march
    put(tmp_path, "a.log", [f"2024-{t}:00 GET /{n} 200\n".encode() for n, t in enumerate(times)])
    update(tmp_path, "--log-format=zone=UTC %{%F %T}t %m %U %s")
    moving = ["--log-format=zone=-0100 %{%F %T}t %m %U %s", "--rebuild=2024-03"]
    assert "add --rebuild 2024-04" in update(tmp_path, *moving, "--force", status=1)
    assert events(tmp_path) == 2 + in_march
    update(tmp_path, *moving, "--rebuild=2024-04")
    assert status(tmp_path)["months"]["2024-04"]["events"] == 2
    assert events(tmp_path) == 2 + in_march
    run("logpp", "check", tmp_path)


def test_lines_that_a_format_does_not_describe_are_rejected(either_path):
    found, warning = parsed(CASES[3][0], COMBINED, f"a.org {COMBINED}", f"#{COMBINED}")
    assert len(found) == 1
    assert "2 no known layout" in warning


def test_a_format_with_only_a_forwarded_address(either_path):
    layout = '--log-format="$http_x_forwarded_for" [$time_local] $request_uri'
    line = f'"203.0.113.9, 198.51.100.7, 10.0.0.2" [{STAMP}] /\n'
    found = run("logpp-parse", layout, "--fields=address", stdin=2 * line.encode()).stdout
    assert found == 2 * b"198.51.100.7\n"


def test_a_format_with_no_address():
    assert (
        "has no address" in parsed("$who [$time_local] $request_uri", f"192.0.2.1 [{STAMP}] /")[1]
    )
