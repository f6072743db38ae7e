"""Turn counts into a CSV table of all keys.

The table has a row per period and a column per key, by name. Missing cells are 0.
It is held in memory: for keys as many as domains or DOIs, use logpp-top10.

On a terminal, --pretty draws a line for each key instead: its total, a bar, and a
sparkline on its own scale from zero. In a pipe the output stays CSV.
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
