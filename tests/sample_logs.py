"""Write made-up resolver logs, for the demo, the docs' examples, tests and benchmarks.

Three servers in three time zones write one gzip file a month, so files spill into the UTC
months beside them. DOIs and referrers have long tails. DIR/truth.json holds the counts, taken
as the lines were made.
"""

import argparse
import gzip
import json
import random
from collections import Counter
from datetime import datetime, timedelta
from pathlib import Path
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


def write_logs(base, lines, months=3, style="agents", seed=1, year=2024, failures=0.03):
    """Write `base/logs/` and `base/truth.json`."""
    rng = random.Random(seed)
    (base / "logs").mkdir(parents=True, exist_ok=True)
    per_file = lines // (months * len(SERVERS))
    day_code, month_domain = Counter(), Counter()
    for month in range(months):
        start, end = (datetime(year + n // 12, n % 12 + 1, 1) for n in (month, month + 1))
        step = (end - start) / per_file
        for server, (hours, _) in SERVERS.items():
            path = base / "logs" / f"access_log_{start:%Y%m}_{server}.gz"
            with gzip.open(path, "wt", compresslevel=6, encoding="ascii") as out:
                for index in range(per_file):
                    local = start + step * index
                    day = (local - timedelta(hours=hours)).date().isoformat()
                    tail = rng.random() < 0.35
                    doi = make_doi(rng.randrange(lines) if tail else long_tail(rng, 80_000_000))
                    handle = quote(doi, safe="") if style == "encoded" else doi
                    referrer, code, domain = make_referrer(rng)
                    client = long_tail(rng, 2**24) * 2654435761 % 2**16
                    agent = f' "{rng.choice(AGENTS)}"' if style == "agents" else ""
                    status = 100 if failures and rng.random() < failures else 1
                    out.write(
                        f"198.{18 + client % 2}.{client >> 8}.{client & 255} HTTP:HDL "
                        f'"{spell_time(local, server, style)}" 1 {status} {long_tail(rng, 400)}ms '
                        f'{handle} "200:0.na/{doi.partition("/")[0]}" "{referrer}"{agent}\n'
                    )
                    day_code[f"{day} {code}"] += 1
                    month_domain[f"{day[:7]}-01 {domain}"] += 1
    truth = {"lines": day_code.total(), "day_code": day_code, "month_domain": month_domain}
    (base / "truth.json").write_text(json.dumps(truth, sort_keys=True))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("base", type=Path, metavar="DIR")
    parser.add_argument("--lines", type=int, default=45_000)
    parser.add_argument("--months", type=int, default=3)
    parser.add_argument("--style", choices=STYLES, default="agents")
    parser.add_argument("--seed", type=int, default=1)
    write_logs(**vars(parser.parse_args()))
