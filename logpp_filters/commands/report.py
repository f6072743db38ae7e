"""Turn an analyzed/ directory, or one prefix of a base, into one HTML page.

The main page shows resolutions and the failure rate over time, what stood out, the mix of
clients and of referrer codes, the top domains over time, what rose and fell most, and each
month's top domains, DOIs and prefixes. Days with no data are marked as gaps. Incomplete
months are marked too, and left out of trends. If most events lie in incomplete months, only
the months with one or two days of data are left out.

With --prefix, DIR is a base, and the page is for that prefix's owner: its attempts by day
and client, what stood out, its failure rate and unique DOIs by month, its top referring
domains, its top DOIs, and those that failed most. Each DOI comes with the sites that sent
it most. Where a failed DOI differs from one that resolves only by trailing punctuation or
an ending such as .pdf or /abstract, the page says so. A domain in the base's filter lists
is shown as "other"; a listed host does not hide its domain. The page shows nothing of any
other prefix.

A day stands out if its requests are over 1.5 U + 6 sqrt(U) + 20. U is the usual number: the
median of the same weekday, four weeks each way. For a month, U comes from the highest of its
two neighbours and the median of the three months before. One sentence tells of a month's
peak, and a page has the 12 largest. The main page tells of a prefix's peak if that reaches a
quarter of the whole base's usual day.

A prefix's DOIs and domains are kept only by month. So the peak's month is compared with the
three nearest months that have no peak. A DOI or a domain is named if its rise makes a tenth
of the peak, after all that the month's other days have risen is taken off.

A page has no scripts and asks for nothing from the network, so it can be mailed, and it
fits a phone, dark mode and paper. Ten years of data make less than 2 MB.

Stray dates, as from a wrong clock, count in the totals and are named under the first
chart, but are not drawn. Those are up to 31 days that lie over a year from all others,
with under 5% as many events as the main stretch.

Names are cut at 100 characters, and DOIs link to doi.org. The same counts always give the
same page. logpp run leaves the main one as analyzed/report.html. It reads the files below,
and takes the rest from the base, if there is one.

  day-code.csv                        month-top-10-filtered-domains.csv
  day-top-10-filtered-domains.csv     month-doi.csv-chunks
  filtered-grouped-fulldomain.csv-chunks
"""

from argparse import Namespace

from logpp_filters.commands.shell import Parser, execute
from logpp_filters.reports.page.prefix_page import prefix_report
from logpp_filters.reports.page.rendering import report
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.output import write_stdout

EXAMPLES = """
# The page, under a heading of your own
logpp-report --title 'Resolutions of our DOIs' base/analyzed > report.html
# The page for one member
logpp-report --prefix 10.1000 base > 10.1000.html
"""


def parser() -> Parser:
    parser = Parser("logpp-report", __doc__, EXAMPLES)
    parser.add_argument(
        "directory",
        metavar="DIR",
        help="the analyzed/ directory of a base; with --prefix, the base",
    )
    parser.add_argument("--prefix", metavar="PREFIX", help="report on this prefix alone")
    parser.add_argument(
        "--base", metavar="BASE", help="the base of DIR (default: the one it lies in)"
    )
    parser.add_argument("--title", metavar="TEXT", help="the heading (default: DOI resolutions)")
    return parser


def run(args: Namespace) -> None:
    if args.prefix is None:
        write_stdout(report(args.directory, args.title, args.base))
    elif args.base:
        raise UsageError("with --prefix, DIR is the base")
    else:
        write_stdout(prefix_report(args.directory, args.prefix, args.title))


def main() -> None:
    execute(parser(), run)
