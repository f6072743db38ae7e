"""Turn counts into a CSV table of all keys.

The table has a row per period and a column per key, by name. Missing cells are 0.
It is held in memory: for keys as many as domains or DOIs, use logpp-top10.
"""

from argparse import Namespace

from logpp_filters.commands.shell import Parser, execute
from logpp_filters.counts.tables import table
from logpp_filters.streams.output import write_stdout

EXAMPLES = """
# Referrer codes per month
logpp-parse logs/*.gz | logpp-count --by code --per month | logpp-table
"""


def parser() -> Parser:
    parser = Parser("logpp-table", __doc__, EXAMPLES)
    parser.add_files("counts or chunks")
    return parser


def run(args: Namespace) -> None:
    write_stdout(table(*args.files))


def main() -> None:
    execute(parser(), run)
