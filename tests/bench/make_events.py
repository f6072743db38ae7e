"""Write a year of made-up DataONE events, as varied as a network's: make_events.py DIR EVENTS.

Objects, addresses, agents and places are each as uneven as words in a text.
"""

import json
import sys
from pathlib import Path

import numpy as np
from isal import igzip
from mmdb_writer import MMDBWriter
from netaddr import IPSet

NODES = ["A", *(f"N{number}" for number in range(39))]
KINDS = ["read"] * 94 + ["replicate"] * 3 + ["update", "delete", "synchronization_failed"]
CITIES = 20_000
LANGUAGES = ("de", "en", "es", "fr", "ja", "pt-BR", "ru", "zh-CN")
START = np.datetime64("2024-01-01T00:00:00.000")


def sizes(events):
    """Return the numbers of objects, addresses and agents to draw from."""
    return min(events // 10, 1_000_000), min(events // 4, 5_000_000), min(events // 40, 200_000)


def pid(item):
    mixed = item * 2654435761 % 2**32
    return (
        f"doi:10.5063/F1/{mixed:08x}" if item % 3 else f"urn:uuid:{mixed:08x}-4c1e-9a57-{item:012}"
    )


def creations(objects):
    for item in range(objects):
        owner, public = (
            f"CN={'owner' if item % 50 == 7 else 'lab'}{item % 4999},DC=org",
            item % 11 > 0,
        )
        yield {
            "entryId": f"c{item}",
            "nodeId": f"urn:node:{NODES[item % 40]}",
            "pid": pid(item),
            "event": "create",
            "dateLogged": "2023-12-31T00:00:00.000Z",
            "formatId": f"text/kind{item % 60}",
            "formatType": "DATA" if item % 4 else "METADATA",
            "size": item * 7919 % 10**9,
            "rightsHolder": owner,
            "readPermission": [owner, *["public"] * public],
            "isPublic": public,
        }


def agent(number):
    name = "Crawlbot" if number % 5 == 1 else "Chrome"
    return (
        "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 (KHTML, like Gecko) "
        f"{name}/{70 + number % 60}.0.{number}.0 Safari/537.36"
    )


def blocks(events):
    rng, step = np.random.default_rng(1), 100_000
    for first in range(0, events, step):
        drawn = [(kinds ** rng.random(step)).astype(int).tolist() for kinds in sizes(events)]
        times = START + np.arange(first, first + step) * (366 * 86_400_000 // events)
        rows = zip(np.datetime_as_string(times).tolist(), *drawn, strict=True)
        lines = []
        for number, (time, item, client, kind) in enumerate(rows, first):
            city, node = client * 7 % CITIES, f"urn:node:{NODES[item % 40]}"
            subject = (
                "public"
                if client % 20
                else f"CN={'reader' if client % 900 == 0 else 'user'}{client % 20011}"
            )
            lines.append(
                f'{{"id":"{node}.{number}","entryId":"{number}","nodeId":"{node}",'
                f'"pid":"{pid(item)}","event":"{KINDS[number % 100]}","dateLogged":"{time}Z",'
                f'"ipAddress":"10.{city >> 8}.{city & 255}.{client // CITIES}",'
                f'"userAgent":"{agent(kind)}","subject":"{subject}","versionCompliance":"v1",'
                '"dateAggregated":"2025-01-01T02:30:00.000Z"}\n'
            )
        yield "".join(lines).encode()


def write_cities(path):
    def named(name):
        return {"geoname_id": len(name), "names": dict.fromkeys(LANGUAGES, name)}

    writer = MMDBWriter(database_type="City")
    for city in range(CITIES):
        point = (34.43, -119.83) if city == 700 else (city % 160 - 79.5, city / 60 - 170)
        place = {
            "continent": named(f"Continent {city % 6}"),
            "country": named(f"Country {city % 150}"),
            "subdivisions": [named(f"Region {city % 2000}")],
            "city": named("Goleta" if city == 700 else f"City {city}"),
            "location": {"latitude": point[0], "longitude": point[1]},
        }
        writer.insert_network(IPSet([f"10.{city >> 8}.{city & 255}.0/24"]), place)
    writer.to_db_file(str(path))


if __name__ == "__main__":
    directory, events = Path(sys.argv[1]), int(sys.argv[2])
    directory.mkdir(parents=True, exist_ok=True)
    with igzip.open(directory / "creations.gz", "wt", compresslevel=1) as file:
        file.writelines(json.dumps(event) + "\n" for event in creations(sizes(events)[0]))
    with igzip.open(directory / "events.gz", "wb", compresslevel=1) as file:
        file.writelines(blocks(events))
    write_cities(directory / "City.mmdb")
    (directory / "ready").touch()
