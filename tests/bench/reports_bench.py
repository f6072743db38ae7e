"""logpp-parse piped into logpp-prefixes and into logpp-screen, against zcat; and the page.

Every event must be accounted for, or the run fails.
"""

import csv
import json
import shlex
import tempfile
from pathlib import Path

import workloads
from measure import measure, megabytes, ratio, rounds, seconds, show

PIPES = {
    "prefixes": ("date,doi,status", "logpp-prefixes > prefixes.csv", 2),
    "screen": ("time,doi,status,address,agent", "logpp-screen --summary s.json > /dev/null", 1.5),
}


def check(scratch, lines):
    with (scratch / "prefixes.csv").open() as table:
        attempts = sum(int(row["attempted"]) for row in csv.DictReader(table))
    screened = json.loads((scratch / "s.json").read_text())["events"]
    if attempts != lines or screened != lines:
        raise SystemExit(f"of {lines} lines, {attempts} were reported and {screened} screened")


def main():
    base = workloads.logs("agents")
    logs = f"{shlex.quote(str(base))}/logs/*.gz"
    commands = {"zcat": f"gzip -dc {logs} > /dev/null"}
    for name, (fields, command, _) in PIPES.items():
        commands[name] = f"logpp-parse --header --fields {fields} {logs} | {command}"
    commands["page"] = "logpp-report analyzed > /dev/null"
    with tempfile.TemporaryDirectory(dir=base.parent) as scratch:
        measure(f"mkdir logs; ln -s {logs} logs; logpp run . > /dev/null", scratch)
        costs = rounds(commands, scratch)
        check(Path(scratch), json.loads((base / "truth.json").read_text())["lines"])
    for name, (_, _, at_most) in PIPES.items():
        note = (
            f"{seconds(costs, name):.1f} s against {seconds(costs, 'zcat'):.1f} s, "
            f"{megabytes(costs, name):.0f} MB"
        )
        show(f"logpp-parse | logpp-{name}", ratio(costs, name, "zcat"), "x zcat", at_most, note)
    show("logpp-report", seconds(costs, "page"), "s", note=f"{megabytes(costs, 'page'):.0f} MB")


if __name__ == "__main__":
    main()
