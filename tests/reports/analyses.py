"""Made-up analyzed/ directories, written by the real filters from counts."""

import math
import random
from collections import Counter
from datetime import date, timedelta

from support import run

MARKUP = "10.5555/<img src=x onerror=alert(1)></td><script>alert('&amp;\")</script><!--{{7*7}}"
SITES = [
    *("journals", "encyclopedia", "scholar-search", "citation-index", "library", "preprints"),
    *("repository", "news", "social", "courses", "blogs", "datasets", "museum", "society"),
]


def days_from(first, length):
    return [date.fromisoformat(first) + timedelta(days=n) for n in range(length)]


def write_analysis(directory, codes, domains=None, dois=None):
    """Each argument maps (key, day) to a count."""
    directory.mkdir(parents=True, exist_ok=True)
    for name, counts, per, command in (
        ("day-code.csv", codes, "day", "logpp-table"),
        ("day-filtered-domain.csv-chunks", domains, "day", "logpp-chunk"),
        ("month-doi.csv-chunks", dois, "month", "logpp-chunk"),
    ):
        rows = "".join(f"{key}\t{day}\t{n}\n" for (key, day), n in (counts or {}).items() if n)
        summed = run("logpp-count", "--sum", "--per", per, stdin=rows.encode()).stdout
        (directory / name).write_bytes(run(command, stdin=summed).stdout)
    return directory


def busy_analysis(directory, days, doi=lambda number: f"10.5555/article.{number}"):
    """Traffic that grows, dips at weekends and moves from http to https."""
    rng = random.Random(1)
    codes, domains, dois = Counter(), Counter(), Counter()
    drifts = [rng.uniform(-1, 1) for _ in SITES]
    for day in days:
        age = (day - days[0]).days / ((days[-1] - days[0]).days + 1)
        season = 1 + 0.12 * math.cos(day.timetuple().tm_yday / 29 - 3)
        size = 400_000 * (1 + age) * season * (0.65 if day.weekday() > 4 else 1)
        shares = {"N": 0.4, "S": 0.1 + 0.4 * age, "H": 0.45 - 0.4 * age, "W": 0.03, "U": 0.01}
        for code, share in shares.items():
            codes[code, day] = int(size * share * rng.uniform(0.95, 1.05))
        for rank, (site, drift) in enumerate(zip(SITES, drifts, strict=True), 1):
            share = 0.12 / rank * math.exp(drift * (age - 0.5)) * rng.uniform(0.9, 1.1)
            domains[f"{site}.example", day] = int(size * share)
        dois[doi(day.toordinal() % 997), day] += int(2000 * rng.paretovariate(2))
    return write_analysis(directory, codes, domains, dois)
