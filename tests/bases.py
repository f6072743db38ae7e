"""Making small logs, and comparing base directories."""

import gzip
import json
import os
import random
from datetime import date, datetime, timedelta

from support import run

HOSTS = ["", "", "a.example.org", "b.example.org", "dx.doi.org", "x.github.io", "192.0.2.7"]
AGENTS = [
    b' "Mozilla/5.0 (X11) Firefox/126.0"',
    b' "curl/8.5"',
    b"",
    b' "GPTBot/1.2"',
    b' "Mozilla/5.0 (Mac) Version/17.4 Safari/605"',
    b' "bingbot"',
]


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


def stream(seed, lines=1000, first="2024-01-20", days=20, agents=False):
    """Return one server's lines in time order, no two of them the same."""
    rng, start = random.Random(seed), datetime.fromisoformat(first)
    found = []
    for number in range(lines):
        time, host = start + timedelta(days) * number / lines, rng.choice(HOSTS)
        text = line(
            time.date(),
            f"10.{rng.choice([5555, 5555, 1000, 55551])}/{int(40 ** rng.random())}",
            host and f"https://{host}/",
            f"{time:%H:%M:%S}",
        )
        outcome = b'" 1 %d %dms' % (rng.choice([1, 1, 1, 100]), rng.getrandbits(40))
        agent = AGENTS[number % len(AGENTS)] if agents else b""
        found.append(text.replace(b'" 1 1 5ms', outcome)[:-1] + agent + b"\n")
    return found


def web(first, count, server=1, day=1, month="Mar"):
    """Return a web server's lines, one every two seconds, that ask for 97 paths in turn."""
    stamps = (
        f"{n // 1800 % 24:02}:{n // 30 % 60:02}:{n * 2 % 60:02}"
        for n in range(first, first + count)
    )
    return [
        f"198.18.{server}.{n % 250} - - [{day:02}/{month}/2024:{stamp} +0000] "
        f'"GET /d/{n * server % 97} HTTP/1.1" 200 512 "-" "Lynx/2.9"\n'.encode()
        for n, stamp in enumerate(stamps, first)
    ]


def put(base, name, text):
    path = base / "logs" / name
    path.parent.mkdir(parents=True, exist_ok=True)
    text = b"".join(text) if isinstance(text, list) else text
    path.write_bytes(gzip.compress(text) if name.endswith(".gz") else text)
    return path


def contents(base, stages=("aggregated", "analyzed", "distribute"), hidden=True):
    """Return every file of these stages."""
    return {
        f"{stage}/{path.name}": os.readlink(path) if path.is_symlink() else path.read_bytes()
        for stage in stages
        if (base / stage).exists()
        for path in (base / stage).iterdir()
        if hidden or not path.name.startswith(".")
    }


def one_shot(base, texts):
    """Return the files of one run over these logs."""
    base.mkdir(exist_ok=True)
    for number, text in enumerate(texts):
        put(base, f"{number}.log", text)
    run("logpp", "run", base)
    return contents(base)


def update(base, *options, status=0):
    """Process and aggregate, and return the messages."""
    messages = run("logpp", "process", base, *options, status=status).stderr.decode()
    run("logpp", "aggregate", base)
    return messages


def assert_holds(base, lines):
    """The base's counts are what the filters make of these lines."""
    parsed = run("logpp-parse", stdin=b"".join(lines)).stdout
    for kind, how in {
        "day-domain": "--by domain",
        "month-doi": "--per month --by doi --min 5",
    }.items():
        paths = sorted(base.glob(f"aggregated/*-{kind}.csv-chunks"))
        stored = run("logpp-chunk", "--reverse", "/dev/null", *paths).stdout
        assert stored == run("logpp-count", *how.split(), stdin=parsed).stdout


def status(base, *options, **how):
    report = json.loads(run("logpp", "status", "--json", base, *options, **how).stdout)
    report["months"] = {month["month"]: month for month in report["months"]}
    return report


def events(base):
    return sum(month["events"] for month in status(base)["months"].values())


def published(base):
    """Return the number of events in aggregated/."""
    paths = base.glob("aggregated/*-month-all.csv-chunks")
    return sum(int(path.read_text().split(",")[1]) for path in paths)
