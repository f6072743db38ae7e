"""`logpp sushi` on two million lines of a Make Data Count log, against release 1.2."""

import gzip
import json
import runpy
from pathlib import Path

import workloads
from measure import WORK, megabytes, ratio, rounds, seconds, show
from mmdb_writer import MMDBWriter
from netaddr import IPSet

LINES = 2_000_000
HOME = WORK / f"mdc-{LINES}"
SUSHI = (
    r"sushi --month 2024-03 --platform Example --investigation '/dataset\.xhtml' "
    "--request /api/access/datafile/ --geoip countries.mmdb --split reports --gzip log.gz"
)


def prepare():
    """Each visit is four clicks 20 s apart, so the truth needs only the click after each."""
    HOME.mkdir(parents=True, exist_ok=True)
    writer = MMDBWriter(database_type="GeoLite2-Country")
    for number in range(200):
        code = chr(65 + number % 26) + chr(65 + number // 26)
        writer.insert_network(IPSet([f"198.18.{number}.0/24"]), {"country": {"iso_code": code}})
    writer.to_db_file(str(HOME / "countries.mmdb"))
    lines = runpy.run_path(str(Path(__file__).parents[1] / "sample_mdc.py"))["lines"](LINES)
    clicks = 0
    with gzip.open(HOME / "log.gz", "wt", compresslevel=6) as log:
        for visit in zip(*[lines] * 4, strict=True):
            log.writelines(visit)
            urls = [line.split("\t")[5] for line in visit]
            clicks += ("bot/" not in visit[0]) * (1 + sum(map(str.__ne__, urls, urls[1:])))
    (HOME / "clicks").write_text(str(clicks))


def check():
    """A few visits of one user overlap, and so have more double clicks."""
    counted = sum(
        instance["count"]
        for path in HOME.glob("reports/*")
        for dataset in json.loads(gzip.decompress(path.read_bytes()))["report-datasets"]
        for instance in dataset["performance"][0]["instance"]
        if instance["metric-type"] == "total-dataset-investigations"
    )
    assert 0 <= int((HOME / "clicks").read_text()) - counted < 20, counted


if __name__ == "__main__":
    if not (HOME / "clicks").exists():
        prepare()
    commands = {"1.2": f"{workloads.release()} {SUSHI}", "ours": f"logpp {SUSHI}"}
    costs = rounds(commands, HOME)
    check()
    note = f"{seconds(costs, 'ours'):.1f} s against {seconds(costs, '1.2'):.1f} s"
    show(f"logpp sushi, {LINES:,} lines", ratio(costs, "ours", "1.2"), "x 1.2", 0.7, note)
    show("  its largest process", megabytes(costs, "ours"), "MB", 300)
