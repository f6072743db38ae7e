"""Downloads that COUNTER's statuses lose, and requests that are no downloads."""

import json
from datetime import datetime, timedelta
from pathlib import Path

import pytest
from sample_mdc import FIREFOX
from support import error, run, slow

from logpp_filters import screen

HEADER = "time\tdoi\tstatus\taddress\tagent\tverb\turl\n"
VIDEO = "/ds/10.5072/aa/files/talk.mp4"
SUSHI = ["--month=2025-03", "--platform=Example", "--covered=2025-03-01..2025-03-31", "--csv"]
SUSHI += [
    "--investigation=^/ds/",
    "--request=/files/|/datafile/",
    r"--identifier=(10\.5072/[^/?]+)",
]


def event(seconds, status, url=VIDEO, agent=FIREFOX, verb="GET", address="192.0.2.1"):
    time = (datetime(2025, 3, 11) + timedelta(seconds=seconds)).isoformat(timespec="milliseconds")
    return f"{time}Z\t{url.partition('?')[0]}\t{status}\t{address}\t{agent}\t{verb}\t{url}\n"


def flags(events, *options):
    done = run("logpp-screen", "--flag", *options, stdin="".join([HEADER, *events]).encode())
    lines = done.stdout.decode().splitlines()[1:]
    return [line.rpartition("\t")[2] for line in lines], done.stderr.decode()


@pytest.mark.parametrize(
    ("requests", "downloads"),
    [
        ([(n, 206) for n in range(20)], 1),
        ([(0, 200), *((600 * n, 206) for n in range(1, 20))], 1),
        ([(86000, 206), (86000 + 3600, 206)], 1),
        ([(0, 206), (3601, 206)], 2),
        ([(0, 206), (31, 200), (62, 200)], 3),
        ([(0, 303), (5, 303), (100, 303), (200, 302)], 2),
    ],
)
def test_a_chain_of_ranges_is_one_download(requests, downloads, either_path):
    found, _ = flags([event(*own) for own in requests], "--also-status", "206,303")
    assert found.count("counted") == downloads


def test_each_user_and_file_has_its_own_chain():
    events = [event(0, 206), event(1, 206, f"{VIDEO}.2"), event(2, 206, address="192.0.2.2")]
    assert flags(events, "--also-status=206") == (["counted"] * 3, "")


@pytest.mark.parametrize(
    ("query", "downloads"),
    [
        ("sig={}", 1),
        ("st={0}&se={0}&sp=r&sig={0}", 1),
        ("X-Amz-Date={0}&id=7&X-Amz-Signature={0}", 1),
        ("id={0}&Expires={0}", 5),
        ("design={}", 5),
        ("{}", 5),
    ],
)
@pytest.mark.parametrize("pure", ["0", "1"])
def test_a_new_signature_makes_no_new_file(query, downloads, pure, monkeypatch):
    monkeypatch.setenv("LOGPP_PURE", pure)
    ranges = (event(60 * n, 206 if n else 200, f"{VIDEO}?{query.format(n)}") for n in range(5))
    kept = b"".join(screen(["".join([HEADER, *ranges]).encode()], also_status=[206]))
    assert kept.count(b"\n") - 1 == downloads


def test_chains_among_thousands_of_other_clicks():
    events = [event(n, 206, f"/{n % 3000 if n % 2 else -n}") for n in range(24_000)]
    assert flags(events, "--also-status=206")[0].count("counted") == 12_000 + 1500


def test_the_flags_show_what_the_option_would_add(either_path):
    lost = [event(0, 206), event(1, 206), event(2, 303, "/other"), event(31 * 86400, 302)]
    others = [event(3, 206, agent="bingbot"), event(4, 302, verb="HEAD"), event(5, 404)]
    others += [event(6, 301, "/a.css"), event(7, 302, "10.1/a"), event(8, 206, "/x?thumb")]
    found, warning = flags(lost + others, "--skip=thumb")
    assert found == ["range", "range", "redirect", *["failed"] * 6, "redirect"]
    found, warning = flags(lost + others, "--skip=thumb", "--also-status=206,301,302,303")
    assert (found.count("counted"), warning) == (4, "")


def test_skipping_by_path_and_query(either_path, tmp_path):
    urls = ["/file/5", "/file/5?imageThumb=400", "/small%20image/5", "/file/5?format=original"]
    options = ["--skip", "imageThumb=", "--skip", "^/small image/", "--summary", tmp_path / "s"]
    found, _ = flags([event(n, 200, url) for n, url in enumerate(urls)], *options)
    assert found == ["counted", "skipped", "skipped", "counted"]
    summary = json.loads((tmp_path / "s").read_text())
    assert [summary[key] for key in ("failed", "skipped", "double_clicks")] == [2, 2, 0]


@pytest.mark.parametrize(
    ("option", "cause"),
    [
        ("--also-status=404", "statuses from 200 to 399"),
        ("--also-status=206;302", "statuses from 200 to 399"),
        ("--also-status=", "statuses from 200 to 399"),
        ("--skip=(", "is not a regular expression"),
        ("--skip=thumb|", "would match every request"),
        ("--month=March", "is not a month"),
    ],
)
def test_wrong_usage(option, cause):
    assert cause in error("logpp-screen", option, status=2)


def test_skipping_needs_urls():
    header = HEADER.replace("\turl", "").encode()
    assert "no column 'url'" in error("logpp-screen", "--skip=thumb", stdin=header)


@pytest.mark.parametrize(
    ("log", "option", "without", "warning"),
    [
        ("range-only", "--also-status=206", 0, "--also-status 206"),
        ("redirect-download", "--also-status=303", 0, "--also-status 303"),
        ("query-pattern", "--skip=imageThumb=", 2, ""),
    ],
)
def test_a_report_has_the_one_download(log, option, without, warning):
    def requests(*more):
        done = run("logpp", "sushi", *SUSHI, *more, Path(__file__).parent / f"cases/{log}.log")
        rows = done.stdout.decode().splitlines()[1:]
        return sum(int(row.split(",")[8]) for row in rows), done.stderr.decode()

    found, message = requests()
    assert (found, warning in message, bool(message)) == (without, True, bool(warning))
    assert requests(option) == (1, "")


def test_a_report_warns_only_of_its_own_paths_and_month():
    line = '192.0.2.1 - - [11/{}/2025:10:00:00 +0000] "GET {} HTTP/1.1" 302 5 "-" "curl/8"\n'
    text = line.format("Mar", VIDEO) + line.format("Mar", "/login") + line.format("Apr", VIDEO)
    assert b"for 1 dataset " in run("logpp", "sushi", *SUSHI, stdin=text.encode()).stderr


@pytest.mark.parametrize(
    ("pattern", "status"),
    [(r"^/(a|b)/(\d+)", 1), slow(r"^/a/(\d+)|^/b/(\d+)", 0), slow(r"/(\d(\d))", 0)],
)
def test_an_identifier_with_two_groups_is_refused(pattern, status):
    line = '192.0.2.1 - - [11/Mar/2025:10:00:00 +0000] "GET {} HTTP/1.1" 200 5 "-" "curl/8"\n'
    text = "".join(map(line.format, ["/a/12", "/b/13"])).encode()
    patterns = ["--request=/", f"--identifier={pattern}"]
    said = run("logpp", "sushi", *SUSHI[:4], *patterns, stdin=text, status=status).stderr
    assert said.count(b"has several groups") == len(said.splitlines()) == status
