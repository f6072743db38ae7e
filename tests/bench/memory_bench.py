"""Peak memory on the inputs that are worst for it."""

import shutil
from pathlib import Path

from measure import WORK, measure, show

SCRATCH = WORK / "memory"
HEAD = r"192.0.2.1 HTTP:HDL \"2024-01-01 00:00:00.000Z\" 1 1 1ms 10.1/a \"\" "


def generated(lines, row, values):
    return f"""awk 'BEGIN {{ for (n = 0; n < {lines}; n++) printf "{row}\\n", {values} }}'"""


def peak(label, command, limit):
    show(label, measure(command, SCRATCH).megabytes, "MB", limit)


def months_of_aggregates(base, months):
    """Each month has 40,000 domains and DOIs, half of them new."""
    Path(SCRATCH, base, "aggregated").mkdir(parents=True)
    for month in range(months):
        name = f"{2010 + month // 12}-{month % 12 + 1:02}"
        keys = sorted([*range(20_000), *range(20_000 * (month + 1), 20_000 * (month + 2))], key=str)
        counts = "".join(f"k{n}.org\n{name}-01,{5 + 99_999 // (n + 1)}\n\n" for n in keys)
        files = dict.fromkeys(["day-domain", "month-domain", "month-fulldomain"], counts)
        files["month-doi"] = counts
        files["grouped-fulldomain"] = "".join(f"k{n}.org\nwww.k{n}.org\n\n" for n in keys)
        files["day-code"] = files["month-code"] = f"H\n{name}-01,1\n\n"
        for kind, text in files.items():
            Path(SCRATCH, base, f"aggregated/{name}-{kind}.csv-chunks").write_text(text)


if __name__ == "__main__":
    shutil.rmtree(SCRATCH, ignore_errors=True)
    SCRATCH.mkdir(parents=True)
    print()
    for label, lines, referrer in [
        ("every host new", 5_000_000, "http://h%d.org/"),
        ("every host new and odd", 1_000_000, "ftp://h%d.xn--p1ai/"),
    ]:
        log = generated(lines, rf"{HEAD}\"{referrer}\"", "n")
        peak(f"logpp-parse, {label}", f"{log} | logpp-parse >/dev/null", 200)
    long = (
        "{ head -c 1G /dev/zero | tr '\\0' x; echo; " + generated(1, rf"{HEAD}\"%s\"", "n") + "; }"
    )
    peak("logpp-parse, a line of 1 GiB", f"{long} | logpp-parse >/dev/null 2>&1", 200)
    row = r"%d-%02d-01\t10.1/%d\tN\tu\t\tu"
    events = generated(5_000_000, row, "1970 + n * 7 % 50, n % 11 + 1, n")
    command = f"{events} | logpp-split-months months >/dev/null"
    peak("logpp-split-months, 550 months shuffled", command, 200)
    events = generated(20_000_000, r"2024-01-01\t10.5555/j.article.%d\tN\tu\t\tu", "n")
    command = f"{events} | logpp-count --by doi --max-memory 256M | wc -l | grep -qx 20000000"
    peak("logpp-count --max-memory 256M, 20,000,000 DOIs", command, 330)
    for months in (6, 120):
        months_of_aggregates(f"base{months}", months)
        for stage in ("analyze", "distribute"):
            peak(f"logpp {stage}, {months} months", f"logpp {stage} base{months}", None)
    shutil.rmtree(SCRATCH)
