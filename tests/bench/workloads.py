"""The benchmarks' generated logs and their yardstick, which are made once and kept."""

import os
import sys
from pathlib import Path
from shlex import quote

from measure import WORK, measure

sys.path.append(str(Path(__file__).parents[1]))
from sample_logs import write_logs

LINES = int(os.environ.get("BENCH_LINES", "5000000"))
RELEASE = "abcba21"  # 1.2


def release():
    """Return the command `logpp` of release 1.2, which is installed from the git history."""
    home = WORK / f"release-{RELEASE}"
    if not (home / "venv/bin/logpp").exists():
        home.mkdir(parents=True, exist_ok=True)
        checkout = quote(str(Path(__file__).resolve().parents[2]))
        measure(f"git -C {checkout} archive --prefix source/ {RELEASE} | tar -x", home)
        measure("python -m venv venv; venv/bin/pip install --quiet ./source", home)
    return quote(str(home / "venv/bin/logpp"))


def logs(style, lines=LINES):
    """Return a base directory with logs/*.gz in one of sample_logs.STYLES."""
    base = WORK / f"{style}-{lines}"
    if not (base / "truth.json").exists():
        print(f"writing {lines:,} lines to {base}", file=sys.stderr)
        write_logs(base, lines, style=style, year=2016, failures=0)
    return base
