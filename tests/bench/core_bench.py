"""The resolver job beside zcat and sort."""

import argparse
import json
import shlex
from pathlib import Path

import workloads
from measure import WORK, measure, ratio, rounds, seconds, show
from sample_logs import STYLES

SCRATCH = WORK / "scratch"
PIPELINES = shlex.quote(str(Path(__file__).resolve().parents[2] / "pipelines.sh"))
STAGES = ("process", "aggregate", "analyze", "distribute")
ZCAT = {"zcat": "zcat logs/*.gz >/dev/null"}
JOB = {
    "parse": "logpp-parse logs/*.gz >/dev/null",
    "two stages": "logpp process .; logpp aggregate .",
    "run": "logpp run .",
}


def start_afresh(source):
    measure(f"rm -rf {shlex.quote(str(SCRATCH))}")
    SCRATCH.mkdir(parents=True)
    (SCRATCH / "logs").symlink_to(source / "logs")
    measure("sync")


def timed(source, commands, **how):
    """Time commands in a base with only logs. A later stage keeps the earlier ones' files."""

    def prepare(name):
        if name in ("zcat", "two stages", "run", "filters", "process"):
            start_afresh(source)

    return rounds(commands, SCRATCH, prepare, **how)


def check(source):
    """A wrong result is no benchmark."""
    totals = (path.read_text() for path in SCRATCH.glob("aggregated/*-month-all.csv-chunks"))
    events = sum(int(text.split(",")[1]) for text in totals)
    assert events == json.loads((source / "truth.json").read_text())["lines"]


def whole_job(style):
    source = workloads.logs(style)
    commands = ZCAT | JOB | {"again": "logpp run ."}
    if style == "plain":
        commands["filters"] = f"{PIPELINES} plain logs plain"
        commands |= {stage: f"logpp {stage} ." for stage in STAGES}
    costs = timed(source, commands)
    check(source)
    print(f"\n{workloads.LINES:,} lines, {style}: zcat takes {seconds(costs, 'zcat'):.2f} s")
    for name, label, limit in [
        ("parse", "logpp-parse", 0.8),
        ("two stages", "logpp process + aggregate", 1.5),
        ("run", "logpp run", 2.5),
        *((stage, f"  {stage}", None) for stage in STAGES if stage in costs),
    ]:
        note = f"{seconds(costs, name):.2f} s"
        show(label, ratio(costs, name, "zcat"), "x zcat", limit, note)
    if "filters" in costs:
        note = f"{seconds(costs, 'filters'):.2f} s"
        show("pipelines.sh plain", ratio(costs, "filters", "zcat"), "x zcat", None, note)
    show("logpp run with nothing new", seconds(costs, "again"), "s", 1)


def single_filters():
    start_afresh(workloads.logs("plain"))
    measure("logpp-parse logs/*.gz >events", SCRATCH)
    costs = rounds(
        {
            "count": "logpp-count --by domain --per day events >/dev/null",
            "sort": "cut -f1,6 events | sort | uniq -c >/dev/null",
        },
        SCRATCH,
    )
    print()
    note = f"{seconds(costs, 'count'):.2f} s"
    show("logpp-count --by domain --per day", ratio(costs, "count", "sort"), "x sort", 0.5, note)

    measure(
        "zcat logs/*.gz | grep -m1 http >1.log || true; logpp-parse 1.log >1.events\n"
        "logpp-count 1.events >1.counts; logpp-chunk 1.counts >1.chunks",
        SCRATCH,
    )
    starts = {
        "python": "python -c pass",
        "logpp-parse": "logpp-parse 1.log",
        "logpp-split-months": "logpp-split-months --append months 1.events",
        "logpp-count": "logpp-count 1.events",
        **{name: f"{name} 1.counts" for name in ("logpp-chunk", "logpp-top10", "logpp-table")},
        "logpp-exclude": "logpp-exclude --domain doi.org 1.counts",
        "logpp-distribute": "logpp-distribute buckets 1.chunks",
    }
    costs = rounds({name: f"{line} >/dev/null" for name, line in starts.items()}, SCRATCH, times=15)
    for name in list(starts)[1:]:
        extra = 1000 * (seconds(costs, name) - seconds(costs, "python"))
        show(f"{name} on one line, beyond python", extra, "ms", 100)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--styles", nargs="*", choices=STYLES, default=STYLES)
    args = parser.parse_args()
    for style in args.styles:
        whole_job(style)
    single_filters()
