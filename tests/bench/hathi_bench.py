"""One month of hathifiles, history piped into redirects, against zcat of the same two inputs.

Every run's redirects are compared with those that the generator says are due.
"""

import argparse
import shlex
import sys
from pathlib import Path

from measure import ROUNDS, WORK, measure, megabytes, ratio, rounds, seconds, show

PYTHON = shlex.quote(sys.executable)
GENERATOR = shlex.quote(str(Path(__file__).resolve().with_name("make_hathifiles.py")))
SHUFFLE = (
    f"{PYTHON} -c 'import random, sys; lines = sys.stdin.buffer.readlines(); "
    "random.Random(1).shuffle(lines); sys.stdout.buffer.writelines(lines)'"
)
DUMP, HISTORY = "hathi_full_20230301.txt.gz", "202302.ndj.gz"
PROCESSES = 3  # logpp-history, its child that reads the dump, and logpp-redirects.


def workload(items):
    """Make the inputs, in order and shuffled, unless an earlier run has."""
    directory = WORK / f"hathi-{items}"
    if not (directory / "ready").exists():
        (directory / "shuffled").mkdir(parents=True, exist_ok=True)
        measure(f"{PYTHON} {GENERATOR} . --items {items}", directory)
        measure(f"logpp-history hathi_full_20230[12]01.txt.gz | gzip > {HISTORY}", directory)
        for name in (DUMP, HISTORY):
            measure(f"gzip -dc {name} | {SHUFFLE} | gzip > shuffled/{name}", directory)
        (directory / "ready").touch()
    return directory


def bench(items, times, most_megabytes):
    commands = {}
    for order, place in (("sorted", "."), ("shuffled", "shuffled")):
        inputs = f"{place}/{HISTORY} {place}/{DUMP}"
        commands[f"zcat {order}"] = f"gzip -dc {inputs} > /dev/null"
        commands[order] = (
            f"logpp-history --previous {inputs} | logpp-redirects | cmp - expected-redirects.txt"
        )
    costs = rounds(commands, workload(items), times=times)
    for order in ("sorted", "shuffled"):
        label, zcat = f"hathi month, {items:,} items, {order}", f"zcat {order}"
        note = f"{seconds(costs, order):.1f} s against {seconds(costs, zcat):.1f} s"
        show(label, ratio(costs, order, zcat), "x zcat", 5 if order == "sorted" else None, note)
        peak = megabytes(costs, order)
        note = f"at most: {PROCESSES} processes, the largest {peak:.0f} MB"
        show(f"{label}: memory", PROCESSES * peak, "MB", most_megabytes, note)
    return seconds(costs, "sorted")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--large", action="store_true", help="also run ten times the items")
    args = parser.parse_args()
    usual = bench(1_000_000, ROUNDS, most_megabytes=400)
    if args.large:
        large = bench(10_000_000, 1, most_megabytes=999)
        show("hathi month, ten times the items", large / usual, "x time", 12)


if __name__ == "__main__":
    main()
