"""`process` and `aggregate` in ClickHouse, the quickest peer that we found.

    clickhouse_peer.py LOGS OUT

It writes the events and LogPPJ's eight tables. It does less than logpp: it reads one layout of
line, holds every event in memory, and has no ledger, no clients, no failures and no table of
DOIs by domain.
"""

import os
import sys
from pathlib import Path

from chdb import session

logs, out = (Path(path).resolve() for path in sys.argv[1:])
out.mkdir(parents=True, exist_ok=True)
query, cores = session.Session().query, len(os.sched_getaffinity(0))
MONTH = "toStartOfMonth(day)"


def write(name, rows):
    query(f"INSERT INTO FUNCTION file('{out / name}', TSV) {rows}")


query(
    f"""SET max_threads = {cores}, max_insert_threads = {cores}, session_timezone = 'UTC',
        output_format_compression_level = 1, engine_file_truncate_on_insert = 1"""
)
query(
    f"""CREATE TABLE events ENGINE = Memory AS
        WITH splitByChar('"', line) AS parts, parts[6] AS referrer
        SELECT toDate(parseDateTimeBestEffort(parts[2])) AS day,
          lower(splitByChar(' ', parts[3])[5]) AS doi,
          toLowCardinality(multiIf(referrer = '', 'N', startsWith(referrer, 'https'), 'S', 'H'))
            AS code,
          if(referrer = '', 'unknown.special', lower(domain(referrer))) AS host,
          if(referrer = '', 'unknown.special', cutToFirstSignificantSubdomain(host)) AS site
        FROM file('{logs}/*.gz', LineAsString)"""
)
subdomain = "left(host, greatest(0, length(host) - length(site) - 1))"
write("processed.tsv.gz", f"SELECT day, doi, code, host, {subdomain}, site FROM events")
write(
    "dois.tsv",
    f"SELECT doi, {MONTH}, count() FROM events GROUP BY ALL HAVING count() >= 5 ORDER BY ALL",
)
# The other seven tables are sums of this one, which saves six passes over the events.
query(
    """CREATE TABLE referrals ENGINE = Memory AS
       SELECT day, code, host, site, count() AS n FROM events GROUP BY ALL"""
)
BY_DAY = ["site, day", "code, day", "day"]
BY_MONTH = [f"site, {MONTH}", f"host, {MONTH}", f"code, {MONTH}", f"{MONTH}, site, host"]
for number, keys in enumerate(BY_DAY + BY_MONTH):
    write(f"{number}.tsv", f"SELECT {keys}, sum(n) FROM referrals GROUP BY ALL ORDER BY {keys}")
