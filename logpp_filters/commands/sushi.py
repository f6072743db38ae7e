"""Turn screened events into a month's COUNTER report, as DataCite's hub takes it.

The input is what logpp-screen writes, with or without --flag, from events that have a
url. The output is a dataset report of release rd1, in JSON. To go from logs to a report
in one step, and to deliver the report to Dataverse or the hub, use `logpp sushi`.

--month takes 2024-03, or the word last for the month before the current month. With --csv
it also takes a range such as 2024-01..2024-06, or with / in place of the dots.
Days and months are in UTC, or in --zone.
Give logpp-screen the same --zone, because logpp-screen cuts the sessions.

--request and --investigation are regular expressions, searched in a URL's path. With
neither, the paths are Dataverse's. A request is an investigation too. A warning counts
the events that match no pattern. In a unique count, a session counts once for each
dataset and access method. Spellings of a DOI, Handle or PermaLink that differ only in
letter case are one dataset.

A Make Data Count log names each dataset and gives its facts. For a web server's log,
--identifier finds the dataset: its first group, or else all that the pattern matches. Each
pattern is searched in the decoded path, and then in the path with its query. The name must
lie in the path or in the query, and ends where its parameter ends: id=(.+) finds 7 in
/get?id=7&token=x. --datasets is a CSV whose facts override the log's, with these columns:

  identifier doi title publisher publisher_id authors publication_date
  publication_year target_url

A date there may be 2020-01-15, 15/01/2020, 1/15/2020 or 15 Jan 2020. A date with two
meanings, such as 02/01/2020, gives only its year, and a warning names the line.

A dataset's uri is its target_url in --datasets, or else its DOI's or Handle's address.
Other datasets have no uri. An identifier with an e-mail address, with name=value after
? or &, or with the URL of a private host is left out with a warning, unless --datasets
lists it. A message shows no URL. It names an event by its file and line, or on stdin by
its time.

The report has exception 3040 while the month is not over. It also has that exception, and
a warning names the days, if a day is --lacking, or if a past day has no events and is not
--covered. On a quiet site, only the days before the first event and after the last event
are taken to be missing. A site is quiet if, on a typical day, fewer than eight of the 24
hours have events.
"""

import os
from argparse import Namespace
from contextlib import suppress
from itertools import chain

from logpp_filters.commands.shell import Parser, execute, names, positive, size
from logpp_filters.streams.errors import UsageError, warn
from logpp_filters.streams.months import as_range, months_named, zone_named
from logpp_filters.streams.output import write_stdout
from logpp_filters.usage.sushi.files import Numbering, write_parts
from logpp_filters.usage.sushi.parts import MOST_DATASETS
from logpp_filters.usage.sushi.reporting import MEMORY, Order, Report, creator_fault

EXAMPLES = r"""
# A dataset report from Dataverse's Make Data Count logs
fields=time,doi,status,address,agent,url,user,user_cookie,session_cookie,title,publisher,publisher_id
logpp-parse --header --fields $fields mdc/*.log | logpp-screen > screened.tsv
logpp-sushi --month 2024-03 --platform Example screened.tsv > report.json
# A resolution report from a resolver's logs, as a table
logpp-parse --header --fields time,doi,status,address,agent logs/*.gz | logpp-screen |
  logpp-sushi --resolutions --month 2024-03 --platform Example --csv > resolutions.csv
"""
PLAIN_PARTS = "warning: the hub keeps only the first of a month's plain parts; add --gzip"
_AS_GIVEN = ("datasets", "geoip", "resolutions", "covered", "lacking", "csv", "gzip", "zone")


def parser() -> Parser:
    parser = Parser("logpp-sushi", __doc__, EXAMPLES)
    parser.add_files("screened events")
    add_options(parser)
    return parser


def add_options(parser: Parser) -> None:
    add = parser.add_argument
    add(
        "--month",
        action="append",
        default=[],
        dest="months",
        metavar="YYYY-MM",
        help="the month to report on, or last; with --csv also a range FIRST..LAST (required)",
    )
    add("--zone", metavar="NAME", help="where days and months start, as Asia/Tokyo (default: UTC)")
    add("--platform", metavar="NAME", help="the repository's name (required)")
    for flag, what in (
        ("--request", "the paths of downloads, without their queries"),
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
        described = f"{what}: days, and ranges such as 2024-03-01..2024-03-09"
        add(flag, type=names, action="extend", default=[], metavar="DAYS", help=described)
    add("--created-by", metavar="NAME", help="who makes the report (default: the platform)")
    add("--csv", action="store_true", help="write the same figures as a table")
    add("--gzip", action="store_true", help="compress the report, and mark it with exception 69")
    add("--split", metavar="DIR", help="write files such as DIR/dsr-YYYY-MM-0001.json")
    add(
        "--split-size",
        type=positive,
        metavar="N",
        help="datasets in a part (default and most: 50000)",
    )
    add(
        "--max-memory", type=size, metavar="SIZE", help="sort in TMPDIR beyond this (default: 256M)"
    )


def warn_of_other_months(given: list[str]) -> None:
    if len(set(given)) > 1:
        warn(
            f"warning: --month is given more than once, and only {given[-1]} is used; "
            "for several months, give --csv and a range such as 2024-01..2024-03"
        )


def as_text(argument: str) -> str:
    """Read an argument as UTF-8 if it is that, even where the locale is ASCII."""
    with suppress(UnicodeError):
        return os.fsencode(argument).decode()
    return argument


def creator(args: Namespace) -> str:
    return as_text(args.created_by or args.platform)


def checked_report(args: Namespace) -> Report:
    if missing := [name for name in ("month", "platform") if not getattr(args, name)]:
        raise UsageError(f"--{missing[0]} is required")
    if (args.split_size or 0) > MOST_DATASETS:
        raise UsageError(f"--split-size is at most {MOST_DATASETS}")
    if args.split and ".." in args.month:
        raise UsageError("--split takes one month, not a range")
    order = Order(
        month=args.month,
        platform=as_text(args.platform),
        requests=list(map(as_text, args.request)),
        investigations=list(map(as_text, args.investigation)),
        identifiers=list(map(as_text, args.identifier)),
        created_by=creator(args),
        max_memory=args.max_memory or MEMORY,
        **{name: getattr(args, name) for name in _AS_GIVEN},
    )
    return Report(order)


def split_names(args: Namespace, directory: str) -> Numbering:
    kind, suffix = "drl" if args.resolutions else "dsr", "csv" if args.csv else "json"
    return Numbering(directory, f"{kind}-{args.month}-", f".{suffix}{'.gz' * args.gzip}")


def run(args: Namespace) -> None:
    args.month = args.months and as_range(months_named(args.months[-1], zone_named(args.zone)))
    if args.split_size and not args.split:
        raise UsageError("--split-size goes with --split")
    report = checked_report(args)
    warn_of_other_months(args.months)
    if (args.gzip or args.split) and not args.csv and (fault := creator_fault(creator(args))):
        warn(f"warning: {fault}")
    if not args.split:
        write_stdout(chain.from_iterable(report.parts(args.files)))
        return
    parts = report.parts(args.files, args.split_size or MOST_DATASETS)
    if len(write_parts(split_names(args, args.split), parts)) > 1 and not (args.gzip or args.csv):
        warn(PLAIN_PARTS)


def main() -> None:
    execute(parser(), run)
