"""Write made-up Make Data Count logs for March 2024, a file a day, as Dataverse does."""

import random
import sys
from datetime import UTC, datetime, timedelta
from itertools import groupby
from pathlib import Path

COLUMNS = (
    *("event_time", "client_ip", "session_cookie_id", "user_cookie_id", "user_id", "request_url"),
    *("identifier", "filename", "size", "user-agent", "title", "publisher", "publisher_id"),
    *("authors", "publication_date", "version", "other_id", "target_url", "publication_year"),
)
HEADER = "#Fields: " + "\t".join(COLUMNS) + "\n"
MARCH = datetime(2024, 3, 1, tzinfo=UTC)
FIREFOX = "Mozilla/5.0 (X11; Linux x86_64; rv:128.0) Gecko/20100101 Firefox/128.0"
AGENTS = [*[FIREFOX] * 7, "curl/8.5.0", "python-requests/2.31.0", "Googlebot/2.1"]


def line(seconds=0, dataset=1, file=None, **cells):
    """A view of a dataset's page, or a download of one of its files."""
    page = f"https://data.example.org/dataset.xhtml?persistentId=doi:10.5072/FK2/S{dataset}"
    usual = {
        "event_time": f"{MARCH + timedelta(seconds=seconds):%Y-%m-%dT%H:%M:%S%z}",
        "client_ip": "192.0.2.1",
        "user_id": ":guest",
        "request_url": page if file is None else f"/api/access/datafile/{dataset}0{file}",
        "identifier": f"doi:10.5072/FK2/S{dataset}",
        "user-agent": cells.pop("agent", FIREFOX),
        "title": f"Survey {dataset}",
        "publisher": "Example Archive",
        "publisher_id": "grid.000000.0",
        "authors": "Survey Team| Field Station",
        "publication_date": "2021-06-01T08:00:00Z",
        "version": "2",
        "target_url": page,
        "publication_year": "2021",
    }
    return "\t".join((usual | cells).get(name, "-") for name in COLUMNS) + "\n"


def lines(size, seed=1):
    """Yield lines in order of time. There is a dataset for every 20, and a user for every 8."""
    rng, datasets, users = random.Random(seed), max(5, size // 20), max(10, size // 8)
    for number in range(0, size, 4):
        user, dataset = rng.randrange(users), int(datasets ** rng.random())
        who = {"client_ip": f"198.18.{user >> 8 & 255}.{user & 255}", "agent": AGENTS[user % 10]}
        if user % 3 == 0:
            who["session_cookie_id"] = f"{rng.getrandbits(64):x}"
        if user % 7 == 0:
            who["user_id"] = f"@reader{user}"
        for step in range(4):
            file = rng.choice([None, 1, 2]) if step else None
            yield line(number * (31 * 86400 - 200) // size + step * 20, dataset, file, **who)


def write_mdc(directory, size=4000):
    directory.mkdir(parents=True, exist_ok=True)
    for day, some in groupby(lines(size), lambda text: text[:10]):
        with open(directory / f"counter_{day}.log", "a") as log:
            log.writelines([HEADER] * (not log.tell()) + list(some))


if __name__ == "__main__":
    write_mdc(Path(sys.argv[1]))
