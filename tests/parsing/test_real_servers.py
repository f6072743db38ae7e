"""nginx, Apache and HAProxy log the same requests in several ways, and the events equal them."""

import os
import re
import socket
from base64 import b64encode
from contextlib import closing
from datetime import UTC, datetime
from http.client import HTTPConnection

import pytest
from servers import free_port, installed, running
from support import run, wait_until

pytestmark = pytest.mark.servers

FIELDS = "time,verb,doi,query,status,address,host,referrer,agent"
# The verb, the target, the path that it means, the referrer and the agent.
SENT = [
    ("GET", "/data", "/data", "https://en.wikipedia.org/wiki/A?b=c", "Mozilla/5.0 (X11; Linux)"),
    ("HEAD", "/data?x=1&y=%20", "/data", "", 'a "quoted" \\ agent'),
    ("POST", "/data", None, "", "curl/8.5.0"),
    ("GET", "/10.1000/a%20b%2525%3C;2-X", "/10.1000/a b%25<;2-X", "", "Bücher/1.0"),
    ("GET", "/a|b?c|d", "/a|b", "", ""),
    ("GET", "/gone;jsessionid=1F?q", "/gone", "android-app://com.example/", "okhttp/4"),
    ("GET", "http://repo.example.org/data", "/data", "", "[09/Mar/2024:10:00:00 +0000] x"),
] * 10
NGINX = {
    "auto-vhost": """'$host:$server_port $remote_addr:$remote_port - $remote_user [$time_iso8601] '
        '"$request" $status $body_bytes_sent "$http_referer" "$http_user_agent" '
        '"$http_x_forwarded_for" rt=$request_time'""",
    "auto-json": """escape=json '{"msec":$msec,"remote_addr":"$remote_addr","host":"$host",'
        '"request":"$request","status":$status,"http_referer":"$http_referer",'
        '"http_user_agent":"$http_user_agent"}'""",
    "auto-json-unescaped": """'{"time_local":"$time_local","ip":"$remote_addr","host":"$host",'
        '"method":"$request_method","uri":"$request_uri","status":"$status",'
        '"referer":"$http_referer","agent":"$http_user_agent"}'""",
    "pipes": "'$http_user_agent|$status|$request_uri|$remote_addr|[$time_local]|$request_method|"
    "$host|$http_referer'",
    "tabs": r"'$msec\t$remote_addr\t$request_method\t$scheme://$host$uri$is_args$args\t$status\t"
    r"$upstream_addr\t$http_referer\t$http_user_agent'",
    "own-json": """escape=json '{"t":"$time_iso8601","c":"$remote_addr","h":"$host",'
        '"q":"$request","s":$status,"r":"$http_referer","a":"$http_user_agent"}'""",
}
APACHE = {
    "auto-vhost": r'"%V %h %l %u %t \"%r\" %>s %b \"%{Referer}i\" \"%{User-Agent}i\" %D"',
    "auto-list": r'"%v:%p %a, 10.0.0.1 %l %u [%{%FT%T%z}t]  \"%r\" %>s %O \"%{Referer}i\" '
    r'\"%{User-Agent}i\""',
    "pipes": '"%{User-Agent}i|%>s|%U%q|%a|%t|%m|%V|%{Referer}i"',
    "tabs": r'"%{%d/%b/%Y %T}t.%{msec_frac}t %{%z}t\t%a\t%{Host}i\t%r\t%s\t%T%X\t%{Referer}i\t'
    r'%{User-Agent}i"',
    "epoch": r'"%{usec}t %h %u %V %m \"%U\" \"%q\" %H %>s \"%{Referer}i\" \"%{User-agent}i\""',
}


def nginx(home, port):
    directives = {name: f"log_format {name} {text};" for name, text in NGINX.items()}
    logs = "".join(f"{line} access_log {name}.log {name};\n" for name, line in directives.items())
    temporary = "".join(f"{n}_temp_path t;" for n in "client_body proxy fastcgi uwsgi scgi".split())  # noqa: SIM905
    (home / "conf").write_text(
        f"""daemon off; master_process off; pid pid; events {{}}
        http {{ {temporary} {logs} server {{ listen 127.0.0.1:{port}; root .; }} }}"""
    )
    return [installed("nginx/usr/sbin/nginx"), "-e", "stderr", "-p", home, "-c", "conf"], directives


def apache(home, port):
    directives = {name: f"LogFormat {text} {name}" for name, text in APACHE.items()}
    logs = "".join(f"{line}\nCustomLog {name}.log {name}\n" for name, line in directives.items())
    modules = "".join(
        f"LoadModule {name}_module /usr/lib/apache2/modules/mod_{name}.so\n"
        for name in ("mpm_prefork", "authz_core")
    )
    (home / "conf").write_text(
        f"""{modules}{logs}ServerName repo.example.org\nListen 127.0.0.1:{port}\nPidFile pid
        ErrorLog errors\nDocumentRoot {home}\n{"User nobody" * (os.geteuid() == 0)}\n"""
    )
    return ["/usr/sbin/apache2", "-X", "-d", home, "-f", "conf"], directives


