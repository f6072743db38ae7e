"""The benchmarks' generated logs, which are made once and kept."""

import os
import sys
from pathlib import Path

from measure import WORK

sys.path.append(str(Path(__file__).parents[1]))
from sample_logs import write_logs

LINES = int(os.environ.get("BENCH_LINES", "5000000"))


def logs(style, lines=LINES):
    """Return a base directory with logs/*.gz in one of sample_logs.STYLES."""
    base = WORK / f"{style}-{lines}"
    if not (base / "truth.json").exists():
        print(f"writing {lines:,} lines to {base}", file=sys.stderr)
        write_logs(base, lines, style=style, year=2016, failures=0)
    return base
