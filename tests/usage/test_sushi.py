"""The report's shape, its files, and the ways of asking for it."""

import csv
import gzip
import json
import os
from collections import Counter
from datetime import UTC, datetime

import pytest
from sample_mdc import FIREFOX, HEADER, line, lines, write_mdc
from support import error, run, shared, shell, slow
from sushi_reports import (
    MARCH,
    METRICS,
    PATHS,
    WHOLE,
    country_database,
    exceptions,
    figures,
    report_of,
    schema_faults,
    sushi,
    totals,
)

import logpp_filters as logpp
from logpp_filters.usage.sushi.catalog import read_catalog
from logpp_filters.usage.sushi.dates import read_date

FIELDS = "time,doi,status,address,agent,url,user,session_cookie,title,publisher,publisher_id"
BARE = dict.fromkeys(["title", "publisher", "publisher_id", "authors", "target_url"], "-")
BARE |= {"publication_date": "????", "publication_year": ""}
CONFIG = r"""
log_name_pattern: mdc/counter_(yyyy-mm-dd).log
path_types:
  investigations:
    - ^.*/dataset.xhtml\S*$
  requests:
    - ^.*/api/access/datafile\S+$
robots_url: http://127.0.0.1:9/robots.txt
year_month: 2024-03
output_file: report
output_format: json
platform: Example
hub_api_token: s3cret
upload_to_hub: True
max_ids_per_report_file: 100
"""


def validate(report):
    shared("real/sushi")
    assert schema_faults(report) == []


def resolutions(*options):
    text = "".join(
        f'192.0.2.1 HTTP:HDL "2024-03-09 10:{minute:02}:00.000Z" 1 {status} 5ms 10.5555/A "" "" '
        f'"{agent}"\n'
        for minute, status, agent in [
            (0, 1, FIREFOX),
            (1, 1, FIREFOX),
            (2, 100, FIREFOX),
            (3, 1, "curl/8"),
        ]
    )
    return run("logpp", "sushi", *MARCH, "--resolutions", *options, stdin=text.encode()).stdout


def test_a_whole_report(tmp_path):
    done = sushi(*WHOLE, "--geoip", country_database(tmp_path / "db"), text=line(0, file=1))
    report, period = json.loads(done.stdout), {"begin-date": "2024-03-01", "end-date": "2024-03-31"}
    assert not done.stderr
    assert datetime.fromisoformat(report["report-header"].pop("created"))
    assert report["report-header"] == {
        "report-name": "dataset report",
        "report-id": "DSR",
        "release": "rd1",
        "created-by": "Example",
        "reporting-period": period,
        **{key: [] for key in ("report-filters", "report-attributes", "exceptions")},
    }
    instance = {"access-method": "regular", "count": 1, "country-counts": {"se": 1}}
    assert report["report-datasets"] == [
        {
            "dataset-title": "Survey 1",
            "dataset-id": [{"type": "doi", "value": "10.5072/FK2/S1"}],
            "dataset-contributors": [
                {"type": "name", "value": name} for name in ("Survey Team", "Field Station")
            ],
            "dataset-dates": [{"type": "pub-date", "value": "2021-06-01"}],
            "platform": "Example",
            "publisher": "Example Archive",
            "publisher-id": [{"type": "grid", "value": "grid.000000.0"}],
            "data-type": "dataset",
            "yop": "2021",
            "uri": "https://doi.org/10.5072/FK2/S1",
            "performance": [
                {"period": period, "instance": [instance | {"metric-type": m} for m in METRICS]}
            ],
        }
    ]


def test_reports_validate_whatever_is_missing():
    ids = [
        "tbd",
        "https://ror.org/00x0x0x00",
        "isni:0000 0001 2345 678X",
        "cdl.dryad",
        "urn:node:A",
    ]
    text = "".join(line(0, n, publisher_id=text) for n, text in enumerate(ids))
    done = sushi("--gzip", text=text + line(0, 8, **BARE) + line(0, 9, **BARE))
    report = json.loads(gzip.decompress(done.stdout))
    kinds = ["".join(one["type"] for one in d["publisher-id"]) for d in report["report-datasets"]]
    assert kinds == ["grid", "", "isni", "client-id", "urn", "", ""]
    assert sorted(exceptions(report)) == [69, 3040]
    for warning in (b"2 datasets with no title", b"2 datasets with no publisher,", b"3 datasets"):
        assert warning in done.stderr
    validate(report)
    validate(report_of())
    validate(json.loads(resolutions()))


