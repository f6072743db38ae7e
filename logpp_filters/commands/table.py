"""Turn counts into a CSV table of all keys.

The table has a row for each period, and a column for each key, sorted by name. A missing
count is 0. The table is held in memory, so use logpp-top10 where there are many keys, as
with domains or DOIs.

On a terminal, --pretty draws the table with a line for each key: its total, a bar, and a
sparkline. Each sparkline has its own scale, from zero. In a pipe the output stays CSV.
"""

from argparse import Namespace

from logpp_filters.commands.shell import Parser, execute
from logpp_filters.counts.tables import full_grid
from logpp_filters.reports.display import for_stdout
from logpp_filters.streams.output import write_stdout

EXAMPLES = """
# Referrer codes per month
logpp-parse logs/*.gz | logpp-count --by code --per month | logpp-table
# The same by day, drawn
logpp-parse logs/*.gz | logpp-count --by code | logpp-table --pretty
"""


def parser() -> Parser:
    parser = Parser("logpp-table", __doc__, EXAMPLES)
    parser.add_files("counts or chunks")
    parser.add_form("counts", "chunks", "totals")
    parser.add_pretty()
    return parser


def run(args: Namespace) -> None:
    write_stdout(for_stdout(full_grid(*args.files, form=args.form), args.pretty))


def main() -> None:
    execute(parser(), run)
