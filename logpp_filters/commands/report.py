"""Turn an analyzed/ directory into one HTML page.

The page shows resolutions over time, the mix of referrer codes, the top domains over
time, and each month's top domains and DOIs. Days with no data are marked as gaps. It has
no scripts and asks for nothing from the network, so it can be mailed, and it fits a
phone, dark mode and paper. Ten years of data make less than 2 MB.

Stray dates, as from a wrong clock, count in the totals and are named under the first
chart, but are not drawn. Those are up to 31 days that lie over a year from all others,
with under 5% as many events as the main stretch.

DOIs and domains appear as text only, cut at 100 characters. The same files always give
the same page. logpp run leaves it as analyzed/report.html. These files are read:

  day-code.csv                        month-top-10-filtered-domains.csv
  day-top-10-filtered-domains.csv     month-doi.csv-chunks
"""

from argparse import Namespace

from logpp_filters.commands.shell import Parser, execute
from logpp_filters.reports.page.rendering import report
from logpp_filters.streams.output import write_stdout

EXAMPLES = """
# The page, under a heading of your own
logpp-report --title 'Resolutions of our DOIs' base/analyzed > report.html
"""


def parser() -> Parser:
    parser = Parser("logpp-report", __doc__, EXAMPLES)
    parser.add_argument("directory", metavar="DIR", help="the analyzed/ directory of a base")
    parser.add_argument("--title", metavar="TEXT", help="the heading (default: DOI resolutions)")
    return parser


def run(args: Namespace) -> None:
    write_stdout(report(args.directory, args.title))


def main() -> None:
    execute(parser(), run)