def test_a_resolution_report():
    report = json.loads(resolutions())
    assert report["report-header"]["report-id"] == report["report-header"]["release"] == "drl"
    assert {key[1:3]: n for key, n in figures(report).items()} == {
        ("regular", "total-resolutions"): 2,
        ("regular", "unique-resolutions"): 1,
        ("machine", "total-resolutions"): 1,
        ("machine", "unique-resolutions"): 1,
    }
    assert resolutions("--csv").split(b"\n")[-2].startswith(b"2024-03,10.5555/a,,,regular,,2,1,")


def test_the_latest_page_gives_the_facts():
    text = line(0, title="Old") + line(99, title='New "é"', authors="-")
    text += line(999, file=1, title="A file")
    [dataset] = report_of(text=text)["report-datasets"]
    assert (dataset["dataset-title"], len(dataset["dataset-contributors"])) == ('New "é"', 2)


@pytest.mark.slow
def test_a_dataset_whose_rows_fill_several_blocks():
    text = line(0) + "".join(line(31 * n, title=f"{n:0500}", authors="-") for n in range(1, 2000))
    [dataset] = (report := report_of(text=text))["report-datasets"]
    assert (int(dataset["dataset-title"]), len(dataset["dataset-contributors"])) == (1999, 2)
    assert totals(report)[0] == 2000


def test_the_table_has_the_same_figures(tmp_path):
    text = (
        "".join(lines(400))
        + line(0, 99, title="=1+1")
        + line(0, 99, client_ip="192.0.2.5", title="=1+1")
    )
    geoip = ["--geoip", country_database(tmp_path / "db")]
    rows, found = (
        list(csv.DictReader(sushi("--csv", *geoip, text=text).stdout.decode().splitlines())),
        Counter(),
    )
    for row in rows:
        for country in {None, row["country"] or None}:
            found.update(
                {(row["dataset"], row["access-method"], m, country): int(row[m]) for m in METRICS}
            )
    assert +found == figures(report_of(*geoip, text=text))
    assert rows[-1]["title"] == "'=1+1"


@pytest.mark.slow
def test_files_hold_at_most_50000_datasets(tmp_path):
    text = "".join(line(0, n) for n in range(50_001))
    (tmp_path / "dsr-2024-03-0003.json.gz").touch()
    (tmp_path / "dsr-2024-02-0003.json.gz").touch()
    assert not sushi("--split", tmp_path, text=text).stdout
    parts = [json.loads(gzip.decompress(p.read_bytes())) for p in sorted(tmp_path.glob("*-03-*"))]
    assert [len(part["report-datasets"]) for part in parts] == [50_000, 1]
    assert len({key[0] for part in parts for key in figures(part)}) == 50_001
    assert len(os.listdir(tmp_path)) == 3
    assert b"give --split" in sushi(text=text).stderr
    assert b"give --split" not in sushi(*WHOLE, "--dataverse", tmp_path / "r", text=text).stderr
    assert len(list(tmp_path.glob("r.json.*"))) == 2


@pytest.mark.slow
def test_warnings_of_files_that_the_hub_would_not_keep(tmp_path):
    options = {"text": line(0, 1) + line(0, 2), "cwd": tmp_path}
    split = [*WHOLE, "--split=parts", "--split-size=1"]
    assert not sushi(*split, **options).stderr
    assert [path.suffix for path in tmp_path.glob("parts/*")] == [".gz", ".gz"]
    assert b"refuses the creator" in sushi("--gzip", "--platform=Université", **options).stderr


def test_a_month_that_the_logs_do_not_cover(tmp_path):
    write_mdc(tmp_path)
    assert not exceptions(report_of(*tmp_path.iterdir()))
    (tmp_path / "counter_2024-03-09.log").unlink()
    (tmp_path / "counter_2024-03-30.log").unlink()
    (tmp_path / "counter_2024-03-31.log").write_text(HEADER)
    lack = "2024-03-09, 2024-03-30"
    assert exceptions(report_of(*tmp_path.iterdir())) == {3040: f"there is no log for {lack}"}
    assert not exceptions(report_of("--covered", lack, *tmp_path.iterdir()))
    joined = sushi(text="".join(path.read_text() for path in tmp_path.iterdir()))
    assert (
        f"2024-03 is partial: the logs have nothing for {lack} to 2024-03-31\n".encode()
        in joined.stderr
    )


