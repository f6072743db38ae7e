"""Write made-up resolver logs, for the demo, the docs' examples, tests and benchmarks.

Three servers in three time zones write one gzip file a month, so files spill into the UTC
months beside them. DOIs and referrers have long tails. DIR/truth.json holds the counts, taken
as the lines were made.
"""

import argparse
import gzip
import json
import random
from bisect import bisect_right
from collections import Counter
from datetime import datetime, timedelta
from heapq import merge
from itertools import accumulate
from pathlib import Path
from typing import NamedTuple
from urllib.parse import quote

SERVERS = {"ec2": (0, "UTC"), "sps2": (-5, "EST"), "opoce": (1, "CET")}
POPULAR = [
    ("www.ncbi.nlm", "nih.gov"), ("en", "wikipedia.org"), ("scholar", "google.com"),
    ("apps", "webofknowledge.com"), ("www", "scopus.com"), ("dx", "doi.org"),
    ("www", "sciencedirect.com"), ("", "t.co"), ("de", "wikipedia.org"),
    ("scholar", "google.co.uk"), ("search", "crossref.org"), ("xueshu", "baidu.com"),
    ("sfx.carli", "illinois.edu"), ("www.lib", "cam.ac.uk"), ("m", "facebook.com"),
]  # fmt: skip
SUFFIXES = ["com", "org", "edu", "ac.uk", "de", "edu.au", "ac.jp", "com.br", "net", "edu.cn"]
SUBDOMAINS = ["www", "", "library", "sfx.lib", "ezproxy", "search"]
WORDS = ["wiki", "article", "search", "record", "pubmed", "science", "full", "openurl"]
AGENTS = [
    f"Mozilla/5.0 ({system}) AppleWebKit/537.36 (KHTML, like Gecko) Chrome/{v}.0.0.0 Safari/537.36"
    for system in ("Windows NT 10.0; Win64; x64", "X11; Linux x86_64", "Macintosh; Intel Mac OS X")
    for v in range(70, 130)
] + ["", "python-requests/2.31.0", "Googlebot/2.1 (+http://www.google.com/bot.html)"] * 20
AI_AGENTS = [f"Mozilla/5.0 (compatible; {name}/1.0)" for name in ("GPTBot", "Claude-User")] * 8
VIRAL, BROKEN, CRAWLED = "10.1000/cats.2024", "10.1000/j.wiki.1995.01.o", "10.5555"
SAMPLE_LINES = 42_516  # Besides those of the stories.
STYLES = ("plain", "agents", "old-dates", "encoded")


def long_tail(rng, size):
    """Return a rank below size, rank r about as likely as 1 / (r + 1)."""
    return int(size ** rng.random()) - 1


def make_doi(rank):
    mixed = rank * 2654435761 % 2**32
    prefix = f"10.{1000 + mixed % 97 * (mixed % 89)}"
    if rank % 3 == 0:
        return f"{prefix}/j.{WORDS[mixed % 8]}.{1995 + mixed % 25}.{mixed % 12 + 1:02}.{rank}"
    if rank % 3 == 1:
        return f"{prefix}/S{mixed % 9000 + 1000}-{mixed % 7919:04}({mixed % 99:02}){rank}-X"
    return f"{prefix}/{mixed:x}{rank}"


def make_referrer(rng):
    """Return (referrer, code, domain)."""
    if rng.random() < 0.5:
        return "", "N", "unknown.special"
    rank = long_tail(rng, 200_000)
    if rank < len(POPULAR):
        subdomain, domain = POPULAR[rank]
    else:
        site = rank // 3
        subdomain, domain = SUBDOMAINS[rank % 6], f"site{site:x}q.{SUFFIXES[site % 10]}"
    host = f"{subdomain}.{domain}".lstrip(".")
    scheme, code = ("https", "S") if rng.random() < 0.4 else ("http", "H")
    shape, number = rng.random(), rng.getrandbits(27)
    path = "/" if shape < 0.3 else f"/{WORDS[number % 8]}/{number}"
    query = f"?q={number:x}&hl=en&source={WORDS[number % 7]}" if shape > 0.7 else ""
    return f"{scheme}://{host}{path}{query}", code, domain


def spell_time(local, server, style):
    hours, zone = SERVERS[server]
    if style == "old-dates":
        return f"{local:%a %b %d %H:%M:%S} {zone} {local.year}"
    return local.isoformat(" ", "milliseconds") + (f"{hours:+03}00" if hours else "Z")


class Request(NamedTuple):
    local: datetime
    doi: str
    referrer: tuple  # As make_referrer gives it.
    client: int
    agent: str
    status: int
    ms: int


