"""Dataverse's paths, its cron script and its importer."""

import gzip
import json
import os
import shutil
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from pages import example
from report_servers import MockDataverse
from sample_mdc import FIREFOX, line
from support import BIN, error, shell, slow
from sushi_reports import MARCH, METRICS, WHOLE, country_database, exceptions, sushi, totals

from logpp_filters.usage.sushi.processor import read_config

VIEWS = [
    *("/dataset.xhtml?persistentId=doi:10.5072/FK2/S1", "/file.xhtml?fileId=7"),
    *("https://d.example.org/api/v1/datasets/:persistentId", "/api/v1/files/7/metadata"),
]
DOWNLOADS = [
    *("/api/access/datafile/7", "https://d.example.org/api/v1/access/datafile/7"),
    *("/api/v1/access/datafiles/7,8", "/api/v1/access/datafiles", "/api/v1/access/dataset/3"),
]
# The settings that come with counter-processor. No address in them is ever contacted.
STOCK_CONFIG = r"""
log_name_pattern: log/counter_(yyyy-mm-dd).log
path_types:
  investigations:
    - ^.*/dataset.xhtml\S*$
    - ^.*/file.xhtml\S*$
    - ^.*/api/datasets\S*$
    - ^.*/api/v1/datasets\S*$
  requests:
    - ^.*/api/access/datafile\S+$
    - ^.*/api/v1/access/datafile\S+$
robots_url: https://raw.githubusercontent.com/IQSS/counter-processor/a/user-agents/lists/robots.txt
machines_url: https://raw.githubusercontent.com/CDLUC3/a/master/user-agents/lists/machine.txt
year_month: 2018-04
output_file: make-data-count-report
output_format: json
output_volume: False
platform: Example
hub_api_token: set_me_in_secrets
hub_base_url: https://hub.invalid
upload_to_hub: False
maxmind_geoip_country_path: countries.mmdb
pragma_cache_size: -64000
max_ids_per_report_file: 2
"""


def test_with_no_pattern_the_paths_are_dataverses():
    done = sushi(*WHOLE, text="".join(line(request_url=url) for url in VIEWS + DOWNLOADS))
    assert (totals(json.loads(done.stdout)), done.stderr) == ([9, 1, 5, 1], b"")


@pytest.mark.parametrize(
    "text",
    [
        slow(line(request_url="/stash/dataset/7")),
        f'::1 - - [09/Mar/2024:10:00:00 +0000] "GET /records/7 HTTP/1.1" 200 5 "-" "{FIREFOX}"',
        slow(f'::1 HTTP:HDL "2024-03-09 10:00:00.000Z" 1 1 5ms 10.5555/A "" "" "{FIREFOX}"'),
    ],
    ids=["another platform", "web server", "resolver"],
)
def test_other_logs_need_patterns(text):
    assert "say which URLs count" in error("logpp", "sushi", *MARCH, stdin=text.encode())


def test_three_nights_of_the_cron_script(tmp_path):
    if not shutil.which("curl"):
        pytest.skip("curl is not installed")
    zone = ZoneInfo(f"Etc/GMT{datetime.now(UTC).hour - 12:+}")  # There, midnight is far off.
    yesterday = datetime.now(zone) - timedelta(days=1)
    for folder in ("config", "log"):
        (tmp_path / folder).mkdir()
    (tmp_path / "config/config.yaml").write_text(STOCK_CONFIG)
    country_database(tmp_path / "countries.mmdb")
    for day in range(1, yesterday.day + 1):  # The script makes an empty log for each quiet day.
        (tmp_path / f"log/counter_{yesterday:%Y-%m}-{day:02}.log").touch()
    ids = ["doi:10.5072/FK2/AbC", "hdl:1902.1/AB", "perma:LOCAL/7"]
    late = f"{yesterday:%Y-%m-%dT23:59:00%z}"
    with MockDataverse(*ids) as dataverse:
        paths = {"/opt/logpp/bin": f"'{BIN}'", "/tmp/": '"$PWD"/'}
        paths |= {"http://localhost:8080": dataverse.url, "curl": "curl --noproxy '*'"}
        paths["psql -q -U dvnapp dvndb -c"] = f"curl -fs --noproxy '*' {dataverse.url}/psql -d"
        script = example("docs/counter.md", "addUsageMetrics", replace=paths)
        # On the last night, the requests for the first dataset have turned out to be a robot's.
        for used, urls, expected in (
            (ids, VIEWS, [4, 0]),
            (ids, VIEWS + DOWNLOADS, [9, 5]),
            (ids[1:], VIEWS, [4, 0]),
        ):
            (tmp_path / f"log/counter_{yesterday:%Y-%m-%d}.log").write_text(
                "".join(
                    line(event_time=late, identifier=i, request_url=u) for i in used for u in urls
                )
            )
            done = shell(script, tmp_path, env={"YEAR_MONTH": f"{yesterday:%Y-%m}"})
            assert (done.stderr, set(done.stdout.split(b"}"))) == (b"", {b'{"status": "OK"', b""})
            for metric, count in zip(METRICS[::2], expected, strict=True):
                assert dict(dataverse.total(metric)) == dict.fromkeys(used, count)
    whole = json.loads((tmp_path / "make-data-count-report.json").read_text())
    assert whole["report-datasets"][0]["dataset-id"] == [{"type": "proprietary", "value": ids[1]}]


