"""The paths of common software, and reports that are whole or say so."""

import csv
import gzip
import json
import random
import shutil
from datetime import datetime, timedelta

import pytest
from report_servers import TOKEN, MockHub, refusal
from sample_mdc import FIREFOX, line
from support import error, run

from logpp_filters.usage import software
from logpp_filters.usage.sushi import parts

MARCH = ["--month=2024-03", "--platform=E"]
WHOLE = [*MARCH, "--covered=2024-03"]
RECORDS = [*WHOLE, "--software=invenio"]
UUID = "9e1b6a52-0c3d-4f7e-8a21-5d4c3b2a1f0e"


def web(number, path="/records/7", status=200, agent=FIREFOX, month=3):
    time = datetime(2024, month, 9) + timedelta(minutes=number)
    rest = f' "-" "{agent}"' if agent else ""
    start = f"192.0.2.{number % 250} - - [{time:%d/%b/%Y:%T} +0000]"
    return f'{start} "GET {path} HTTP/1.1" {status} 5{rest}\n'


def sushi(lines, *options, **how):
    return run("logpp", "sushi", *options, stdin="".join(lines).encode(), **how)


def table(done):
    return list(csv.DictReader(done.stdout.decode().splitlines()))


def usage(done):
    names = ("dataset", "total-dataset-investigations", "total-dataset-requests")
    return [tuple(row[name] for name in names) for row in table(done)]


@pytest.mark.parametrize("name", software.names())
def test_the_samples_of_each_software(name, tmp_path, either_path):
    samples, truth = software.software_named(name).samples, {}
    for use in ("views", "downloads"):
        for item in samples[use].values():
            views, downloads = truth.get(item, (0, 0))
            truth[item] = views + 1, downloads + (use == "downloads")
    (tmp_path / "items.csv").write_text("\n".join(["identifier", *truth]))
    paths = [path for use in ("views", "downloads", "others") for path in samples[use]]
    options = [*WHOLE, "--software", name, "--csv", "--datasets", tmp_path / "items.csv"]
    done = sushi(map(web, range(99), paths), *options)
    assert {item: (int(v), int(d)) for item, v, d in usage(done)} == truth
    assert done.stderr == b""


def test_dspace_leaves_out_a_collection_that_the_log_shows_to_be_one(either_path):
    pages = ["2", "2/discover?filter=x", "3/browse?type=author", "3", "7", "8", "8/browse"]
    paths = [*(f"/xmlui/handle/1234/{page}" for page in pages), "/bitstream/1234/8/1/a.pdf"]
    done = sushi(map(web, range(9), paths), *WHOLE, "--software=dspace", "--csv")
    assert usage(done) == [("1234/7", "1", "0"), ("1234/8", "2", "1")]


@pytest.mark.parametrize(
    ("network", "hosts", "is_hidden"), [("10.0.0", 1, 1), ("10.0.0", 60, 0), ("192.0.2", 60, 0)]
)
def test_a_report_says_that_a_proxy_hid_its_readers(network, hosts, is_hidden):
    lines = [web(n % hosts, f"/records/{n}", agent=f"{FIREFOX}.{n}") for n in range(60)]
    done = sushi([web(0), *(own.replace("192.0.2", network) for own in lines)], *RECORDS, "--csv")
    notes = {row["partial"][:40] for row in table(done)}
    assert notes == {"98% of the requests came through a proxy" * is_hidden}


def test_dspace_counts_only_what_is_listed(tmp_path):
    paths = ["/handle/1234/7", "/handle/1234/2", f"/server/api/core/bitstreams/{UUID}/content"]
    lines = list(map(web, range(9), [*paths, paths[2].replace("9e", "00")]))
    options = [*WHOLE, "--software=dspace", "--csv"]
    assert "list each file's UUID" in error("logpp", "sushi", *options, stdin=lines[2].encode())
    (tmp_path / "items.csv").write_text(f"identifier,doi\n1234/7,\n{UUID},hdl:1234/7\n")
    done = sushi(lines, *options, "--datasets", tmp_path / "items.csv")
    assert [counts for _, *counts in usage(done)] == [["2", "1"]]
    assert b"2 events whose item or file is not in --datasets" in done.stderr


@pytest.mark.parametrize("pattern", ["format=pdf", r"\?.*pdf", "[?&]format"])
def test_a_pattern_that_asks_for_the_query_sees_it(pattern, either_path):
    lines = map(
        web, range(9), ["/records/7?lang=en", "/records/7?format=pdf", "/records/7/files/a"]
    )
    assert usage(sushi(lines, *RECORDS, "--request", pattern, "--csv")) == [("7", "2", "1")]


@pytest.mark.parametrize(
    ("lost", "note"),
    [
        (web(0, agent=None), "50% of the requests for items have no agent"),
        ("10.0.0.1 " + web(0), "50% of the logs' lines could not be read"),
    ],
)
def test_a_report_says_what_it_lost(lost, note, either_path):
    good = list(map(web, range(20)))
    (found,) = json.loads(sushi(good + [lost] * 20, *RECORDS).stdout)["report-header"]["exceptions"]
    assert (found["code"], found["data"][: len(note)]) == (3040, note)
    assert note in table(sushi(good + [lost] * 20, *RECORDS, "--csv"))[0]["partial"]
    done = sushi(good + [lost] * 21, *RECORDS, status=1)
    assert (done.stdout, b"so there is no report" in done.stderr) == (b"", True)


