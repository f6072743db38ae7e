"""Enriching and indexing a million DataONE events, and facets over them.

The metadata is cached: the index already holds one event of each object, and the server of
metadata fails the run if it is asked anything. Every facet's total is checked.
"""

import json
import random
import resource
import shutil
import sys
import threading
from datetime import UTC, datetime, timedelta
from http.server import BaseHTTPRequestHandler, HTTPServer
from itertools import accumulate

from measure import ROUNDS, WORK, measure, rounds, seconds, show
from mmdb_writer import MMDBWriter
from netaddr import IPSet

EVENTS, OBJECTS, ADDRESSES, AGENTS, NODES, CITIES = 1_000_000, 20_000, 100_000, 2_000, 20, 2_000
START = datetime(2024, 1, 1, tzinfo=UTC)
MONTHS = (
    "facet.range=dateLogged&facet.range.start=2024-01-01T00:00:00Z"
    "&facet.range.end=2025-01-01T00:00:00Z&facet.range.gap=%2B1MONTH"
)
FACETS = {
    "reads by node": ("", "q=event:read&facet.field=nodeId"),
    "reads by node, anonymous": ("--as public", "q=event:read&facet.field=nodeId"),
    "reads by node, signed in": ("--as CN=owner1", "q=event:read&facet.field=nodeId"),
    "reads by pid": ("", "q=event:read&facet.field=pid"),
    "reads by country, anonymous": ("--as public", "q=event:read&facet.field=country"),
    "reads by month, anonymous": ("--as public", f"q=event:read&{MONTHS}"),
}


def event(entry, item, time, **fields):
    where = {"nodeId": f"urn:node:N{item % NODES}", "pid": f"doi:10.5063/F1/{item:08x}"}
    when = {"dateLogged": time.isoformat(timespec="milliseconds").replace("+00:00", "Z")}
    return (
        json.dumps(
            {"id": f"{where['nodeId']}.{entry}", "entryId": entry, **where, **when, **fields}
        )
        + "\n"
    )


def creations():
    for item in range(OBJECTS):
        owner, public = f"CN=owner{item % 500}", item % 10 > 0
        facts = {"formatId": f"format/{item % 30}", "formatType": "DATA", "size": item * 1000}
        rights = {"rightsHolder": owner, "readPermission": [owner, *["public"] * public]}
        yield event(f"c{item}", item, START, event="create", isPublic=public, **facts, **rights)


def reads():
    """A year of them. Objects, addresses and agents are each as uneven as words in a text."""
    chance = random.Random(1)

    def uneven(kinds):
        weights = list(accumulate(1 / rank for rank in range(1, kinds + 1)))
        return chance.choices(range(kinds), cum_weights=weights, k=EVENTS)

    drawn = zip(uneven(OBJECTS), uneven(ADDRESSES), uneven(AGENTS), strict=True)
    for number, (item, client, agent) in enumerate(drawn):
        city, name = client % CITIES, "Crawlbot" if agent % 5 == 1 else "Firefox"
        yield event(
            *(str(number), item, START + timedelta(seconds=number * 31)),
            event="read",
            ipAddress=f"10.{city // 256}.{city % 256}.{client // CITIES}",
            userAgent=f"Mozilla/5.0 (X11; Linux x86_64; rv:{agent}.0) Gecko/2010 {name}/{agent}",
            subject="public",
            versionCompliance="v1",
            dateAggregated="2025-01-01T02:30:00.000Z",
        )


def write_cities(path):
    writer = MMDBWriter(database_type="City")
    for city in range(CITIES):
        place = {
            "country": {"names": {"en": f"Country {city % 150}"}},
            "subdivisions": [{"names": {"en": f"Region {city % 600}"}}],
            "city": {"names": {"en": f"City {city}"}},
            "location": {"latitude": city % 160 - 79.5, "longitude": city / 6 - 170},
        }
        writer.insert_network(IPSet([f"10.{city // 256}.{city % 256}.0/24"]), place)
    writer.to_db_file(str(path))


def workload():
    directory = WORK / "dataone"
    if not (directory / "ready").exists():
        directory.mkdir(parents=True, exist_ok=True)
        for name, lines in (("creations", creations()), ("reads", reads())):
            with (directory / f"{name}.jsonl").open("w") as file:
                file.writelines(lines)
        write_cities(directory / "City.mmdb")
        (directory / "ready").touch()
    return directory


def processor_seconds():
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    return usage.ru_utime + usage.ru_stime


def load(directory, count, url):
    """Fill a new index. Return the cost, and each filter's processor time."""
    shutil.rmtree(directory / "index", ignore_errors=True)
    (directory / "index").mkdir()
    measure("logpp-index index/events.db creations.jsonl", directory)
    enrich = f"logpp-enrich --metadata {url} --geoip City.mmdb --index index/events.db"
    filters = {"enrich": enrich, "index": "logpp-index index/events.db"}
    timed = (f"{{ time {words} 2>&3; }} 3>&2 2> {name}.cpu" for name, words in filters.items())
    pipe = " | ".join([f"head -{count} reads.jsonl", *timed])
    cost = measure(f"TIMEFORMAT='%U %S'; {pipe}", directory)
    used = {name: (directory / f"{name}.cpu").read_text().split() for name in filters}
    return cost, {name: sum(map(float, parts)) for name, parts in used.items()}


def bench_loading(directory):
    with HTTPServer(("127.0.0.1", 0), BaseHTTPRequestHandler) as refusing:
        threading.Thread(target=refusing.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{refusing.server_port}"
        half, _ = load(directory, EVENTS // 2, url)
        whole, processor = load(directory, EVENTS, url)
    label = f"dataone enrich | index, {EVENTS:,} events"
    note = f"{EVENTS / whole.seconds:,.0f} a second"
    show(label, whole.seconds, "s", EVENTS / 20_000, note)
    for name, used in processor.items():
        note = f"{EVENTS / used:,.0f} a second, given a core"
        show(f"dataone {name} in that pipe", used, "s of CPU", EVENTS / 20_000, note)
    note = f"the larger process: {whole.megabytes:.0f} MB against {half.megabytes:.0f} MB"
    show(f"{label}: memory", whole.megabytes / half.megabytes, "x half", 1.15, note)


def bench_facets(directory):
    for name, (caller, query) in FACETS.items():
        command = f"logpp-query {caller} index/events.db '{query}&rows=0&facet.limit=-1' > answer"
        before = processor_seconds()
        costs = rounds({name: command}, directory)
        processor = (processor_seconds() - before) / ROUNDS
        answer = json.loads((directory / "answer").read_text())
        facets, found = answer["facet_counts"], answer["response"]["numFound"]
        (flat,) = facets["facet_fields"].values() or [
            facets["facet_ranges"]["dateLogged"]["counts"]
        ]
        if sum(flat[1::2]) != found or not (0 < found < EVENTS if caller else found == EVENTS):
            sys.exit(f"wrong counts: {command}")
        show(f"dataone facet: {name}", seconds(costs, name), "s", 1, f"{processor:.2f} s of CPU")


if __name__ == "__main__":
    if sys.argv[1:] == ["--prepare"]:
        workload()
    else:
        # In a process of its own, as a child's peak memory starts from its parent's.
        measure(f"'{sys.executable}' '{__file__}' --prepare")
        bench_loading(workload())
        bench_facets(workload())
