"""A month, one more day, and questions to the base, at 40 million lines or with --full at 400."""

import argparse
import csv
import json
import os
import shutil
import subprocess
import threading
from collections import Counter
from contextlib import contextmanager, suppress
from pathlib import Path
from shlex import quote

import make_month
import workloads
from measure import BIN, ROUNDS, WORK, measure, megabytes, ratio, rounds, seconds, show

SCRATCH = WORK / "month"
TOP_DOI = "10.1000/j.wiki.1995.01.0"
STAGES = ("process", "aggregate", "analyze", "distribute")


def afresh(_name=None):
    measure(f"rm -rf {quote(str(SCRATCH))}; mkdir {quote(str(SCRATCH))}; sync")


def check(truth):
    """A wrong result is no benchmark."""
    paths = SCRATCH.glob("base/aggregated/*-day-code.csv-chunks")
    rows = subprocess.check_output([BIN / "logpp-chunk", "--reverse", *paths], text=True)
    counts = {f"{day} {code}": int(n) for code, day, n in map(str.split, rows.splitlines())}
    assert counts == truth


@contextmanager
def peaks():
    """Sample the memory of all the processes at work in SCRATCH, and the disk space in use."""
    found, done = Counter(), threading.Event()

    def sample():
        while not done.wait(0.2):
            pages = 0
            for process in Path("/proc").glob("[0-9]*"):
                with suppress(OSError):
                    if os.readlink(process / "cwd").startswith(str(SCRATCH)):
                        pages += int((process / "statm").read_text().split()[1])
            found["memory"] = max(found["memory"], pages * os.sysconf("SC_PAGESIZE"))
            found["disk"] = max(found["disk"], shutil.disk_usage(SCRATCH).used)

    (thread := threading.Thread(target=sample)).start()
    try:
        yield found
    finally:
        done.set()
        thread.join()
    found["scratch"] = max(0, found["disk"] - shutil.disk_usage(SCRATCH).used)


def whole_run(label, logs, truth, times):
    """Time the job beside release 1.2, and return the time of zcat."""
    work = f"run --logs {quote(str(logs))} base"
    zcat = measure(f"zcat {quote(str(logs))}/* >/dev/null").seconds
    costs = {"1.2": [], "ours": []}
    for _ in range(times):
        for name, logpp in (("1.2", workloads.release()), ("ours", "logpp")):
            afresh()
            with peaks() as peak:
                costs[name].append(measure(f"{logpp} {work}", SCRATCH))
    check(truth)
    note = (
        f"{seconds(costs, 'ours'):.1f} s against {seconds(costs, '1.2'):.1f} s, zcat {zcat:.1f} s"
    )
    show(f"logpp run, {label}", ratio(costs, "ours", "1.2"), "x 1.2", 0.8, note)
    note = (
        f"{costs['ours'][-1].written / 1e9:.1f} GB written, {peak['scratch'] / 1e9:.1f} of scratch"
    )
    show("  memory of all processes", peak["memory"] / 1e6, "MB", 1074 * os.cpu_count() + 150, note)
    for name in ("ledger", "processed", "aggregated", "analyzed", "distribute"):
        size = sum(path.lstat().st_blocks for path in (SCRATCH / "base" / name).rglob("*")) * 512
        show(f"  {name}/", size / 1e9, "GB")
    return zcat


def by_stage(logs, zcat):
    afresh()
    for stage in STAGES:
        option = f"--logs {quote(str(logs))}" if stage == "process" else ""
        with peaks() as peak:
            cost = measure(f"logpp {stage} {option} base", SCRATCH)
        note = f"{cost.seconds:.1f} s on {cost.cores:.1f} cores, {peak['memory'] / 1e6:,.0f} MB"
        note += f" in all, {peak['scratch'] / 1e6:,.0f} MB of scratch"
        show(f"  {stage}", cost.seconds / zcat, "x zcat", note=note)


def questions(zcat):
    measure("logpp-lookup base --all | cut -f1 | shuf -n 10000 >dois", SCRATCH)
    doi = quote((SCRATCH / "dois").read_text().split()[0])
    asked = {"one DOI": doi, "one DOI --by domain": f"--by domain {doi}"}
    for name, key in (("the top DOI", TOP_DOI), ("the largest prefix", "10.1000")):
        asked |= {f"{name} --by {by}": f"--by {by} {key}" for by in ("domain", "client")}
    asked["the largest prefix --per day"] = "--per day 10.1000"
    quick = {
        name: f"logpp-lookup base {own} >answer; test -s answer" for name, own in asked.items()
    }
    costs = rounds({"python": "python -c pass", **quick}, SCRATCH, times=15)
    for name in quick:
        note = f"{1000 * seconds(costs, name):.0f} ms"
        show(f"logpp-lookup, {name}", ratio(costs, name, "python"), "x python", 8, note)
    commands = {
        "logpp-lookup, 10,000 DOIs": "test $(logpp-lookup base - <dois | wc -l) -ge 10000",
        "logpp-report --prefix, the largest": "logpp-report --prefix 10.1000 base >/dev/null",
        "logpp-prefixes --base": "logpp-prefixes --base base >/dev/null",
        "logpp-lookup --all": "logpp-lookup base --all >/dev/null",
        "logpp check": "logpp check base >/dev/null",
    }
    costs = rounds(commands, SCRATCH, times=3)
    for number, name in enumerate(commands):
        time = seconds(costs, name)
        show(name, time / zcat, "x zcat", 0.1 if number < 2 else None, f"{time:.2f} s")