def is_listening(port):
    with socket.socket() as probe:
        return not probe.connect_ex(("127.0.0.1", port))


def send(port, verb, target, path, referrer, agent):
    headers = {
        "Host": "Repo.example.org",
        "Referer": referrer,
        "User-Agent": agent.encode(),
        "X-Forwarded-For": "203.0.113.9",
        "Authorization": b"Basic " + b64encode(b"Ann Lee:secret"),
    }
    with closing(HTTPConnection("127.0.0.1", port, timeout=30)) as connection:
        connection.request(verb, target, headers={k: v for k, v in headers.items() if v})
        status = connection.getresponse().status
    query = target.partition("?")[2]
    return [verb, path, query, str(status), "127.0.0.1", "repo.example.org", referrer, agent]


def send_all(port, lines_logged):
    """A server logs after it has answered, so a request waits for the line of the one before."""
    answered = []
    for request in SENT:
        answered.append(send(port, *request))
        wait_until(lambda: lines_logged() >= len(answered))
    return answered


@pytest.mark.parametrize("server", [nginx, apache])
def test_the_events_are_the_requests(server, tmp_path):
    (tmp_path / "data").write_text("some data")
    command, directives = server(tmp_path, port := free_port())

    def lines_logged():
        return min((tmp_path / f"{name}.log").read_bytes().count(b"\n") for name in directives)

    start = f"{datetime.now(UTC):%FT%T}"
    with running(command, tmp_path / "output", lambda: is_listening(port), env={"TZ": "XYZ-5:30"}):
        answered = send_all(port, lines_logged)
    end = f"{datetime.now(UTC):%FT%T}.999Z"
    for name, directive in directives.items():
        # The peer is loopback, so a logged X-Forwarded-For names the client.
        client = "203.0.113.9" if "forwarded" in directive else "127.0.0.1"
        expected = [[*row[:4], client, *row[5:]] for row in answered if row[1]]
        for options in [["--log-format", directive], *([[]] if name.startswith("auto") else [])]:
            for path in "01":
                how = {"cwd": tmp_path, "env": {"LOGPP_PURE": path}}
                done = run("logpp-parse", "--fields", FIELDS, *options, f"{name}.log", **how)
                events = [event.split("\t") for event in done.stdout.decode().splitlines()]
                assert [event[1:] for event in events] == expected, name
                assert all(start <= event[0] <= end for event in events)
                assert not done.stderr


@pytest.mark.parametrize(
    ("option", "output", "headers"),
    [
        ("httplog", "rfc3164", ["Host", "Referer", "Accept-Encoding", "User-Agent"]),
        ("httpslog", "rfc5424", ["User-Agent", "X-Forwarded-For", "Referer"]),
        ("httplog\n option logasap", "raw", []),
    ],
)
def test_haproxys_events_are_the_requests(option, output, headers, tmp_path):
    captures = "".join(f" capture request header {name} len 200\n" for name in headers)
    (tmp_path / "conf").write_text(
        f"""defaults\n mode http\n timeout client 30s
        frontend web\n bind 127.0.0.1:{(port := free_port())}\n log stdout format {output} local0
         option {option}\n option dontlognull\n{captures}
         {"capture response header Server len 20" * bool(headers)}
         http-request return status 404 if {{ path_beg /gone }}
         http-request return status 200\n"""
    )
    home = installed("haproxy")
    command = [home / "usr/sbin/haproxy", "-db", "-f", tmp_path / "conf"]
    libraries = ":".join(map(str, home.glob("usr/lib/*-linux-*")))
    env, log = {"TZ": "Australia/Adelaide", "LD_LIBRARY_PATH": libraries}, tmp_path / "log"
    start = f"{datetime.now(UTC):%FT%T}"
    with running(command, log, lambda: is_listening(port), env=env):
        answered = send_all(port, lambda: log.read_bytes().count(b" HTTP/1.1"))
    end = f"{datetime.now(UTC):%FT%T}.999Z"
    # A captured header has no name, so an agent is known only by a start such as `okhttp/4`.
    expected = [
        [
            *row[:5],
            row[6] * bool(headers),
            row[7] * bool(headers and re.match(r"[A-Za-z]+/", row[7])),
        ]
        for row in answered
        if row[1]
    ]
    options = [
        "--fields",
        FIELDS.replace("host,", ""),
        "--log-format=zone=Australia/Adelaide haproxy",
    ]
    for path in "01":
        done = run("logpp-parse", *options, log, env={"LOGPP_PURE": path})
        events = [event.split("\t") for event in done.stdout.decode().splitlines()]
        assert [event[1:] for event in events] == expected
        assert all(start <= event[0] <= end for event in events)
        assert not done.stderr
