"""Write the HTML page of a base, its members' pages, or a repository's page of usage.

Three words have one meaning each. Attempts are all requests, and failures are those that
failed. Resolutions are the successes that came from no robot and no AI agent. Pages lead with
resolutions, and rank DOIs, prefixes and titles by them. Where an older month lacks clients or
failures, the page says what stands in their place.

--month takes a month, last, or a range FIRST..LAST, and --year 2025 is short for its twelve
months. Only that period shows, beside the same period a year before. A change is given in percent
only if the months that have events are complete in both, by the test of logpp status --strict
--month. A page says where the rules for robots changed between two of its months.

The main page has resolutions over time, what stood out, the failure rate, the mix of clients
and of referrer codes, the top domains, and each month's top DOIs and prefixes. Its domains are
ranked by attempts, as a base keeps their days without clients. DIR is a base or its analyzed/.
An analyzed/ with no base gives attempts alone, from day-code.csv, month-doi.csv-chunks and
day-filtered-domain.csv-chunks. logpp run leaves the page as analyzed/report.html.

With --prefix, the page is for the owner of those prefixes: its resolutions by day, month and
title, its top referring domains and DOIs, and its broken links. A broken link is a DOI that
did not resolve in the period. Each DOI comes with the sites that sent it most. A domain in the
base's filter lists is shown as "other"; a listed host does not hide its domain.

With --out and a period, it writes these files for each member. --members lists the members.
With --prefix, each listed prefix is a member. With --all, each prefix of the period is, unless
nothing has resolved under it in a year. Such a prefix is a typing error, and is also left out
of the failure rate of all DOIs.

  NAME.html         the member's page
  NAME-dois.csv     every DOI, in order: doi,attempts,failures,resolutions
  NAME-failed.csv   every DOI that failed. Those that also succeeded, even for a robot, come last:
                    doi,failures,top_domain,failures_from_it,probably_meant,resolved
  index.csv         a row for each member, for a mail merge: member,prefix,page,failed_list,
                    month,complete,attempts,failures,failure_rate,base_failure_rate,
                    unique_dois,resolutions,resolutions_year_before,resolutions_note,doi_list

probably_meant is a DOI of the same member that has resolved in the last twelve months. It
differs only by an ending such as .pdf or a full stop, by typographic dashes or invisible
characters, or by being pasted twice. NAME is the prefix, or the member's name in ASCII, with a
hash where that is not unique. Each file appears whole. index.csv goes first and comes back
last, so a directory without it is unfinished. The files that the earlier index.csv listed are
removed if the new one does not list them. Other files are left alone.

The members' file is a CSV with the columns member and prefix, and up to a million rows. A cell
may hold several prefixes, starts of DOIs such as 10.5555/jcell., or whole DOIs. A DOI belongs to
the longest one that it starts with. 10.5555/a1 takes 10.5555/a1.pdf. It is a whole DOI if it has
resolved in the period or the year before, and then does not take 10.5555/a10. A column title
gives the page a row for each title. A member that shares a prefix gets no chart of days or
clients, and no peaks, as a base keeps those only by prefix. Further columns pass through to
index.csv, with "; " between a member's differing cells, and with member_ before a name that
index.csv has already. A cell that starts with =, +, - or @ gets an apostrophe in front, so that a
spreadsheet keeps it as text.

Keep the column of prefixes as text: a spreadsheet saves the number 10.1080 as 10.108. If
10.108 is listed while 10.1080 resolves and has no member, that is an error, or a warning if
10.108 resolves too. A prefix with no attempts in the twelve months also gets a warning.

A day stands out if its count is over 1.5 U + 6 sqrt(U) + 20. U is the usual count: the median
of the same weekday, four weeks each way. Resolutions, robots and AI agents are each judged
alone, and a page tells of the 12 largest peaks. It names a DOI or a site only where the month's
figures force at least a tenth of the rise on it. A day on which the whole base's failure rate
jumps is told on every page.

A base of web logs or of Make Data Count logs gets a page of traffic, if nine tenths of its
events are from such logs. It counts requests, and ranks paths or datasets by their successes
from browsers and from clients with no agent. A web request has failed if its status is 400 or
more. Referrers go by host, so list the site's own in filter-full-domain-names.txt. The lists
never have style sheets, scripts, fonts, favicons or robots.txt. Two settings in logpp.toml
change the main page at the next run:

  title = "Example Repository"     the heading, unless --title gives another
  items = '^/records/([0-9]+)'     rank items, each with the sum of its paths

The pattern of items is sought in each decoded path, and its one group names the item. It is
matched against UTF-8 bytes in linear time, so it may not have a back reference, a repeated
group that can be empty, or huge counts in {}. \\w matches every character beyond ASCII.
Without items, the lists also leave out the pictures and JSON files that are named as logos or
icons, or that lie in a folder called static, assets, themes, templates, images, img or icons.

With --usage, the FILEs are what logpp sushi --csv wrote, and the page is for a director. It has
views and downloads by month and beside the year before, the top items, countries and
collections. Its period is --month or --year, or else the last twelve months of the files.
A month may come in only one file.

No page or member's file names a referrer that is an IP address or a private host: those are
added up as address.special and local.special. The main page lists no name with an e-mail
address or a query in it, and no path or item with under five requests. A member's files show
such a name with [hidden] in place of those parts, so two rows may look the same.

A page has no scripts and asks for nothing from the network, so it can be mailed, and it
fits a phone, dark mode and paper. Ten years of data make less than 2 MB. Names are cut at 100
characters. Stray dates, as from a wrong clock, count in the totals but are not drawn. Those
are up to 31 days that lie over a year from all others, with under 5% as many events.
"""