def mailing(zcat):
    with peaks() as peak:
        cost = measure("logpp-report --all --month 2016-01 --out mail base", SCRATCH)
    with (SCRATCH / "mail/index.csv").open() as file:
        index = list(csv.DictReader(file))
    failures = 0
    for row in index:
        with (SCRATCH / "mail" / row["failed_list"]).open() as file:
            failures += sum(int(entry["failures"]) for entry in csv.DictReader(file))
    assert failures == sum(int(row["failures"]) for row in index) > 0
    note = f"{len(index):,} pages, {cost.seconds:.1f} s on {cost.cores:.1f} cores, "
    note += f"{peak['memory'] / 1e6:,.0f} MB in all"
    show("logpp-report --all", cost.seconds / zcat, "x zcat", 3, note)


def exporting(zcat):
    cost = measure("logpp export base parquet", SCRATCH)
    show("logpp export", cost.seconds / zcat, "x zcat", 1, f"{cost.seconds:.1f} s")
    measure("rm -r parquet", SCRATCH)


def more_days(lines, dois, truth, at_most):
    """Each round brings another day's log for the month that the base holds."""
    days = iter(range(10, 31))

    def prepare(name):
        if name == "zcat":
            shutil.rmtree(SCRATCH / "new", ignore_errors=True)
            day = next(days)
            log = SCRATCH / "new" / f"{day}.gz"
            truth.update(make_month.write_log(log, lines // 31, dois, first=day, days=1, seed=day))
            measure("sync")

    commands = {
        "zcat": "zcat new/* >/dev/null",
        "day": "logpp process --logs new base; logpp aggregate base",
        "rest": "logpp run --logs new base",
    }
    costs = rounds(commands, SCRATCH, prepare, 3)
    check(truth)
    written = max(cost.written for cost in costs["day"]) / 1e9
    note = f"{seconds(costs, 'day'):.1f} s, {written:.2f} GB written"
    show("one more day: process + aggregate", ratio(costs, "day", "zcat"), "x zcat", at_most, note)
    note = f"{seconds(costs, 'rest'):.1f} s"
    show("  then analyze + distribute", ratio(costs, "rest", "zcat"), "x zcat", note=note)


def six_months(zcat):
    """The other five are January's files under other dates."""
    script = """mkdir -p six/aggregated; cd base/aggregated
        for month in 01 03 05 07 08 10; do for file in 2016-01-*; do
          sed "s/^2016-01-/2016-$month-/" $file >../../six/aggregated/2016-$month${file:7}
        done; done; sync"""
    measure(script, SCRATCH)
    cost = measure("logpp analyze six; logpp distribute six", SCRATCH)
    note = f"{cost.seconds:.1f} s on {cost.cores:.1f} cores"
    show("analyze + distribute of six months", cost.seconds / zcat, "x zcat", note=note)


def one_log(logs):
    afresh()
    measure(f"mkdir one; cat {quote(str(logs))}/* >one/log.gz", SCRATCH)
    commands = {
        "three": f"logpp process --logs {quote(str(logs))} base",
        "one": "logpp process --logs one base",
    }
    costs = rounds(commands, SCRATCH, lambda _: measure("rm -rf base; sync", SCRATCH), 3)
    note = f"{costs['one'][0].cores:.1f} cores"
    show("logpp process, one log against three", ratio(costs, "one", "three"), "x", note=note)


def screening(log, lines, times):
    afresh()
    parse = f"logpp-parse --header --fields time,doi,status,address,agent {quote(str(log))}"
    commands = {"zcat": f"zcat {quote(str(log))} >/dev/null"}
    commands["screen"] = f"{parse} | logpp-screen --summary summary >/dev/null"
    costs = rounds(commands, SCRATCH, times=times)
    assert json.loads((SCRATCH / "summary").read_text())["events"] == lines
    note = f"{seconds(costs, 'screen'):.1f} s, {megabytes(costs, 'screen'):.0f} MB"
    show("logpp-parse | logpp-screen, one log", ratio(costs, "screen", "zcat"), "x zcat", 1.5, note)


def beside_clickhouse(logs, times):
    peer = quote(str(Path(__file__).resolve().with_name("clickhouse_peer.py")))
    commands = {
        "peer": f"python {peer} {quote(str(logs))} peer",
        "ours": f"logpp process --logs {quote(str(logs))} base; logpp aggregate base",
    }
    costs = rounds(commands, SCRATCH, afresh, times)
    note = f"{seconds(costs, 'ours'):.1f} s against {seconds(costs, 'peer'):.1f} s"
    note += f" and {megabytes(costs, 'peer'):,.0f} MB"
    show("logpp process + aggregate", ratio(costs, "ours", "peer"), "x ClickHouse", 0.55, note)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true")
    full = parser.parse_args().full
    lines, dois = (400_000_000, 80_000_000) if full else (40_000_000, 8_000_000)
    times = 1 if full else min(3, ROUNDS)
    make_month.build()
    logs, truth = make_month.month_logs(lines, dois)
    print(f"\n{lines:,} lines in one month")
    zcat = whole_run("three logs", logs, truth, times)
    questions(zcat)
    exporting(zcat)
    mailing(zcat)
    more_days(lines, dois, truth, 4 if full else 6)
    if not full:
        six_months(zcat)
        by_stage(logs, zcat)
        beside_clickhouse(logs, times)
        with_agents = make_month.month_logs(lines, dois, agents=True)
        whole_run("three logs with agents", *with_agents, times)
        screening(min(with_agents[0].iterdir()), lines // 3, times)
        whole_run("93 daily logs", *make_month.month_logs(lines, dois, daily=True), times)
        one_log(logs)
    shutil.rmtree(SCRATCH)
