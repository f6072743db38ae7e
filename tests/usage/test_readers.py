"""Who counts as a reader with no option given: monitors, proxies and Dataverse's exports."""

import random
from collections import Counter
from datetime import datetime, timedelta

import pytest
from sample_mdc import FIREFOX, line
from support import run
from sushi_reports import figures, report_of

pytestmark = pytest.mark.usefixtures("either_path")
HEADER = "time\tdoi\tstatus\taddress\tagent\tsession_cookie\n"
HOUR = 3600


def asking(seconds, address="192.0.2.1", agent=FIREFOX, doi="10.1/a", cookie="-"):
    times = (datetime(2025, 3, 1) + timedelta(seconds=second) for second in seconds)
    return [
        f"{time:%FT%T}.000Z\t{doi}\t1\t{address}\t{agent}\t{cookie.format(n)}\n"
        for n, time in enumerate(times)
    ]


def flags(events, *options):
    done = run("logpp-screen", "--flag", *options, stdin="".join([HEADER, *events]).encode())
    return Counter(row.rpartition("\t")[2] for row in done.stdout.decode().splitlines()[1:])


DAY = range(0, 24 * HOUR, 600)
CASES = {
    "a day": (asking(DAY), {"monitor": 144}),
    "a local day": (asking(range(15 * HOUR, 39 * HOUR, 60)), {"monitor": 1440}),
    "every two hours": (asking(range(0, 24 * HOUR, 2 * HOUR)), {"monitor": 12}),
    "every ten seconds": (asking(range(0, 24 * HOUR, 10)), {"monitor": 8640}),
    "a tool": (asking(DAY, agent="curl/8"), {"monitor": 144}),
    "a new session each time": (asking(DAY, cookie="s{}"), {"monitor": 144}),
    "a night's pause": (
        asking(s for s in range(0, 96 * HOUR, 600) if s % 86400 >= 7200),
        {"counted": 528},
    ),
    "a class": (asking(range(10 * HOUR, 11 * HOUR, 60)), {"counted": 60}),
    "our own proxy": (asking(DAY, "127.0.0.1") + asking(DAY, "::1"), {"counted": 288}),
    "its other requests": (
        asking([*DAY, 72 * HOUR]) + asking([HOUR], doi="10.1/b") + asking([HOUR], "192.0.2.2"),
        {"monitor": 144, "counted": 3},
    ),
}


@pytest.mark.parametrize("case", CASES)
@pytest.mark.parametrize("options", [(), ("--floods", "--flood-limit=9999")], ids=["", "floods"])
def test_what_is_a_monitor(case, options):
    events, expected = CASES[case]
    assert flags(random.Random(1).sample(events, len(events)), *options) == expected


def test_a_listed_proxy_is_no_monitor(tmp_path):
    (tmp_path / "ours").write_text("192.0.2.0/24")
    assert flags(asking(DAY), "--proxies", tmp_path / "ours") == {"counted": 144}


def test_events_that_flow_cannot_wait_for_the_verdict():
    assert flags(asking(range(0, 48 * HOUR, 600)), "--window=0") == {"counted": 144, "monitor": 144}


def test_a_long_dead_browser_needs_no_option():
    old = asking(
        [0], agent="Mozilla/5.0 (Macintosh; U; PPC Mac OS X) AppleWebKit/418.8 Safari/419.3"
    )
    assert flags(old) == {"outdated": 1}
    assert flags(old, "--outdated-years=30") == {"counted": 1}


@pytest.mark.parametrize(
    ("peer", "forwarded", "visitor", "trusted"),
    [
        ("127.0.0.1", "198.51.100.7", "198.51.100.7", "198.51.100.7"),
        ("10.0.0.1", "192.0.2.66, 198.51.100.7:4711, 10.0.0.2", "198.51.100.7", "192.0.2.66"),
        ("::1", "10.1.1.9, 10.1.1.7", "10.1.1.7", "10.1.1.9"),
        ("::1", "192.0.2.66,2001:db8::7", "2001:db8::7", "192.0.2.66"),
        ("10.0.0.1", "192.168.0.7", "192.168.0.7", "192.168.0.7"),
        ("10.0.0.1", "192.0.2.66, unknown", "10.0.0.1", "192.0.2.66"),
        ("203.0.113.5", "192.0.2.66", "203.0.113.5", "192.0.2.66"),
    ],
)
def test_the_visitor_behind_our_own_proxy(peer, forwarded, visitor, trusted, tmp_path):
    request = '[09/Mar/2025:10:00:00 +0000] "GET /a HTTP/1.1" 200 5 "-"'
    log = f'{peer} - - {request} "{FIREFOX}" "{forwarded}"\n'.encode() * 30
    (tmp_path / "robots").write_text(visitor)

    def parsed(*options):
        return set(run("logpp-parse", *options, stdin=log).stdout.decode().split())

    assert parsed("--fields=address") == {visitor}
    assert parsed("--fields=address", "--trust-forwarded") == {trusted}
    assert parsed("--fields=client", "--robots", tmp_path / "robots") == {"robot"}


def test_dataverses_exports_are_for_machines():
    export = "/api/v1/datasets/export?exporter=ddi&persistentId=doi:10.5072/FK2/S0"
    found = figures(report_of(text=line(0, 0) + line(99, 0, request_url=export)))
    assert sorted(key[1] for key in found if "total" in key[2]) == ["machine", "regular"]
