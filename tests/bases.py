"""Making small logs, and comparing base directories."""

import gzip
import json
import os
import random
from datetime import date, timedelta

from support import run

HOSTS = ["", "", "a.example.org", "b.example.org", "dx.doi.org", "x.github.io", "192.0.2.7"]


def line(day="2024-01-15", doi="10.5555/a", referrer="", clock="12:00:00"):
    return f'192.0.2.1 HTTP:HDL "{day} {clock}.000Z" 1 1 5ms {doi} "" "{referrer}"\n'.encode()


def log_text(seed, first="2024-01-01", days=33, lines=60):
    """Return a log in time order, with few enough DOIs that they lie about the cut-off of five."""
    rng = random.Random(seed)
    text = []
    for offset in sorted(rng.randrange(days) for _ in range(lines)):
        host = rng.choice(HOSTS)
        text.append(
            line(
                date.fromisoformat(first) + timedelta(offset),
                f"10.5555/{rng.randrange(20)}",
                host and f"https://{host}/{rng.random()}",
                f"12:{rng.randrange(60):02}:{rng.randrange(60):02}",
            )
        )
    return b"".join(text)


def put(base, name, text):
    path = base / "logs" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(gzip.compress(text) if name.endswith(".gz") else text)
    return path


def contents(base, stages=("aggregated", "analyzed", "distribute")):
    """Return every file of these stages, hidden ones too."""
    return {
        f"{stage}/{path.name}": os.readlink(path) if path.is_symlink() else path.read_bytes()
        for stage in stages
        if (base / stage).exists()
        for path in (base / stage).iterdir()
    }


def one_shot(base, texts):
    """Return the files of one run over these logs."""
    base.mkdir(exist_ok=True)
    for number, text in enumerate(texts):
        put(base, f"{number}.log", text)
    run("logpp", "run", base)
    return contents(base)


def status(base, *options, **how):
    report = json.loads(run("logpp", "status", "--json", base, *options, **how).stdout)
    report["months"] = {month["month"]: month for month in report["months"]}
    return report


def events(base):
    return sum(month["events"] for month in status(base)["months"].values())
