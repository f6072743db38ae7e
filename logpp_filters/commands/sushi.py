"""Turn screened events into a month's COUNTER report, as DataCite's hub takes it.

The input is what logpp-screen writes, with or without --flag, from events that have a
url. The output is a dataset report of release rd1, in JSON. To go from logs to a report
in one step, and to deliver the report to Dataverse or the hub, use `logpp sushi`.

--month takes 2024-03, or the word last for the month before the current month. With --csv
it also takes a range such as 2024-01..2024-06.
Days and months are in UTC, or in --zone.
Give logpp-screen the same --zone, because logpp-screen cuts the sessions.

--software knows the paths of a repository's views and downloads, and which item each is of.
It leaves out thumbnails and pages for browsing. The options --request, --investigation and
--identifier each replace one of its patterns. With none of these, the logs are taken for
Dataverse's Make Data Count logs. In DSpace 6 a collection's page looks like an item's, so it is
left out only if a reader opened its /browse or /discover page. With --datasets, only
DSpace's listed items count. DSpace 7 needs each file's UUID listed too.

--request and --investigation are regular expressions, searched in a URL's path. One that has
=, \\? or [?&] sees the query too. A request is an investigation too. A warning counts the events
that match neither. In a unique count, a session counts once for each dataset and access method.
Spellings of a DOI, Handle or PermaLink that differ only in letter case are one dataset.

A Make Data Count log names each dataset and gives its facts. For a web server's log,
--identifier finds the dataset: its group, or else all that the pattern matches. Each
pattern is searched in the decoded path, and then in the path with its query. The name must
lie in the path or in the query, and ends where its parameter ends: id=(.+) finds 7 in
/get?id=7&token=x. --datasets is a CSV whose facts override the log's, with these columns:

  identifier doi title publisher publisher_id authors publication_date
  publication_year target_url collection

In a row with both, identifier is what the logs call the dataset that has this doi, or this
Handle, as in hdl:1234/7. Several rows may have the same doi, and their counts are added up.
Authors are joined by |. Otherwise, a dataset's facts come from its latest view in the log.
The hub requires three facts. If they are missing, the identifier stands for the title, the
platform for the publisher, and an empty list for the publisher's id. A ROR id counts as missing.
A date there may be 2020-01-15, 15/01/2020, 1/15/2020 or 15 Jan 2020. If no date of the column
shows the order, 02/01/2020 gives only its year, and a warning names the line.

A dataset's uri is its target_url in --datasets, or else its DOI's or Handle's address.
Other datasets have no uri. An identifier with an e-mail address, with name=value after
? or &, or with the URL of a private host is left out with a warning, unless --datasets
lists it. A message shows no URL. It names an event by its file and line, or on stdin by
its time.

A partial month has exception 3040, and in a CSV the reason stands in the column partial:

  The month is not over.
  A day is --lacking, or a past day has no events and is not --covered. On a quiet site, only the
  days before the first event and after the last are taken to be missing. A site is quiet if, on
  a typical day, fewer than eight of the 24 hours have events.
  With logpp sushi: over a tenth of a web log's requests come from private addresses with over
  ten agents each. A proxy then hides the readers, so log its header X-Forwarded-For.
  Over a tenth of the requests for items have no agent. With over half, there is no report. If
  they are robots', put the line ^$ in a file for --robots.

That last test needs logpp-screen --flag. So does a warning about the datasets that had no counted
download in the month, although their files were sent in ranges or by redirect.

The CSV has a row for each month, dataset, access method and country, so its columns add up. After
the counts come uri, collection, platform, partial and filters. filters has the options that
changed the counts, as report-filters has in JSON. logpp-report --usage makes a page of it.

--split writes JSON as the hub keeps it: gzipped, in parts of at most 50,000 datasets and 16 MiB.
"""

import os
from argparse import Namespace
from collections.abc import Iterable, Iterator
from contextlib import suppress
from itertools import chain
from typing import Any

from logpp_filters.commands.shell import Parser, execute, names, positive, size
from logpp_filters.streams.errors import UsageError, warn
from logpp_filters.streams.months import as_range, months_named, zone_named
from logpp_filters.streams.output import write_stdout
from logpp_filters.streams.sources import source_name
from logpp_filters.usage import software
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
_AS_GIVEN = "datasets geoip resolutions covered lacking csv gzip zone software"
# The options that change the counts. Some are those of `logpp sushi`.
_FILTERS = """software request investigation identifier zone also_status skip floods flood_limit
    outdated_years trust_forwarded"""
_FILES = "robots machines exclude_addresses proxies"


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
    add("--software", type=str.lower, choices=software.names(), help="stands for the next three")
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
        described = f"{what}: days, and ranges such as 2024-03-01..2024-03-09"
        add(flag, type=names, action="extend", default=[], metavar="DAYS", help=described)
    add("--created-by", metavar="NAME", help="who makes the report (default: the platform)")
    add("--csv", action="store_true", help="write the same figures as a table")
    add("--gzip", action="store_true", help="compress the report, and mark it with exception 69")
    add("--split", metavar="DIR", help="write files such as DIR/dsr-YYYY-MM-0001.json.gz")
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


def _filters(args: Namespace) -> Iterator[tuple[str, str]]:
    """A file goes by its name alone, as its folder may be private."""
    for name in (*_FILTERS.split(), *_FILES.split()):
        given = getattr(args, name, None)
        for value in given if isinstance(given, list) else filter(None, [given]):
            text = "yes" if value is True else as_text(str(value))
            text = os.path.basename(source_name(text)) if name in _FILES.split() else text
            text = str(zone_named(text)) if name == "zone" else text
            yield name.replace("_", "-"), text.encode(errors="replace").decode()


def checked_report(args: Namespace, **instead: Any) -> Report:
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
        filters=list(_filters(args)),
        **{name: getattr(args, name) for name in _AS_GIVEN.split()} | instead,
    )
    return Report(order)


def write_split(args: Namespace, parts: Iterable[Iterable[bytes]]) -> list[str]:
    kind = "drl" if args.resolutions else "dsr"
    ending = ".json.gz" if not args.csv else ".csv.gz" if args.gzip else ".csv"
    return write_parts(Numbering(args.split, f"{kind}-{args.month}-", ending), parts)


def warn_of_the_hub(args: Namespace, report: Report) -> None:
    if (args.gzip or args.split) and not args.csv and (fault := creator_fault(creator(args))):
        warn(f"warning: {fault}")
    if report.size > MOST_DATASETS and not (args.split or args.csv):
        warn(f"warning: the hub takes {MOST_DATASETS:,} datasets at a time; give --split DIR")


def run(args: Namespace) -> None:
    args.month = args.months and as_range(months_named(args.months[-1], zone_named(args.zone)))
    if args.split_size and not args.split:
        raise UsageError("--split-size goes with --split")
    report = checked_report(args)
    warn_of_other_months(args.months)
    if args.split:
        write_split(args, report.parts(args.files, args.split_size or MOST_DATASETS))
    else:
        write_stdout(chain.from_iterable(report.parts(args.files)))
    warn_of_the_hub(args, report)


def main() -> None:
    execute(parser(), run)
