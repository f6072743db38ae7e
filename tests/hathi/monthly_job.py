"""Running the monthly job. In month N, item `moving` is on record N, which adds a redirect."""

from support import run


def placings(record):
    return [("moving", record), *((f"mdp.{n}", 100 + n) for n in range(19))]


def both(month):
    return [f"history_files/{month}.ndj.gz", f"redirects/redirects_{month}.txt"]


def job(base, *args):
    return run("logpp-hathi", ".", *args, cwd=base).stdout.decode().splitlines()


def snapshot(base):
    paths = (path for path in base.rglob("*") if path.is_file())
    return {path: (path.read_bytes(), path.stat().st_mtime_ns) for path in paths}


def redirects(base, month):
    lines = (base / both(month)[1]).read_text().splitlines()
    return [tuple(map(int, line.split("\t"))) for line in lines]
