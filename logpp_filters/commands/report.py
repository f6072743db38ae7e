"""Write the HTML page of an analyzed/ directory, or members' pages from a base.

The main page shows resolutions and the failure rate over time, what stood out, the mix of
clients and of referrer codes, the top domains over time, what rose and fell most, and each
month's top domains, DOIs and prefixes. Days with no data are marked as gaps. Incomplete
months are marked too, and left out of trends. If most events lie in incomplete months, only
the months with one or two days of data are left out. Days on which one of the base's
servers is missing are marked too. A month of a base is complete by the test of
logpp status --strict --month.

A base of web logs or of Make Data Count logs gets a repository's page instead, if nine tenths
of its events are from such logs. That page counts requests, not COUNTER's views and downloads,
which logpp sushi gives. It ranks paths or datasets by their successful requests from browsers,
and shows the other clients beside them. Requests from a log that has no agents are ranked with
the browsers'. A web request has failed if its status is 400 or more. Referrers go by host,
without the hosts and domains in the base's filter lists, so list the site's own host in
filter-full-domain-names.txt. A panel with nothing to show is left out. A month that an earlier
logpp counted has no clients and no failure rate, and says so, until logpp run --rebuild.

Two settings in the base's logpp.toml change the main page at the next run, with no rebuild:

  title = "Example Repository"     the heading, unless --title gives another
  items = '^/records/([0-9]+)'     rank items, each with the sum of its paths

The pattern of items is sought in each decoded path, which has no host and no query. Its one
group names the item, and paths that do not match are left out of the lists.
The pattern is matched against UTF-8 bytes in linear time. So it may not have a back
reference, a repeated group that can be empty, or huge counts in {}.
\\w matches every character beyond ASCII.

The lists never have style sheets, scripts, fonts, favicons or robots.txt. Without items, they
also leave out the pictures and JSON files that are named as logos or icons, or that lie in a
folder called static, assets, themes, templates, images, img or icons.

With --prefix, DIR is a base, and the page is for the owner of those prefixes: its attempts by day
and client, what stood out, its failure rate and unique DOIs by month, its top referring
domains, its top DOIs, and those that failed most. Each DOI comes with the sites that sent
it most. Where a failed DOI differs from one that resolves only by trailing punctuation or
an ending such as .pdf or /abstract, the page says so. A domain in the base's filter lists
is shown as "other"; a listed host does not hide its domain. The page shows nothing of any
other prefix. With --month, the page is about that month: its tops, the twelve months up to
it, and its failure rate beside the whole base's. Nothing later shows. An incomplete month is
said to be so, on the page and on stderr.

With --month and --out, it writes a page for each member into a directory. --members lists the
members. With --prefix, each listed prefix is a member. With --all, each prefix that has
attempts in the month is a member. The directory gets these files:

  NAME.html         the member's page
  NAME-failed.csv   every DOI that failed in the month, the most failures first:
                    doi,failures,top_domain,failures_from_it,probably_meant
  index.csv         a row for each member, for a mail merge:
                    member,prefix,page,failed_list,month,complete,attempts,failures,
                    failure_rate,base_failure_rate,unique_dois

top_domain is empty if no failure had a referrer. probably_meant is a DOI that differs only
by its ending and has resolved in the twelve months; it is empty if the failed DOI has
resolved too. NAME is the prefix, or the member's name in ASCII letters, digits, dots and
dashes, with a hash where that is not unique. Each file appears whole. index.csv goes first
and comes back last, so a directory without it is unfinished. The files that the earlier
index.csv listed are removed if the new one does not list them. Other files are left alone.

The members' file is a CSV with the columns member and prefix. A member may have several
rows, and a cell several prefixes; a prefix may have only one member. Further columns pass
through to index.csv, with "; " between a member's differing cells, and with member_ before
a name that index.csv has already. A cell that starts with =, +, - or @ gets an apostrophe in
front, so that a spreadsheet keeps it as text.

Keep the column of prefixes as text: a spreadsheet saves the number 10.1080 as 10.108. If
10.108 is listed while 10.1080 resolves and has no member, that is an error, or a warning if
10.108 resolves too. A prefix with no attempts in the twelve months also gets a warning.

A day stands out if its requests are over 1.5 U + 6 sqrt(U) + 20. U is the usual number: the
median of the same weekday, four weeks each way. For a month, U comes from the highest of its
two neighbours and the median of the three months before. One sentence tells of a month's
peak, and a page has the 12 largest. The main page tells of a prefix's peak if that reaches a
quarter of the whole base's usual day.

A prefix's DOIs and domains are kept only by month. So the peak's month is compared with the
three nearest months that have no peak. The rise on the month's other days is subtracted from
each DOI's and each domain's rise. If the rest makes a tenth of the peak, the page names it.

No page or member's file names a referrer that is an IP address or a private host: those are
added up as address.special and local.special. The main page lists no name with an e-mail
address or a query in it, and no path or item with under five requests. A member's files show
such a name with [hidden] in place of those parts, so two rows may look the same.

A page has no scripts and asks for nothing from the network, so it can be mailed, and it
fits a phone, dark mode and paper. Ten years of data make less than 2 MB.

Stray dates, as from a wrong clock, count in the totals and are named under the first
chart, but are not drawn. Those are up to 31 days that lie over a year from all others,
with under 5% as many events as the main stretch.

Names are cut at 100 characters, and DOIs link to doi.org. The same counts always give the
same page. logpp run leaves the main one as analyzed/report.html. It reads the files below,
and takes the rest from the base, if there is one.

  day-code.csv    day-filtered-domain.csv-chunks    month-doi.csv-chunks
"""

