"""Freeze what this version stores, so that test_stored.py opens it with every later one.

Run `python tests/stored/freeze.py NAME.tar.xz` when a stored format gets a new version. Never
make an archive again: it stands for what users have on their disks.
"""

import json
import shutil
import sys
import tarfile
import tempfile
from pathlib import Path

sys.path.append(str(Path(__file__).parents[1]))
from bases import log_text, put, stream
from dataone.sample import EVENTS, lines
from support import run

MARK = {"mark": "node", "name": "urn:node:A", "value": "2024-05-02T00:00:00.000Z", "version": 1}
# logpp, with these small logs stored as large ones are.
WITH_LAYERS = """from logpp_filters.commands.logpp import main
from logpp_filters.store.counts import tables
tables._LEAST_OF_A_LAYER = 20
main()"""


def store_base(root):
    """January's processed file is partial, February's is whole, and March's is deleted."""
    base = root / "base"
    texts = {
        "gone.gz": log_text(1, days=25) + b"damaged\n",
        "kept.gz": log_text(2, "2024-02-01", days=45),
        "grows.log": log_text(3, "2024-02-01", days=20),
        "late.gz": log_text(4, days=25),
    }
    for name, text in texts.items():
        put(base, name, text)
        put(root, name.partition(".")[0], text)
        run("python", "-c", WITH_LAYERS, "run", base)
        if name == "grows.log":
            for path in ("logs/gone.gz", "processed/2024-01.gz", "processed/2024-03.gz"):
                (base / path).unlink()


S, T, U = stream(1, 700), stream(2, 300), stream(3, 200)
COMMENTED = [text for n, own in enumerate(T) for text in [b"# a comment\n"] * (n % 40 == 0) + [own]]
SWAPPED = [*U[:20], *U[100:180], *U[20:60], stream(4, 200)[60], *U[61:100], *U[180:]]


def store_history(root):
    """Its logs overlap, have comments, were repaired or forgotten, or end in half a line."""
    base = root / "history"
    for files in (
        {"early": S[:300], "commented": COMMENTED[:200], "repaired": U, "forgotten": stream(5, 90)},
        {"early": S[:100], "commented": COMMENTED[:250], "repaired": SWAPPED},
        {"live": b"".join(S[200:600]) + S[600][:-9], "part": S[250:280]},
    ):
        for name, text in files.items():
            put(base, name, text)
        run("logpp", "process", base)
    run("logpp", "forget", base, "forgotten")
    for name in ("analyzed", "distribute"):
        shutil.rmtree(base / name)


def store_index(root):
    (root / "events.jsonl").write_bytes(lines(EVENTS[:60]))
    run("logpp-index", root / "events.db", root / "events.jsonl")
    run("logpp-index", root / "events.db", stdin=json.dumps(MARK).encode())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as root, tarfile.open(sys.argv[1], "x:xz") as archive:
        store_base(Path(root))
        store_history(Path(root))
        store_index(Path(root))
        for path in sorted(Path(root).iterdir()):
            archive.add(path, path.name)
