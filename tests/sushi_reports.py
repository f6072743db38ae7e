"""Making COUNTER reports and reading their figures."""

import json
from collections import Counter

from jsonschema import Draft4Validator
from mmdb_writer import MMDBWriter
from netaddr import IPSet
from support import ROOT, run

MARCH = ["--month", "2024-03", "--platform", "Example"]
PATHS = ["--investigation", r"/dataset\.xhtml", "--request", "/api/access/datafile/"]
WHOLE = ["--covered", "2024-02-29..2024-04-01"]
METRICS = [
    f"{k}-dataset-{use}" for use in ("investigations", "requests") for k in ("total", "unique")
]
COUNTRIES = {"192.0.2.0/30": "SE", "192.0.2.4/31": "BT"}


def sushi(*args, text="", **options):
    return run("logpp", "sushi", *MARCH, *args, stdin=text.encode(), **options)


def report_of(*args, **options):
    return json.loads(sushi(*args, **options).stdout)


def figures(report):
    """Return counts by dataset, method, metric and country, where None stands for all."""
    found = Counter()
    for dataset in report["report-datasets"]:
        for instance in dataset["performance"][0]["instance"]:
            key = (
                dataset["dataset-id"][0]["value"],
                instance["access-method"],
                instance["metric-type"],
            )
            for country, count in {
                None: instance["count"],
                **instance.get("country-counts", {}),
            }.items():
                assert count > 0
                assert (*key, country) not in found
                found[*key, country] = count
    return found


def totals(report):
    counts = figures(report).items()
    return [sum(n for key, n in counts if key[2:] == (metric, None)) for metric in METRICS]


def exceptions(report):
    return {one["code"]: one["data"] for one in report["report-header"]["exceptions"]}


def schema_faults(report):
    """Validate as the hub does, with the schema that `release` picks. None without the schemas."""
    header = report["report-header"]
    kind = {"rd1": "usage", "drl": "resolution"}[header["release"]]
    path = ROOT.parent / f"shared/real/sushi/sushi_{kind}_schema.json"
    if not path.exists():
        return None
    flat = header | {"report-datasets": report["report-datasets"]}
    faults = Draft4Validator(json.loads(path.read_text())).iter_errors(flat)
    return [fault.message for fault in faults]


def country_database(path):
    writer = MMDBWriter(database_type="GeoLite2-Country")
    for network, code in COUNTRIES.items():
        writer.insert_network(IPSet([network]), {"country": {"iso_code": code}})
    writer.to_db_file(str(path))
    return path