def test_quiet_days_and_robots_days_are_covered():
    assert not exceptions(report_of(text=line(0) + line(31 * 86400 - 1, agent="bingbot")))
    assert exceptions(report_of(text=line(-1) + line(31 * 86400)))
    assert not exceptions(report_of("--covered=2024-03-01..2024-03-31", text=line(31 * 86400)))
    assert "2024-03-02 to 2024-03-31" in exceptions(report_of(text=line(0)))[3040]
    month = f"{datetime.now(UTC):%Y-%m}"
    report = report_of("--month", month, "--covered", f"{month}-01..{int(month[:4]) + 1}-01-01")
    assert exceptions(report) == {3040: "the month is not over"}


@pytest.mark.parametrize(
    ("zone", "gone", "is_partial"),
    [
        *(("-0500", day, True) for day in ("2024-02-29", "2024-03-15")),
        ("-0500", "2024-04-01", False),
        ("+0100", "2024-04-01", True),
        ("+0100", "2024-02-29", False),
        ("+0000", "2024-02-29", False),
    ],
)
def test_logs_of_local_days(zone, gone, is_partial, tmp_path):
    for day in {"2024-02-29", *(f"2024-03-{n:02}" for n in range(1, 32)), "2024-04-01"} - {gone}:
        hourly = (line(0, hour, event_time=f"{day}T{hour:02}:30:00{zone}") for hour in range(24))
        (tmp_path / f"mdc-{day}.log").write_text("".join(hourly))
    report = report_of("--zone=UTC", *tmp_path.iterdir())
    assert (totals(report)[0] < 744) == is_partial
    assert exceptions(report) == ({3040: f"there is no log for {gone}"} if is_partial else {})
    if gone == "2024-03-15":
        text = "".join(path.read_text() for path in tmp_path.iterdir())
        assert gone in exceptions(report_of(text=text))[3040]


@pytest.mark.parametrize("output", [[], ["--output", "r.json"], ["--split", "parts"]])
def test_a_damaged_log_leaves_no_report(output, tmp_path):
    (tmp_path / "log.gz").write_bytes(gzip.compress("".join([*lines(400), "junk\n"]).encode())[:-4])
    done = sushi(*output, "log.gz", cwd=tmp_path, status=1)
    assert (done.stdout, os.listdir(tmp_path)) == (b"", ["log.gz"])
    assert done.stderr.count(b"\n") == 1
    assert b"log.gz: truncated" in done.stderr


@pytest.mark.parametrize(
    ("encoding", "comma"), [("utf-8-sig", ";"), ("utf-16", "\t"), ("utf-8", ",")]
)
def test_a_web_servers_log_with_a_table_of_datasets(encoding, comma, tmp_path):
    targets = [
        "/dataset.xhtml?persistentId=doi%3A10.5072%2Fa%20;jsessionid=1F?key=2",
        "/api/access/datafile/7",
        "/dataset.xhtml",
    ]
    text = "".join(
        f'192.0.2.1 - - [09/Mar/2024:10:0{n}:00 +0000] "{verb} {target} HTTP/1.1" 200 5 "-" '
        f'"{FIREFOX}"\n'
        for n, target in enumerate(targets)
        for verb in ("GET", "HEAD")
    )
    table = 'ID|DOI| Title|Publisher ID\r\n\r\n7|10.5072/A|"Lakes, ponds; seas"|grid.1.a\r\n'
    (tmp_path / "table").write_text(table.replace("|", comma), encoding)
    assert "--identifier" in error("logpp", "sushi", *MARCH, *PATHS, stdin=text.encode())
    options = [*PATHS, "--identifier", "persistentId=([^&]+)", "--identifier", r"datafile/(\d+)"]
    done = sushi(*options, "--datasets", tmp_path / "table", text=text)
    [dataset] = (report := json.loads(done.stdout))["report-datasets"]
    assert (dataset["dataset-title"], totals(report)) == ("Lakes, ponds; seas", [2, 1, 1, 1])
    assert dataset["uri"] == "https://doi.org/10.5072/A"
    assert b"left out 1 event that matched no --identifier" in done.stderr


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (b"10.1/a,Lakes\n", "expected a header line"),
        (b"doi,title\n10.1/a,Lakes, ponds\n", ":2: more cells than columns"),
        (
            b"doi,title\n10.1/a,Lakes\n10.1/A,Seas\n",
            ":3: an earlier row gives this dataset another",
        ),
        (b'doi,title\n10.1/a,"Lakes\n10.1/b,Seas\n', "not CSV"),
        (b"id,doi\n7,n/a\n", ":2: 'n/a' is no DOI"),
        (b"doi,title\n10.1/a,For\xeats\n", "not UTF-8"),
    ],
)
def test_a_bad_table(table, message, tmp_path):
    (tmp_path / "t").write_bytes(table)
    assert message in error("logpp", "sushi", *MARCH, *PATHS, "--datasets", tmp_path / "t")


