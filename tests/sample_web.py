"""Write a made-up repository's nginx logs for the first three months of 2025, a file a month."""

import gzip
import random
import sys
from datetime import datetime, timedelta
from itertools import groupby
from pathlib import Path
from typing import NamedTuple

HOST, SCRAPER_NETWORK = "repo.example.edu", "203.0.113.0/24"
CHROME = (
    "Mozilla/5.0 (Windows NT 10.0; Win64; x64) AppleWebKit/537.36 Chrome/131.0.0.0 Safari/537.36"
)
FIREFOX = "Mozilla/5.0 (X11; Linux x86_64; rv:133.0) Gecko/20100101 Firefox/133.0"
CRAWLERS = ["GPTBot/1.2", "GPTBot/1.2", "ClaudeBot/1.0", "Googlebot/2.1"]
ASSETS = ["/static/site.css", "/static/app.js", "/static/logo.png", "/favicon.ico"]
SITES = [
    *("", "", "scholar.google.com", "scholar.google.com", "scholar.google.com", "www.google.com"),
    *("www.google.com", "doi.org", "doi.org", "library.example.edu", "en.wikipedia.org"),
]
ITEMS, VIDEO, POLLED = 400, 4, 399


class Hit(NamedTuple):
    time: datetime
    who: str  # reader, crawler, script or scraper
    address: str
    agent: str
    path: str
    item: str = ""
    status: int = 200
    site: str = ""

    def line(self):
        referrer = f"https://{self.site}/" if self.site else "-"
        return (
            f'{self.address} - - [{self.time:%d/%b/%Y:%H:%M:%S} +0000] "GET {self.path} HTTP/1.1" '
            f'{self.status} 512 "{referrer}" "{self.agent}"\n'
        )


def page(number):
    return f"/handle/1234/{number}", f"1234/{number}"


def file(number):
    name = "lecture.mp4" if number == VIDEO else "paper.pdf"
    return f"/bitstream/1234/{number}/{name}", f"1234/{number}"


def visit(rng, time):
    """A reader opens an item's page, and may download its file. The video comes in ranges."""
    number, site = int(ITEMS ** rng.random()), rng.choice(SITES)
    address = f"198.18.{rng.randrange(256)}.{rng.randrange(256)}"
    hit = Hit(time, "reader", address, rng.choice([CHROME, FIREFOX]), *page(number), site=site)
    if rng.random() < 0.06:
        yield hit._replace(path="/handle/1234/9999", item="1234/9999", status=404)
        return
    if rng.random() < 0.2:
        yield hit._replace(path=f"/old/{number}", item="", status=301)
    yield hit
    for path in ASSETS if rng.random() < 0.6 else ():
        yield hit._replace(path=path, item="", status=rng.choice([200, 304]), site=HOST)
    if rng.random() < 0.5:
        for part, status in enumerate([206] * 5 if number == VIDEO else [200], 1):
            later = time + timedelta(seconds=40 * part)
            yield hit._replace(time=later, path=file(number)[0], status=status, site=HOST)


def hits(visits=20, first=datetime(2025, 1, 1), days=90):
    """Return the requests in order of time. A weekday in January has about so many visits."""
    rng, found = random.Random(1), []
    for day in (first + timedelta(n) for n in range(days)):

        def times(count, day=day):
            return [day + timedelta(seconds=rng.randrange(86000)) for _ in range(int(count))]

        usual = visits * (0.9 + day.month / 10) * (0.6 if day.weekday() > 4 else 1)
        for time in times(usual * rng.uniform(0.85, 1.15)):
            found += visit(rng, time)
        for time in times(visits):
            asked = rng.choice([page, file])(rng.randrange(1, ITEMS))
            found.append(Hit(time, "crawler", "192.0.2.9", rng.choice(CRAWLERS), *asked))
        for time in times(visits / 2):
            found.append(Hit(time, "script", "192.0.2.7", "python-requests/2.32", *page(POLLED)))
        for time in times(visits / 10):
            found.append(Hit(time, "script", "192.0.2.8", "curl/8.5", "/wp-login.php", status=404))
        # On one day, a scraper that poses as a browser takes every file five times.
        for n, time in enumerate(times(5 * ITEMS * (day == datetime(2025, 2, 12)))):
            found.append(Hit(time, "scraper", f"203.0.113.{n % 37}", CHROME, *file(n % ITEMS + 1)))
    return sorted(found, key=lambda hit: hit.time)


def write_nginx(directory, requests):
    directory.mkdir(parents=True, exist_ok=True)
    for month, some in groupby(requests, lambda hit: f"{hit.time:%Y-%m}"):
        text = "".join(hit.line() for hit in some)
        (directory / f"access.log-{month}.gz").write_bytes(gzip.compress(text.encode(), 1))


if __name__ == "__main__":
    write_nginx(Path(sys.argv[1]), hits())
