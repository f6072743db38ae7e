"""logpp-parse on web logs in several formats, beside zcat."""

import json
import subprocess
import sys
from datetime import datetime
from functools import lru_cache
from shlex import quote

import workloads
from isal import igzip
from measure import BIN, WORK, measure, ratio, rounds, seconds, show

LINES = workloads.LINES // 5
PIPES = "%>s|%U%q|%a|%t|%m|%{Referer}i|%{User-Agent}i"


@lru_cache(1)
def clf(time):
    return f"{datetime.fromisoformat(time):%d/%b/%Y:%T} +0000"


def combined(time, address, path, referrer, agent):
    request = f'"GET {path} HTTP/1.1" 200 {len(path) * 97}'
    return f'{address} - - [{clf(time[:19])}] {request} "{referrer}" "{agent}"'


def nginx_json(time, address, path, referrer, agent):
    line = {"time_iso8601": f"{time[:19]}+00:00", "remote_addr": address, "remote_user": ""}
    line |= {"request": f"GET {path} HTTP/1.1", "status": "200", "body_bytes_sent": len(path) * 97}
    return json.dumps(line | {"http_referer": referrer, "http_user_agent": agent})


def caddy(time, address, path, referrer, agent):
    headers = {"User-Agent": [agent], "Accept": ["*/*"], "Referer": [referrer]}
    request = {"remote_ip": address, "client_ip": address, "proto": "HTTP/2.0", "method": "GET"}
    request |= {"host": "repo.example.org", "uri": path, "headers": headers}
    line = {"level": "info", "ts": datetime.fromisoformat(time).timestamp()}
    line |= {"logger": "http.log.access", "msg": "handled request", "request": request}
    line |= {"size": len(path) * 97, "status": 200, "resp_headers": {"Server": ["Caddy"]}}
    return json.dumps(line, separators=(",", ":"))


def w3c(time, address, path, referrer, agent):
    asked = f"GET {path} - 443 - {address} {agent.replace(' ', '+')} {referrer}"
    return f"{time[:10]} {time[11:19]} 192.0.2.200 {asked} 200 0 0 {len(path)}"


def haproxy(time, address, path, referrer, agent):
    start = (
        f"{address}:40100 [{clf(time[:19])[:20]}.120] web~ app/s1 0/0/1/9/10 200 {len(path) * 97}"
    )
    headers = f"{{{referrer.removeprefix('-')}|{agent}}}"
    return f'{start} - - ---- 3/3/0/0/0 0/0 {headers} "GET {path} HTTP/1.1"'


def cloudfront_json(time, address, path, referrer, agent):
    line = {"date": time[:10], "time": time[11:19], "x-edge-location": "FRA56-P1", "c-ip": address}
    line |= {"cs-method": "GET", "cs-uri-stem": path, "sc-status": "200", "cs(Referer)": referrer}
    return json.dumps(line | {"cs(User-Agent)": agent.replace(" ", "%20")}, separators=(",", ":"))


W3C_HEADER = (
    "#Fields: date time s-ip cs-method cs-uri-stem cs-uri-query s-port cs-username c-ip "
    "cs(User-Agent) cs(Referer) sc-status sc-substatus sc-win32-status time-taken\n"
)
# How a line is written, the options to read it, and the target.
STYLES = {
    "combined": (combined, "", 1),
    "vhost": (lambda *row: f"repo.example.org {combined(*row)}", "", 1),
    "syslog": (lambda *row: f"Mar  9 {row[0][11:19]} web1 nginx[71]: {combined(*row)}", "", 1),
    "log-format": (
        lambda t, address, path, *rest: "|".join(
            ["200", path, address, f"[{clf(t[:19])}]", "GET", *rest]
        ),
        f"--log-format {quote(PIPES)}",
        1,
    ),
    "nginx-json": (nginx_json, "", 2),
    "caddy": (caddy, "", 2),
    "docker": (lambda *row: json.dumps({"log": combined(*row) + "\n", "time": row[0]}), "", 2),
    "w3c": (w3c, "", 2),
    "haproxy": (haproxy, "--log-format 'zone=Atlantic/Reykjavik haproxy'", 2),
    "cloudfront-json": (cloudfront_json, "", 2),
}


def requests():
    """The made-up resolutions, as requests for paths."""
    logs = sorted((workloads.logs("agents", LINES) / "logs").iterdir())
    command = [BIN / "logpp-parse", "--fields", "time,address,doi,referrer,agent", *logs]
    odd = str.maketrans(dict.fromkeys(' "|\\%?', "_"))
    for event in subprocess.check_output(command, text=True).splitlines():
        time, address, doi, referrer, agent = event.split("\t")
        yield (
            time,
            address,
            f"/datasets/{doi.translate(odd)}",
            referrer.translate(odd) or "-",
            agent or "-",
        )


if __name__ == "__main__":
    home, expected = WORK / f"web-{LINES}", None
    home.mkdir(parents=True, exist_ok=True)
    print(f"\n{LINES:,} lines of a web log")
    for name, (spelled, options, at_most) in STYLES.items():
        if not (path := home / f"{name}.gz").exists():
            print(f"writing {path}", file=sys.stderr)
            with igzip.open(home / "draft", "wt") as log:
                log.write(W3C_HEADER * (name == "w3c"))
                log.writelines(spelled(*row) + "\n" for row in requests())
            (home / "draft").rename(path)
        parse = f"logpp-parse --strict {options} {path.name}"
        measure(f"{parse} >events", home)
        events = (home / "events").read_bytes()
        assert events.count(b"\n") >= LINES - 9
        assert events == (expected := expected or events)  # A wrong result is no benchmark.
        costs = rounds(
            {"zcat": f"zcat {path.name} >/dev/null", "parse": f"{parse} >/dev/null"}, home
        )
        note = f"{seconds(costs, 'parse'):.2f} s"
        show(f"logpp-parse, {name}", ratio(costs, "parse", "zcat"), "x zcat", at_most, note)