@pytest.mark.parametrize(
    ("meaning", "texts"),
    [
        ("2020-01-15", "2020-01-15|2020/1/15|20200115|2020-01-15T08:00:00Z|15/01/2020|15.1.2020"),
        ("2020-01-15", "1/15/2020 0:00|15-Jan-2020|January 15th, 2020|15 JANUARY 2020"),
        ("2020-02-02", "02/02/2020|2 Feb 2020|Feb. 2, 2020"),
        ("2020-01", "2020-01"),
        (None, "02/01/2020|15/01/20|2020-02-30|2020-15-01|43845|Ju 5 2020|soon|1 2 3 4"),
    ],
)
def test_dates_as_people_write_them(meaning, texts):
    assert {read_date(text) for text in texts.split("|")} == {meaning}


@pytest.mark.parametrize(
    ("others", "meaning"),
    [("15.01.2020", "2021-03-04"), ("1/15/2020", "2021-04-03"), ("15/1/2020|1/15/2020", None)],
)
def test_a_column_shows_the_order_of_its_dates(others, meaning):
    dates = ["04.03.2021", *others.split("|")]
    rows = "".join(f"10.1/{n},{date}\n" for n, date in enumerate(dates))
    catalog = read_catalog([f"doi,publication_date\n{rows}".encode()])
    assert catalog.facts[b"10.1/0"].get("publication_date") == meaning


@pytest.mark.parametrize(("other", "name"), [("8.0", b"7"), ("7.1", b"7.0")])
def test_an_id_that_a_spreadsheet_saved_as_a_float(other, name):
    catalog = read_catalog([f"identifier,doi\n7.0,10.1/a\n{other},10.1/b\n".encode()])
    assert catalog.names[name] == b"10.1/a"


@pytest.mark.parametrize("above", ["Our datasets, 2024\n\n", 'Dataset;;\nAs of "today\n'])
def test_a_title_above_the_header(above):
    table = "ID;DOI;Title\n7;10.1/a;Lakes, ponds\n"
    assert read_catalog([(above + table).encode()]) == read_catalog([table.encode()])


def test_a_table_names_the_line_of_a_fact_that_it_cannot_read(tmp_path):
    rows = ["2020-01-15,", "02/01/2019,", "soon,n/a"]
    table = "".join(f"10.5072/FK2/S{n},{row}\n" for n, row in enumerate(rows))
    (tmp_path / "t").write_text("doi,publication_date,year\n" + table)
    text = "".join(line(0, n, publication_date="-") for n in range(3))
    done = sushi(*WHOLE, "--datasets=t", text=text, cwd=tmp_path)
    dates = [(d["yop"], *d["dataset-dates"]) for d in json.loads(done.stdout)["report-datasets"]]
    assert dates == [("2020", {"type": "pub-date", "value": "2020-01-15"}), ("2019",), ("2021",)]
    assert b"t:3: the publication_date '02/01/2019' is left out, and likewise in 1 l" in done.stderr
    assert b"t:4: the publication_year 'n/a' is left out;" in done.stderr


@pytest.mark.parametrize(
    "options", [["--config=c"], slow(["--platform=Données\xa0U", "--request=/é"])]
)
def test_accents_in_an_ascii_locale(options, tmp_path):
    (tmp_path / "c").write_text("platform: Données\xa0U\npath_types: {requests: [/é]}", "utf-8")
    done = run(
        *("logpp", "sushi", "--month=2024-03", *options),
        stdin=line(request_url="/é").encode(),
        cwd=tmp_path,
        env={"LC_ALL": "C", "PYTHONUTF8": "0"},
    )
    [dataset] = (report := json.loads(done.stdout))["report-datasets"]
    assert (dataset["platform"], totals(report)) == ("Données\xa0U", [1, 1, 1, 1])


