"""Turn counts into a CSV table of the keys that were in some period's top ten.

The table has a row for each period, and a column for each of those keys. The key with the
largest total comes first. A cell has the key's true count, also in a period where the key
was not in the top. Ties go to the name that sorts first. Only the table itself is held in
memory. A name that a spreadsheet would take for a formula gets an apostrophe in front.

--list prints a plain list instead: the N keys with the largest totals over all periods.
Each line is a key, a tab and its total, largest first and ties by name.

On a terminal, --pretty draws the table with a line for each key: its total, a bar, and a
sparkline. Each sparkline has its own scale, from zero. In a pipe the output stays CSV.
"""

from argparse import Namespace

from logpp_filters.commands.shell import Parser, execute, positive
from logpp_filters.counts.tables import top, top_grid
from logpp_filters.reports.display import for_stdout
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.output import write_stdout

EXAMPLES = """
# The top domains per day
zcat logs/*.gz | logpp-parse | logpp-count | logpp-top10 > top.csv
# The top three DOIs per month
logpp-parse logs/*.gz | logpp-count --by doi --per month | logpp-top10 -n 3 --pretty
# The hundred most resolved DOIs of all these logs
logpp-parse logs/*.gz | logpp-count --by doi --per year | logpp-top10 --list -n 100
"""


def parser() -> Parser:
    parser = Parser("logpp-top10", __doc__, EXAMPLES)
    parser.add_files("counts or chunks")
    parser.add_form("counts", "chunks", "totals")
    parser.add_argument("-n", type=positive, default=10, help="the size of the top (default: 10)")
    parser.add_argument("--list", action="store_true", help="list the N largest keys and totals")
    parser.add_pretty()
    return parser


def run(args: Namespace) -> None:
    if not args.list:
        write_stdout(for_stdout(top_grid(*args.files, n=args.n, form=args.form), args.pretty))
    elif args.pretty != "never":
        raise UsageError("--pretty draws the table, so it does not go with --list")
    else:
        write_stdout(top(*args.files, n=args.n, form=args.form, as_list=True))


def main() -> None:
    execute(parser(), run)