def test_what_is_no_loss(tmp_path):
    probes = [web(n, "/login", agent=None) for n in range(99)]
    earlier = [web(n, agent=None, month=2) for n in range(99)]
    assert sushi([*earlier, *probes, web(0)], *RECORDS, "--csv").stderr == b""
    (tmp_path / "robots").write_text("^$\n")
    done = sushi(
        [web(0), *[web(1, agent=None)] * 9], *RECORDS, "--csv", "--robots", tmp_path / "robots"
    )
    assert (done.stderr, table(done)[0]["filters"]) == (b"", "software: invenio; robots: robots")


def test_each_month_of_a_range_is_judged_alone():
    lines = [web(n, month=month) for month in (2, 3) for n in range(90)]
    lines += [web(n, agent=None) for n in range(12)]
    done = sushi(lines, *RECORDS, "--csv", "--month=2024-02..2024-03", "--covered=2024-02")
    assert [bool(row["partial"]) for row in table(done)] == [False, True]


@pytest.mark.parametrize(
    ("statuses", "advice"),
    [([206, 206], "206"), ([303], "303"), ([200, 206], ""), ([302, 200], ""), ([301], "")],
)
def test_only_a_download_that_is_really_lost_gets_a_warning(statuses, advice, either_path):
    lines = [web(70 * n, f"/records/7/files/{own}", own) for n, own in enumerate(statuses)]
    lines += [web(0), web(1, "/records/8/files/a", 206, "Googlebot/2.1"), web(2, "/records/9", 302)]
    said = sushi(lines, *RECORDS, "--csv").stderr.decode()
    assert ("for 1 dataset whose" in said, bool(said)) == (bool(advice), bool(advice))
    assert (f"--also-status {advice} counts them" in said) == bool(advice)


@pytest.mark.parametrize("offsets", [("+0900", "+0900"), ("+0530", "+0530"), ("+0100", "+0200")])
def test_make_data_count_logs_give_their_zone(offsets, tmp_path):
    """In Paris, the clocks went forward in the night of 31 March 2024."""
    times = [f"2024-03-01T00:10:00{offsets[0]}", f"2024-03-31T00:10:00{offsets[0]}"]
    times += [f"2024-03-31T23:50:00{offsets[1]}", f"2024-04-01T00:10:00{offsets[1]}"]
    for time in times:
        with open(tmp_path / f"counter_{time[:10]}.log", "a") as log:
            log.write(line(event_time=time))
    logs = sorted(tmp_path.iterdir())
    archive = shutil.make_archive(f"{tmp_path}-all", "gztar", tmp_path)
    for lines, files in (([], logs), ([], [archive]), ([log.read_text() for log in logs], [])):
        assert usage(sushi(lines, *WHOLE, "--csv", *files))[0][1] == "3"


def test_a_quiet_month_hides_no_gap_of_a_busy_one():
    quiet = [web(-1440 * day, month=3) for day in range(9, 60)]
    busy = [web(60 * hour) for hour in range(-8 * 24, 23 * 24) if not 24 <= hour < 6 * 24]
    done = sushi(quiet + busy, *MARCH, "--software=invenio", "--csv")
    assert table(done)[0]["partial"] == "the logs have nothing for 2024-03-10 to 2024-03-14"


def test_a_rejected_line_is_of_its_own_month():
    february = [web(n, month=2) if n % 10 == 0 else "10.0.0.1 " + web(n) for n in range(90)]
    lines = [*february, *map(web, range(90))]
    assert table(sushi(lines, *RECORDS, "--csv"))[0]["partial"] == ""
    assert b"2024-02: 90% of" in sushi(lines, *RECORDS, "--month=2024-02", status=1).stderr


def test_a_month_with_missing_days_is_not_delivered(tmp_path):
    (tmp_path / "counter.log").touch()
    (tmp_path / "counter_2024-03-30.log").write_text(line(event_time="2024-03-30T10:00:00Z"))
    with MockHub() as hub:
        options = [*MARCH, "--upload", hub.url, "--dataverse=r", *tmp_path.iterdir()]
        how = {"cwd": tmp_path, "env": {"DATACITE_TOKEN": TOKEN}}
        assert b"as there is no log for" in sushi([], *options, status=1, **how).stderr
        assert (hub.requests, list(tmp_path.glob("r.*"))) == ([], [])
        sushi([], *options, "--covered=2024-03", **how)
        assert (len(hub.datasets()), len(list(tmp_path.glob("r.*")))) == (1, 1)


@pytest.mark.parametrize("request_number", [1, 2])
@pytest.mark.parametrize(
    ("answer", "advice"),
    [
        (refusal(409, "Duplicate entry"), "give your own with --created-by"),
        (refusal(500, "[UsageReports] cannot find gzip for a report-subset"), "DataCite's support"),
    ],
)
def test_what_another_upload_cannot_mend(answer, advice, request_number):
    with MockHub() as hub:
        hub.instead[request_number] = answer
        done = sushi([line()], *WHOLE, "--upload", hub.url, status=1, env={"DATACITE_TOKEN": TOKEN})
    assert (advice in done.stderr.decode(), len(hub.requests)) == (True, request_number)
    assert b"upload the month again" not in done.stderr


@pytest.mark.slow
def test_a_part_stays_under_the_hubs_limit():
    rng = random.Random(1)
    entries = [
        b'{"dataset-title":"%s"}' % rng.randbytes(1000).hex().encode() for _ in range(20_000)
    ]
    made = [
        b"".join(parts.hub_part({"exceptions": []}, part))
        for part in parts.in_parts(iter(entries), parts.MOST_DATASETS)
    ]
    assert max(map(len, made)) < 16 << 20 < sum(map(len, made))
    found = [own for part in made for own in json.loads(gzip.decompress(part))["report-datasets"]]
    assert found == list(map(json.loads, entries))
