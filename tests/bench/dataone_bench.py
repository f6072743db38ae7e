"""Enriching and indexing two million DataONE events, or with --large 30 million, and queries.

The metadata is cached: the index already holds one event of each object, and the server of
metadata fails the run if it is asked anything.
"""

import json
import runpy
import shutil
import sys
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path
from shlex import quote

from measure import WORK, measure, megabytes, rounds, seconds, show

HERE = Path(__file__).parent
MANUAL = runpy.run_path(str(HERE.parent / "dataone/manual.py"))
EVENTS = 30_000_000 if "--large" in sys.argv else 2_000_000
HOME = WORK / f"dataone-{EVENTS}"


def bench_loading():
    shutil.rmtree(HOME / "index", ignore_errors=True)
    measure("mkdir index; logpp-index index/events.db creations.gz", HOME)
    with HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as refusing:
        threading.Thread(target=refusing.serve_forever, daemon=True).start()
        options = f"--metadata http://127.0.0.1:{refusing.server_port} --geoip City.mmdb"
        enrich = f"logpp-enrich {options} --index index/events.db events.gz"
        cost = measure(f"{enrich} | logpp-index index/events.db", HOME)
    note = (
        f"{EVENTS / cost.seconds:,.0f} a second on {cost.cores:.1f} cores, {cost.megabytes:.0f} MB"
    )
    show(f"dataone enrich | index, {EVENTS:,} events", cost.seconds, "s", EVENTS / 40_000, note)
    show("  the index", (HOME / "index/events.db").stat().st_size / EVENTS, "bytes each")


def asked(name, caller, query):
    command = f"logpp-query {caller} index/events.db {quote(query)} >answer 2>warnings"
    costs = rounds({name: command}, HOME, times=3)
    show(f"  {name}", seconds(costs, name), "s", 5, f"{megabytes(costs, name):.0f} MB")
    return json.loads((HOME / "answer").read_text())


def bench_queries():
    for name, query in (MANUAL["PRIVILEGED"] | MANUAL["PUBLIC"]).items():
        assert asked(name, "", query)["response"]["numFound"], name
    for name, query in MANUAL["PUBLIC"].items():
        assert asked(f"{name}, signed in", "--as CN=owner7,DC=org", query)["response"]["numFound"]
    answer = asked("reads by node", "", "q=event:read&rows=0&facet.field=nodeId")
    counts = answer["facet_counts"]["facet_fields"]["nodeId"][1::2]
    assert sum(counts) == answer["response"]["numFound"] == EVENTS * 94 // 100


if __name__ == "__main__":
    if not (HOME / "ready").exists():
        measure(f"'{sys.executable}' '{HERE}/make_events.py' '{HOME}' {EVENTS}")
    bench_loading()
    bench_queries()
