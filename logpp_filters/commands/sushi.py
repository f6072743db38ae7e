"""Turn screened events into a month's COUNTER report, as DataCite's hub takes it.

The input is what logpp-screen writes, with or without --flag, from events that have a
url. `logpp sushi` goes from logs to a report in one step. The report is a dataset report
of release rd1, in JSON, for one UTC month. Nothing is uploaded.

--request and --investigation are regular expressions, searched in a URL's path. A request
is an investigation too, and events that match neither are counted in one line on stderr.
A unique count has one for each dataset, access method and session.

A Make Data Count log names each dataset and gives its facts. For a web server's log,
--identifier finds the dataset in the decoded path and query: its first group, or else all
that it matches. --datasets is a CSV whose facts outrank the log's, with these columns:

  identifier doi title publisher publisher_id authors publication_date
  publication_year target_url

The report has exception 3040, and a warning names the days, if the month is not over, if
a day is --lacking, or if the events fall silent for a day that is not --covered. On a site
with events in under eight hours of a usual day, a silence between two events is no gap.
"""

from argparse import Namespace
from collections.abc import Iterable
from itertools import chain

from logpp_filters.commands.shell import Parser, execute, names, positive, size
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.output import write_stdout
from logpp_filters.usage.sushi.files import write_parts
from logpp_filters.usage.sushi.reporting import MEMORY, MOST_DATASETS, Order, Report

EXAMPLES = r"""
# A dataset report from Make Data Count logs
fields=time,doi,status,address,agent,url,user,user_cookie,session_cookie,title,publisher,publisher_id
logpp-parse --header --fields $fields mdc/*.log | logpp-screen > screened.tsv
logpp-sushi --month 2024-03 --platform Example --investigation '/dataset\.xhtml' \
  --request /api/access/datafile/ screened.tsv > report.json
# A resolution report from a resolver's logs, as a table
logpp-parse --header --fields time,doi,status,address,agent logs/*.gz | logpp-screen |
  logpp-sushi --resolutions --month 2024-03 --platform Example --csv > resolutions.csv
"""


def parser() -> Parser:
    parser = Parser("logpp-sushi", __doc__, EXAMPLES)
    parser.add_files("screened events")
    add_options(parser)
    return parser


def add_options(parser: Parser) -> None:
    add = parser.add_argument
    add("--month", metavar="YYYY-MM", help="the month to report on (required)")
    add("--platform", metavar="NAME", help="the repository's name (required)")
    for flag, what in (
        ("--request", "the paths of downloads"),
        ("--investigation", "the paths of other uses of a dataset"),
        ("--identifier", "for a web server's log: the dataset within a URL"),
    ):
        add(flag, action="append", default=[], metavar="REGEX", help=f"{what}; repeatable")
    add("--datasets", metavar="FILE", help="titles, publishers and the like, as CSV")
    add("--geoip", metavar="FILE", help="count by country, with this MaxMind database")
    add("--resolutions", action="store_true", help="make the resolution report of a resolver")
    for flag, what in (
        ("--covered", "days that the logs cover even if they have no events"),
        ("--lacking", "days whose logs are known to be missing"),
    ):
        described = f"{what}: days, and ranges such as 2024-03-01/2024-03-09"
        add(flag, type=names, action="extend", default=[], metavar="DAYS", help=described)
    add("--created-by", metavar="NAME", help="who makes the report (default: the platform)")
    add("--csv", action="store_true", help="write the same figures as a table")
    add("--gzip", action="store_true", help="compress the report, and mark it with exception 69")
    add("--split", metavar="DIR", help="write files such as DIR/dsr-YYYY-MM-0001.json")
    add(
        "--split-size", type=positive, metavar="N", help="datasets a file (default and most: 50000)"
    )
    add(
        "--max-memory", type=size, metavar="SIZE", help="sort in TMPDIR beyond this (default: 256M)"
    )


def checked_report(args: Namespace) -> Report:
    if missing := [name for name in ("month", "platform") if not getattr(args, name)]:
        raise UsageError(f"--{missing[0]} is required")
    if args.split_size and (not args.split or args.split_size > MOST_DATASETS):
        raise UsageError(f"--split-size goes with --split, and is at most {MOST_DATASETS}")
    patterns = (args.request, args.investigation, args.identifier)
    order = Order(
        *(args.month, args.platform, *patterns, args.datasets, args.geoip, args.resolutions),
        *(args.covered, args.created_by, args.csv, args.gzip, args.max_memory or MEMORY),
        lacking=args.lacking,
    )
    return Report(order)


def write_split(args: Namespace, parts: Iterable[Iterable[bytes]]) -> None:
    kind, suffix = "drl" if args.resolutions else "dsr", "csv" if args.csv else "json"
    write_parts(args.split, f"{kind}-{args.month}.{suffix}{'.gz' * args.gzip}", parts)


def run(args: Namespace) -> None:
    report = checked_report(args)
    if args.split:
        write_split(args, report.parts(args.files, args.split_size or MOST_DATASETS))
    else:
        write_stdout(chain.from_iterable(report.parts(args.files)))


def main() -> None:
    execute(parser(), run)
