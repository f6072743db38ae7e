"""A base of the sample nginx logs, and its true figures, which come from the made-up requests."""

from collections import Counter
from functools import cache

from sample_web import ASSETS, HOST, SCRAPER_NETWORK, hits, write_nginx
from support import run

SETTINGS = "title = 'Our <Repository>'\nitems = '^/(?:handle|bitstream)/(\\d+/\\d+)(?:/|$)'\n"
requests = cache(hits)


def make_repository(base, settings=""):
    write_nginx(base / "logs", requests())
    (base / "robots.list").write_text(SCRAPER_NETWORK)
    (base / "filter-full-domain-names.txt").write_text(HOST)
    (base / "logpp.toml").write_text(f'robots = "robots.list"\n{settings}')
    assert run("logpp", "run", base).stderr == b""
    return base


def of_month(month):
    return [hit for hit in requests() if hit.time.isoformat().startswith(month)]


def true_top(field, month=""):
    """Return the rows of the list of each `item` or `path`: its name, readers and others."""
    readers, others = Counter(), Counter()
    for hit in of_month(month):
        if hit.status < 400 and hit.path not in ASSETS and (name := getattr(hit, field)):
            (readers if hit.who == "reader" else others)[name] += 1
    ranked = sorted(readers, key=lambda name: (-readers[name], name))
    return [[name, f"{readers[name]:,}", f"{others[name]:,}"] for name in ranked]


def true_failures(month=""):
    statuses = [hit.status for hit in of_month(month)]
    return statuses.count(404), len(statuses)
