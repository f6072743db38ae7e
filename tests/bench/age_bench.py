"""What the age of a base costs: 2,000 small logs against 20,000, all of them deleted."""

import shutil
import statistics
from datetime import datetime, timedelta

from measure import WORK, measure, megabytes, show

SCRATCH = WORK / "age"
START = datetime(2024, 1, 1)
ROUNDS = 5


def write_log(base, number):
    """Ten lines every five minutes, which is about as often as CloudFront delivers a file."""
    times = (START + timedelta(minutes=5 * number, seconds=n) for n in range(10))
    lines = (
        f'192.0.2.{n} HTTP:HDL "{time}.000Z" 1 1 5ms 10.5555/{number * n % 300} "" "http://a.org/"\n'
        for n, time in enumerate(times)
    )
    (base / "logs").mkdir(parents=True, exist_ok=True)
    (base / "logs" / f"E2ABCDEF.{number:06}.log").write_text("".join(lines))


def on_disk(base):
    paths = [base / ".logpp", *(base / "ledger").rglob("*")]
    return 512 * sum(path.lstat().st_blocks for path in paths)


def costs_at(logs):
    base = SCRATCH / str(logs)
    for number in range(logs):
        write_log(base, number)
    measure("logpp run .; rm logs/*; logpp run .", base)
    costs = {"size": on_disk(base) / logs}
    costs["an idle run"] = [measure("logpp run .", base) for _ in range(ROUNDS)]
    costs["status"] = [measure("logpp status . >/dev/null", base) for _ in range(ROUNDS)]
    checking = f"logpp check . | grep -q ' {10 * logs:,} events'"
    costs["check"] = [measure(checking, base) for _ in range(ROUNDS)]
    costs["one more log"] = []
    for number in range(logs, logs + ROUNDS):
        write_log(base, number)
        costs["one more log"].append(measure("logpp process .; logpp aggregate .", base))
    return costs


def cpu(costs):
    return statistics.median(cost.cpu for cost in costs)


def sixty_months():
    base = SCRATCH / "sixty"
    for month in range(60):
        write_log(base, month * 8766 + 4000)
    script = "ulimit -n 64; logpp run .; logpp check . | grep -q '60 months'"
    script += "; test $(logpp-lookup . a.org | wc -l) = 60"
    show("sixty months under ulimit -n 64", measure(script, base).seconds, "s")


if __name__ == "__main__":
    shutil.rmtree(SCRATCH, ignore_errors=True)
    print("\n20,000 deleted logs of ten lines, against 2,000")
    young, old = costs_at(2000), costs_at(20_000)
    for name, most in {"an idle run": 2, "one more log": 2, "status": 10, "check": 10}.items():
        show(
            f"{name}: CPU time",
            cpu(old[name]) / cpu(young[name]),
            "x",
            most,
            f"{cpu(old[name]):.2f} s",
        )
        peak = megabytes(old, name)
        show(f"{name}: memory", peak / megabytes(young, name), "x", most, f"{peak:.0f} MB")
    show("the ledger, for each log", old["size"] / 1000, "KB", 1)
    sixty_months()
    shutil.rmtree(SCRATCH)
