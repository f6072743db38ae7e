"""The first two stages as a DuckDB user would write them: duckdb_peer.py BASE OUT.

It reads one layout and well-formed referrers only, and writes plain tables, so it does less
work than logpp.
"""

import pathlib
import sys

import duckdb
from publicsuffixlist import PublicSuffixList

base, out = map(pathlib.Path, sys.argv[1:])
out.mkdir(parents=True, exist_ok=True)
db = duckdb.connect(config={"preserve_insertion_order": False})
db.execute("SET TimeZone = 'UTC'; SET enable_progress_bar = false")
db.execute(
    """CREATE TABLE hits AS SELECT CAST(CAST(column2 AS TIMESTAMPTZ) AS DATE) AS day,
         lower(column6) AS doi,
         CASE WHEN column8 IS NULL THEN 'N' WHEN column8 LIKE 'https%' THEN 'S' ELSE 'H' END code,
         coalesce(nullif(lower(split_part(column8, '/', 3)), ''), 'unknown.special') AS host
       FROM read_csv(?, delim = ' ', quote = '"', header = false, all_varchar = true)""",
    [f"{base}/logs/*.gz"],
)
suffixes = PublicSuffixList()
with open(out / "hosts.tsv", "w") as table:
    for (host,) in db.execute("SELECT DISTINCT host FROM hits").fetchall():
        domain = suffixes.privatesuffix(host) or host
        print(host, host[: -len(domain) - 1], domain, sep="\t", file=table)
db.execute(
    "CREATE TABLE hosts AS FROM read_csv(?, delim = '\t', header = false, names = ?)",
    [f"{out}/hosts.tsv", ["host", "subdomain", "domain"]],
)
db.execute(
    "CREATE VIEW e AS SELECT *, date_trunc('month', day)::DATE AS month "
    "FROM hits JOIN hosts USING (host)"
)
tsv = "FORMAT csv, DELIMITER '\t', HEADER false"
db.execute(
    f"COPY e TO '{out}/processed' ({tsv}, PARTITION_BY (month), COMPRESSION gzip, OVERWRITE)"
)
for keys in ("domain, day", "domain, month", "host, month", "code, day", "code, month", "day",
             "month, domain, host", "doi, month"):  # fmt: skip
    cutoff = "HAVING count(*) >= 5" if "doi" in keys else ""
    query = f"SELECT {keys}, count(*) FROM e GROUP BY ALL {cutoff} ORDER BY ALL"
    db.execute(f"COPY ({query}) TO '{out}/{keys.replace(', ', '-')}.tsv' ({tsv})")
