"""A small base of made-up lines. expected.txt has every byte of its results but the HTML page."""

import gzip
import os
from pathlib import Path

LOGS, EXPECTED = (Path(__file__).with_name(name) for name in ("logs", "expected.txt"))


def results(base):
    parts = []
    for stage in ("processed", "aggregated", "analyzed", "distribute"):
        for path in sorted((base / stage).glob("[!.]*")):
            if path.is_symlink():
                parts.append(f"==> {stage}/{path.name} -> {os.readlink(path)}\n")
            elif path.suffix != ".html":
                content = path.read_bytes()
                text = (gzip.decompress(content) if path.suffix == ".gz" else content).decode()
                parts.append(f"==> {stage}/{path.name}\n{text}")
    return "".join(parts)