def usual_requests(rng, times, lines, agents, failures):
    for local in times:
        tail = rng.random() < 0.35
        doi = make_doi(rng.randrange(lines) if tail else long_tail(rng, 80_000_000))
        referrer, client = make_referrer(rng), long_tail(rng, 2**24) * 2654435761 % 2**16
        agent = rng.choice(agents) if agents else ""
        status = 100 if failures and rng.random() < failures else 1
        yield Request(local, doi, referrer, client, agent, status, long_tail(rng, 400))


def with_weekends(start, end, count):
    """Yield so many times in order, with fewer on weekends and a little more each day."""
    days = [start + timedelta(n) for n in range((end - start).days)]
    weights = [(0.6 if day.weekday() > 4 else 1) + 0.04 * (day.day * 7 % 5) for day in days]
    ends = list(accumulate(weights))
    for index in range(count):
        n = bisect_right(ends, at := ends[-1] * index / count)
        yield days[n] + timedelta(1 - (ends[n] - at) / weights[n])


def planted_requests(rng, year):
    """Return what members ask about: a paper that goes viral, a bad link, and a crawler."""

    def request(day, doi, domain=None, status=1):
        referrer = (f"https://{domain}/", "S", domain) if domain else ("", "N", "unknown.special")
        time = day + timedelta(hours=rng.uniform(6, 18))  # It is that day in every zone.
        return Request(time, doi, referrer, rng.getrandbits(16), rng.choice(AGENTS[:60]), status, 9)

    requests = [request(datetime(year, 2, 13 + n % 2), f"{CRAWLED}/a.{n}") for n in range(902)]
    for day, readers in ((8, 800), (9, 400), (10, 200)):
        sites = rng.choices(["reddit.com", "t.co"], [3, 2], k=readers)
        requests += [request(datetime(year, 3, day), VIRAL, site) for site in sites]
    days = [datetime(year, 1, 1) + timedelta(n // 2) for n in range(182)]
    return requests + [request(day, BROKEN, "college.example", 100) for day in days]


def write_logs(
    base, lines, months=3, style="agents", seed=1, year=2024, failures=0.03, stories=False
):
    """Write `base/logs/` and `base/truth.json`. Without `stories`, all days are alike."""
    rng = random.Random(seed)
    (base / "logs").mkdir(parents=True, exist_ok=True)
    per_file = lines // (months * len(SERVERS))
    day_code, month_domain = Counter(), Counter()
    planted = planted_requests(rng, year) if stories else []
    agents = AGENTS + AI_AGENTS * stories if style == "agents" else None
    for month in range(months):
        start, end = (datetime(year + n // 12, n % 12 + 1, 1) for n in (month, month + 1))
        step = (end - start) / per_file
        for number, (server, (hours, _)) in enumerate(SERVERS.items()):
            own = sorted(r for r in planted[number :: len(SERVERS)] if start <= r.local < end)
            times = (start + step * index for index in range(per_file))
            times = with_weekends(start, end, per_file) if stories else times
            usual = usual_requests(rng, times, lines, agents, failures)
            path = base / "logs" / f"access_log_{start:%Y%m}_{server}.gz"
            with gzip.open(path, "wt", compresslevel=6, encoding="ascii") as out:
                for local, doi, (referrer, code, domain), client, agent, status, ms in merge(
                    usual, own
                ):
                    day = (local - timedelta(hours=hours)).date().isoformat()
                    handle = quote(doi, safe="") if style == "encoded" else doi
                    out.write(
                        f"198.{18 + client % 2}.{client >> 8}.{client & 255} HTTP:HDL "
                        f'"{spell_time(local, server, style)}" 1 {status} {ms}ms '
                        f'{handle} "200:0.na/{doi.partition("/")[0]}" "{referrer}"'
                        + (f' "{agent}"\n' if agents else "\n")
                    )
                    day_code[f"{day} {code}"] += 1
                    month_domain[f"{day[:7]}-01 {domain}"] += 1
    truth = {"lines": day_code.total(), "day_code": day_code, "month_domain": month_domain}
    (base / "truth.json").write_text(json.dumps(truth, sort_keys=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("base", type=Path, metavar="DIR")
    parser.add_argument("--lines", type=int, default=SAMPLE_LINES)
    parser.add_argument("--months", type=int, default=3)
    parser.add_argument("--style", choices=STYLES, default="agents")
    parser.add_argument("--seed", type=int, default=1)
    parser.add_argument("--stories", action="store_true", help="add weekends, peaks and a bad link")
    write_logs(**vars(parser.parse_args()))
