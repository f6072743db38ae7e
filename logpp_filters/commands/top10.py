"""Turn counts into a CSV table of the keys that were in some period's top ten.

The table has a row per period, and a column for each such key, by all-time total,
largest first. Every cell is the true count, also where the key was not in the top.
Ties go to the name that sorts first. Only the table's own cells are held in memory.
A name that a spreadsheet would take for a formula is written behind an apostrophe.

On a terminal, --pretty draws a line for each key instead: its total, a bar, and a
sparkline on its own scale from zero. In a pipe the output stays CSV.
"""

from argparse import Namespace

from logpp_filters.commands.shell import Parser, execute, positive
from logpp_filters.counts.tables import top_grid
from logpp_filters.reports.display import for_stdout
from logpp_filters.streams.output import write_stdout

EXAMPLES = """
# The top domains per day
zcat logs/*.gz | logpp-parse | logpp-count | logpp-top10 > top.csv
# The top three DOIs per month
logpp-parse logs/*.gz | logpp-count --by doi --per month | logpp-top10 -n 3 --pretty
"""


def parser() -> Parser:
    parser = Parser("logpp-top10", __doc__, EXAMPLES)
    parser.add_files("counts or chunks")
    parser.add_form("counts", "chunks", "totals")
    parser.add_argument("-n", type=positive, default=10, help="the size of the top (default: 10)")
    parser.add_pretty()
    return parser


def run(args: Namespace) -> None:
    write_stdout(for_stdout(top_grid(*args.files, n=args.n, form=args.form), args.pretty))


def main() -> None:
    execute(parser(), run)