@pytest.mark.parametrize("pure", ["0", slow("1")])
def test_no_spelling_of_a_dataset_overwrites_another(pure, tmp_path):
    ids = ["hdl:1902.1/AB", "HDL:1902.1/ab", "1902.1/Ab", "https://hdl.handle.net/1902.1/aB"]
    ids += ["perma:LOCAL/X", "perma:LOCAL/x", "ark:/1/A", "ark:/1/a"]
    text = "".join(line(60 * n, identifier=name) for n, name in enumerate(ids))
    sushi(*WHOLE, "--dataverse=r", text=text, cwd=tmp_path, env={"LOGPP_PURE": pure})
    entries = json.loads((tmp_path / "r.json.0").read_text())["report-datasets"]
    found = [(d["dataset-id"][0]["type"], *totals({"report-datasets": [d]})[:2]) for d in entries]
    assert found == [("ark", 1, 1), ("ark", 1, 1), ("hdl", 4, 1), ("perma", 2, 1)]


@pytest.mark.slow
def test_the_numbered_parts(tmp_path):
    for name in ("r.json.2", "r.json.10", "r.json.bak", "r.2024-02.json.2"):
        (tmp_path / name).touch()
    ids = ["1902.1/A", "HDL:1902.1/B", "https://example.org/7", "https://hdl.handle.net/1902.1/C"]
    text = "".join(line(identifier=name) for name in ids)
    options = ["--dataverse=r.json", "--split-size=2", "--output=r.gz"]
    assert not sushi(*WHOLE, *options, text=text, cwd=tmp_path).stderr
    names = ["r.2024-02.json.2", "r.gz", "r.json.0", "r.json.1", "r.json.bak"]
    assert sorted(os.listdir(tmp_path)) == names
    parts = [json.loads((tmp_path / name).read_text()) for name in names[2:4]]
    found = [(*d["dataset-id"][0].values(),) for part in parts for d in part["report-datasets"]]
    assert found == [("hdl", "1902.1/A"), ("hdl", "1902.1/B"), ("hdl", "1902.1/C"), ("uri", ids[2])]
    assert not exceptions(parts[0])
    refused = sushi("--dataverse=r", "r.json.1", cwd=tmp_path, status=2)
    assert b"an input cannot also be an output" in refused.stderr


def test_settings_that_deserve_a_warning(tmp_path, monkeypatch):
    (path := tmp_path / "config.yaml").write_text(STOCK_CONFIG + "simulate_date: 2019-01-12")
    (tmp_path / "secrets.yaml").write_text("# Nothing yet.\n")
    assert read_config(str(path))[1:] == (["simulate_date"], None, False)
    for name, value in ("UPLOAD_TO_HUB", "true"), ("OUTPUT_VOLUME", "True"), ("HUB_API_TOKEN", "t"):
        monkeypatch.setenv(name, value)
    assert read_config(str(path))[1:] == (["output_volume", "simulate_date"], "t", True)


def test_a_days_plain_and_compressed_logs_are_both_read(tmp_path):
    (tmp_path / "config.yaml").write_text("log_name_pattern: counter_(yyyy-mm-dd).log")
    (tmp_path / "counter_2024-03-09.log.gz").write_bytes(gzip.compress(line(0).encode()))
    for plain, views in (("", 1), (line(0) + line(100), 2)):
        (tmp_path / "counter_2024-03-09.log").write_text(plain)
        report = json.loads(sushi("--config=config.yaml", cwd=tmp_path).stdout)
        assert totals(report)[0] == views