def test_counter_processors_config(tmp_path):
    write_mdc(tmp_path / "mdc")
    (tmp_path / "config.yaml").write_text(CONFIG.replace("\n", "\r\n"), "utf-8-sig")
    expected = report_of(*PATHS, *(tmp_path / "mdc").iterdir())
    done = run("logpp", "sushi", "--config", "config.yaml", cwd=tmp_path)
    assert figures(json.loads((tmp_path / "report.json").read_text())) == figures(expected)
    assert b"not acted on: robots_url\n" in done.stderr
    parts = [json.loads(path.read_text()) for path in sorted(tmp_path.glob("report.json.*"))]
    assert [d for part in parts for d in part["report-datasets"]] == expected["report-datasets"]
    assert len(parts[0]["report-datasets"]) == 100
    assert b"s3cret" not in done.stderr
    shell("logpp sushi --config config.yaml --split parts --platform Other", tmp_path)
    part = json.loads(gzip.decompress((tmp_path / "parts/dsr-2024-03-0001.json.gz").read_bytes()))
    assert (len(part["report-datasets"]), part["report-header"]["created-by"]) == (100, "Other")
    options = {"cwd": tmp_path, "env": {"YEAR_MONTH": "2023-01"}}
    assert "no such log for 2023-01" in error("logpp", "sushi", "--config=config.yaml", **options)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("a: [\nb", "not YAML"),
        ("[" * 5000, "nested too deeply"),
        ("#\n" * 40_000, "over 64 KiB"),
        ("path_types:\n  downloads: [a]", "path_types must hold"),
        ("path_types:\n  requests: ['(']", "is not a regular expression"),
        ("platform: [a]", "platform must be"),
    ],
    ids=range(6),
)
def test_a_bad_config(text, message, tmp_path):
    (tmp_path / "c").write_text(text)
    assert message in error("logpp", "sushi", "--config", tmp_path / "c")


@pytest.mark.parametrize("command", [["logpp", "sushi"], ["logpp-sushi"]])
@pytest.mark.parametrize(
    ("options", "message"),
    [
        (PATHS, "--month is required"),
        ([*MARCH, "--identifier=x"], "say which URLs count"),
        ([*MARCH, "--zone=Asia/Edo"], "no time zone"),
        ([*MARCH, "--zone=../../etc/passwd"], "no time zone"),
        ([*MARCH, "--month=2024-01..2024-03"], "a range of months needs --csv"),
        ([*MARCH, "--month=2024-03..2024-01", "--csv"], "must run forward"),
        ([*MARCH, "--month=1000-01..2999-01", "--csv"], "at most 1,200 months"),
        ([*MARCH, "--split-size=5"], "--split-size goes with"),
        (["--month=2024-03", "--platform=A\tB"], "platform's name has the control character"),
        ([*MARCH, "--created-by=Donn\udce9es"], "creator's name is not in UTF-8"),
        ([*MARCH, *PATHS, "--month=2024-13"], "is not a month"),
        ([*MARCH, "--request=("], "is not a regular expression"),
        ([*MARCH, *PATHS, "--resolutions"], "--resolutions goes without"),
    ],
)
def test_wrong_usage(command, options, message):
    assert message in error(*command, *options, status=2)


def test_the_filter_and_the_function(tmp_path):
    (tmp_path / "log").write_text("".join(lines(400)))
    shell(f"logpp-parse --header --fields {FIELDS} log | tee raw | logpp-screen >events", tmp_path)
    text = run("logpp-sushi", *MARCH, *PATHS, tmp_path / "events").stdout
    assert totals(json.loads(text)) == totals(report_of(tmp_path / "log"))
    paths = {"investigations": PATHS[1], "requests": [PATHS[3]]}
    embedded = logpp.sushi(tmp_path / "events", month="2024-03", platform="Example", **paths)
    assert figures(json.loads(b"".join(embedded))) == figures(json.loads(text))
    for more, message in (
        (["raw"], "through logpp-screen first"),
        (["events", "events"], "events:2: the events are not in order"),
        (["events", "--geoip", country_database(tmp_path / "db")], "--keep-users"),
        (["events", "--geoip", "log"], "not a MaxMind database"),
    ):
        assert message in error("logpp-sushi", *MARCH, *PATHS, *more, cwd=tmp_path)
