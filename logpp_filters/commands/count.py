"""Count events by key and period, or add up counts.

The output is sorted lines of KEY, PERIOD and COUNT between tabs. A period is written as
its first day, and a week starts on Monday. The input may be in any order. Counts are exact
at any size: those that do not fit in --max-memory are sorted in TMPDIR.

--by chooses the key columns, by number or by name: date, doi, code, fulldomain, subdomain,
domain, and LogPPJ's seventh column, path. For other fields, run logpp-parse with --header.
The header line then names the columns, and the period comes from the column date or time.
Several such outputs may be joined with cat. A line with a bad date, or with too many or too
few columns, is an error.

--sum adds up counts or chunks, to fewer keys or to longer periods. A week can lie in two
months, so start from counts by day if you need both weeks and months. With --per day,
longer periods stay as they are.

One pass over the input can write several results, called tallies. Give a tally's --by,
--per, --min and --as, then its --to FILE, and then the next tally's options. A FILE that
ends in .gz is compressed, and - is stdout.
"""

from argparse import SUPPRESS, Action, Namespace
from typing import Any

from logpp_filters.commands.shell import Parser, execute, names, size, whole_number
from logpp_filters.counts.counting import PERIODS, Tally, count_into
from logpp_filters.counts.spilling import DEFAULT_MEMORY
from logpp_filters.streams.errors import UsageError

EXAMPLES = """
# Attempts per domain and day
logpp-parse logs/*.gz | logpp-count | head -3
# DOIs resolved at least five times in a month
logpp-parse logs/*.gz | logpp-count --by doi --per month --min 5 | head -3
# Each week's attempts by client, with column names for mlr or DuckDB
logpp-parse --header --fields date,client logs/*.gz |
  logpp-count --by client --per week --write-header | head -3
# Two tallies from one pass, and then the days added up to months
logpp-parse logs/*.gz | logpp-count --by code --to codes.tsv --by '' --to totals.tsv
logpp-count --sum --per month codes.tsv
"""
_SETTINGS = ("by", "per", "minimum", "shape")


def _take_tally(args: Namespace, path: str) -> None:
    settings = {name: vars(args).pop(name) for name in _SETTINGS if name in args}
    args.tallies = [*args.tallies, Tally(path, **settings)]


class _EndTally(Action):
    def __call__(self, parser: Any, args: Namespace, path: Any, *_: Any) -> None:
        _take_tally(args, path)
        parser.given.difference_update(_SETTINGS)  # The next tally may have them again.


def parser() -> Parser:
    parser = Parser("logpp-count", __doc__, EXAMPLES)
    parser.add_files("events, or with --sum counts or chunks")
    add = parser.add_argument
    add("--sum", action="store_true", help="add up counts; --by then chooses among their keys")
    parser.add_form("counts", "chunks", "totals")
    add("--header", action="store_true", help="require a first line of column names in events")
    add("--write-header", action="store_true", help="start the counts with a line of column names")
    add(
        "--max-memory",
        type=size,
        default=DEFAULT_MEMORY,
        metavar="SIZE",
        help="use TMPDIR for what does not fit in this, such as 256M (default: 1G)",
    )
    add(
        "--redirects",
        metavar="FILE",
        help="an output of logpp-redirects; where the first key is a catalog record, as ID or "
        "/Record/ID, count it under the record that it redirects to",
    )
    add = parser.add_argument_group("each tally", argument_default=SUPPRESS).add_argument
    add("--by", type=names, metavar="FIELDS", help="key columns, or '' for none (default: domain)")
    add("--per", type=str.lower, choices=PERIODS, help="the period (default: day)")
    add("--min", dest="minimum", type=whole_number, metavar="N", help="leave out counts below N")
    add(
        "--as",
        dest="shape",
        choices=["counts", "chunks", "groups"],
        help="write counts (the default), or what logpp-chunk or logpp-chunk --group would",
    )
    add(
        "--to",
        dest="tallies",
        action=_EndTally,
        default=(),
        metavar="FILE",
        help="write this tally to FILE (default: stdout)",
    )
    return parser


def run(args: Namespace) -> None:
    if not args.tallies:
        _take_tally(args, "-")
    elif any(name in args for name in _SETTINGS):
        raise UsageError(
            "a tally's options go before its --to; end the last with --to FILE or --to -"
        )
    count_into(
        *args.files,
        tallies=args.tallies,
        sums=args.sum,
        header=args.header,
        max_memory=args.max_memory,
        redirects=args.redirects,
        write_header=args.write_header,
        form=args.form,
    )


def main() -> None:
    execute(parser(), run)
