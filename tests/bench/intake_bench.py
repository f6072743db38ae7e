"""What small arrivals cost: a few more lines in a live log, and thousands of tiny files."""

import shutil
import statistics

import make_month
import workloads
from measure import WORK, measure, rounds, show

SCRATCH = WORK / "intake"
LIVE_LINES = 2_000_000


def cpu_ratio(costs, name, yardstick):
    pairs = list(zip(costs[name], costs[yardstick], strict=True))
    figure = statistics.median(ours.cpu / theirs.cpu for ours, theirs in pairs)
    ours, theirs = (statistics.median(cost.cpu for cost in own) for own in zip(*pairs, strict=True))
    return figure, f"{ours:.2f} s against {theirs:.2f} s"


def assert_counted(events):
    measure(f"logpp aggregate base; logpp check base | grep -q ' {events:,} events'", SCRATCH)


def growth():
    make_month.write_log(SCRATCH / "day.gz", LIVE_LINES + 100, LIVE_LINES, days=1)
    measure("gunzip day.gz; mkdir live", SCRATCH)
    before = {
        "first": f"rm -rf base; head -{LIVE_LINES} day >live/access.log; sync",
        "grown": "tail -100 day >>live/access.log",
    }
    commands = dict.fromkeys(before, "logpp process --logs live base")
    costs = rounds(commands, SCRATCH, lambda name: measure(before[name], SCRATCH))
    assert_counted(LIVE_LINES + 100)
    figure, note = cpu_ratio(costs, "grown", "first")
    show("100 more lines in a log of 2 million: CPU", figure, "x the first", 0.3, note)


def tiny_files():
    make_month.write_log(SCRATCH / "small.gz", 60_000, 60_000, days=1)
    measure("mkdir many; zcat small.gz | split -l 20 -a 3 - many/; gzip many/*", SCRATCH)
    work = "process --logs many base"
    commands = {"1.2": f"{workloads.release()} {work}", "ours": f"logpp {work}"}
    costs = rounds(commands, SCRATCH, lambda _: measure("rm -rf base; sync", SCRATCH))
    assert_counted(60_000)
    figure, note = cpu_ratio(costs, "ours", "1.2")
    show("3,000 files of 20 lines: CPU", figure, "x 1.2", 0.5, note)


if __name__ == "__main__":
    shutil.rmtree(SCRATCH, ignore_errors=True)
    make_month.build()
    growth()
    tiny_files()
    shutil.rmtree(SCRATCH)