import re
from argparse import ArgumentTypeError, Namespace

from logpp_filters.commands.shell import Parser, execute, positive
from logpp_filters.reports.keys import chosen_prefixes
from logpp_filters.reports.page.prefix_page import prefix_report
from logpp_filters.reports.page.rendering import report
from logpp_filters.store.settings import usable_cores
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.output import write_stdout
from logpp_filters.streams.overwriting import STDOUT, refuse_overwriting

EXAMPLES = r"""
# A quarter's page, under a heading of your own
logpp-report --month 2024-01..2024-03 --title 'Resolutions of our DOIs' base > report.html
# The page for one member
logpp-report --prefix 10.1000 base > 10.1000.html
# Each member's page and DOIs for March
printf 'member,prefix\nExample Press,10.1000\nExample Press,10.5555\n' > members.csv
logpp-report --members members.csv --month 2024-03 --out march base
"""


def _year(text: str) -> str:
    if not re.fullmatch("[0-9]{4}", text):
        raise ArgumentTypeError(f"'{text}' is not a year such as 2025")
    return f"{text}-01..{text}-12"


def parser() -> Parser:
    parser = Parser("logpp-report", __doc__, EXAMPLES)
    add = parser.add_argument
    add("paths", nargs="+", metavar="DIR", help="a base, or its analyzed/; with --usage, FILEs")
    add("--usage", action="store_true", help="write the page of views and downloads")
    add(
        "--prefix",
        action="append",
        default=[],
        metavar="PREFIXES",
        help="report on these prefixes alone, with commas between them; repeatable",
    )
    add("--all", action="store_true", help="write a page for each prefix of the period")
    add("--members", metavar="FILE", help="write a page for each member in this CSV")
    add(
        "--month",
        metavar="MONTH",
        help="YYYY-MM, last for the month before this one, or FIRST..LAST",
    )
    add("--year", type=_year, metavar="YEAR", help="short for --month YEAR-01..YEAR-12")
    add("--out", metavar="DIR", help="the directory for the members' files; it needs a period")
    add("--jobs", type=positive, metavar="N", help="with --out: processes (default: one per core)")
    add("--base", metavar="BASE", help="the base of DIR (default: the one it lies in)")
    add(
        "--title",
        metavar="TEXT",
        help="the heading, in place of the usual one; with --out, the member's name follows it",
    )
    return parser


def run(args: Namespace) -> None:
    if args.year and args.month is not None:
        raise UsageError("--year and --month do not go together")
    args.month, args.directory = args.year or args.month, args.paths[0]
    _check_usage(args)
    if args.usage:
        from logpp_filters.reports.page.usage_page import usage_report

        refuse_overwriting([STDOUT], args.paths)
        write_stdout(usage_report(*args.paths, title=args.title, month=args.month))
    elif args.out:
        from logpp_filters.job.mailing import Mailing, write_mailing
        from logpp_filters.reports.members import read_members

        listing = read_members(args.members) if args.members else None
        prefixes = chosen_prefixes(args.prefix) if args.prefix else []
        jobs = args.jobs or usable_cores()
        write_mailing(
            Mailing(args.directory, args.month, args.out, args.title, jobs, listing, prefixes)
        )
    elif args.prefix:
        write_stdout(prefix_report(args.directory, args.prefix, args.title, month=args.month))
    else:
        write_stdout(report(args.directory, args.title, args.base, month=args.month))


def _check_usage(args: Namespace) -> None:
    chosen = [f"--{name}" for name in ("prefix", "all", "members", "usage") if getattr(args, name)]
    if chosen[1:]:
        raise UsageError(f"{chosen[0]} and {chosen[1]} do not go together")
    if chosen and args.base:
        raise UsageError(f"--base does not go with {chosen[0]}")
    if args.paths[1:] and not args.usage:
        raise UsageError(f"unrecognized arguments: {' '.join(args.paths[1:])}")
    if (args.usage or not chosen) and (args.out is not None or args.members == ""):
        raise UsageError("--out goes with --prefix, --all or --members")
    if (args.all or args.members or args.out is not None) and not (args.out and args.month):
        raise UsageError("a page for each member needs --out, and --month or --year")
    if args.jobs and not args.out:
        raise UsageError("--jobs goes with --out")


def main() -> None:
    execute(parser(), run)