from argparse import Namespace

from logpp_filters.commands.shell import Parser, execute, positive
from logpp_filters.reports.keys import chosen_prefixes
from logpp_filters.reports.page.prefix_page import prefix_report
from logpp_filters.reports.page.rendering import report
from logpp_filters.store.settings import usable_cores
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.output import write_stdout

EXAMPLES = r"""
# The page, under a heading of your own
logpp-report --title 'Resolutions of our DOIs' base/analyzed > report.html
# The page for one member
logpp-report --prefix 10.1000 base > 10.1000.html
# Each member's page and failed DOIs for March
printf 'member,prefix\nExample Press,10.1000\nExample Press,10.5555\n' > members.csv
logpp-report --members members.csv --month 2024-03 --out march base
"""


def parser() -> Parser:
    parser = Parser("logpp-report", __doc__, EXAMPLES)
    add = parser.add_argument
    add(
        "directory",
        metavar="DIR",
        help="the analyzed/ directory of a base; with --prefix, --all or --members, the base",
    )
    add(
        "--prefix",
        action="append",
        default=[],
        metavar="PREFIXES",
        help="report on these prefixes alone, with commas between them; repeatable",
    )
    add("--all", action="store_true", help="write a page for each prefix of the month")
    add("--members", metavar="FILE", help="write a page for each member in this CSV")
    add("--month", metavar="MONTH", help="YYYY-MM, or last for the month before this one, in UTC")
    add("--out", metavar="DIR", help="the directory for the members' files; it needs --month")
    add("--jobs", type=positive, metavar="N", help="with --out: processes (default: one per core)")
    add("--base", metavar="BASE", help="the base of DIR (default: the one it lies in)")
    add(
        "--title",
        metavar="TEXT",
        help="the heading, in place of the usual one; with --out, the member's name follows it",
    )
    return parser


def run(args: Namespace) -> None:
    _check_usage(args)
    if args.out:
        from logpp_filters.job.mailing import Mailing, write_mailing
        from logpp_filters.reports.members import read_members

        roster = read_members(args.members) if args.members else None
        prefixes = chosen_prefixes(args.prefix) if args.prefix else []
        jobs = args.jobs or usable_cores()
        write_mailing(
            Mailing(args.directory, args.month, args.out, args.title, jobs, roster, prefixes)
        )
    elif args.prefix:
        write_stdout(prefix_report(args.directory, args.prefix, args.title, month=args.month))
    else:
        write_stdout(report(args.directory, args.title, args.base))


def _check_usage(args: Namespace) -> None:
    chosen = [f"--{name}" for name in ("prefix", "all", "members") if getattr(args, name)]
    if chosen[1:]:
        raise UsageError(f"{chosen[0]} and {chosen[1]} do not go together")
    if chosen and args.base:
        raise UsageError(f"with {chosen[0]}, DIR is the base")
    if not chosen and (args.month is not None or args.out is not None or args.members == ""):
        raise UsageError("--month and --out go with --prefix, --all or --members")
    if (args.all or args.members or args.out is not None) and not (args.out and args.month):
        raise UsageError("a page for each member needs both --month and --out")
    if args.jobs and not args.out:
        raise UsageError("--jobs goes with --out")


def main() -> None:
    execute(parser(), run)
