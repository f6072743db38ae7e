"""A month of made-up resolver logs at full size, from three servers in three time zones."""

import calendar
import json
import os
import subprocess
import sys
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from measure import WORK

SERVERS = {"ec2": 0, "sps2": -5, "opoce": 1}
YEARS = {False: 2016, True: 2025}  # Without agents, and with them.


def write_log(path, lines, dois, month=1, first=1, days=31, zone=0, seed=0, agents=False):
    """Return the generator's own counts, by day and referrer code."""
    path.parent.mkdir(parents=True, exist_ok=True)
    command = [WORK / "make_month", YEARS[agents], month, first, days, zone, lines, dois, seed]
    command.append(int(agents))
    with path.open("wb") as out:
        maker = subprocess.Popen(list(map(str, command)), stdout=-1, stderr=-1)
        compress = [sys.executable, "-m", "isal.igzip", "-1", "-c"]
        subprocess.run(compress, stdin=maker.stdout, stdout=out, check=True)
    rows = (row.rpartition(" ") for row in maker.communicate()[1].decode().splitlines())
    assert maker.returncode == 0
    return Counter({key: int(count) for key, _, count in rows})


def build():
    WORK.mkdir(parents=True, exist_ok=True)
    source = Path(__file__).with_suffix(".c")
    subprocess.run(["cc", "-O2", "-o", WORK / "make_month", source, "-lm"], check=True)


def month_logs(lines, dois, daily=False, month=1, agents=False):
    """Return a directory of logs, which is made once and kept, and their true counts."""
    base = WORK / f"month{month}-{lines}{'-daily' * daily}{'-agents' * agents}"
    if not (base / "truth.json").exists():
        print(f"writing {lines:,} lines to {base}", file=sys.stderr)
        length = calendar.monthrange(YEARS[agents], month)[1]
        spans = [(day, 1) for day in range(1, length + 1)] if daily else [(1, length)]
        each, jobs = lines // (len(spans) * len(SERVERS)), []
        with ThreadPoolExecutor(os.cpu_count()) as pool:
            for first, days in spans:
                date = f"{YEARS[agents]}{month:02}{first:02}"
                for index, (server, zone) in enumerate(SERVERS.items()):
                    path = base / "logs" / f"access_log_{date if daily else date[:6]}_{server}.gz"
                    how = (month, first, days, zone, f"1{date}{index}", agents)
                    jobs.append(pool.submit(write_log, path, each, dois, *how))
        (base / "truth.json").write_text(json.dumps(sum((job.result() for job in jobs), Counter())))
    return base / "logs", Counter(json.loads((base / "truth.json").read_text()))
