"""Count events by key and period, or add up counts.

The output is sorted lines of KEY, PERIOD and COUNT between tabs. A month is written as
its first day. The input needs no order. Counts are exact at any size: what outgrows
--max-memory is spilled to TMPDIR in sorted runs, and merged.

Columns go by number, or by name: date, doi, code, fulldomain, subdomain, domain, and
LogPPJ's path. With --header, each input's first line names them, and the period comes
from its date or time column. A malformed line is an error, never a miscount.

One pass can feed several tallies. Each --to FILE ends one, made of the --by, --per,
--min and --as before it. A FILE that ends in .gz is compressed, and - is stdout.
"""

from argparse import SUPPRESS, Action, ArgumentParser, Namespace
from typing import Any

from logpp_filters.commands.shell import Parser, execute, names, size, whole_number
from logpp_filters.counts.counting import Tally, count_into
from logpp_filters.counts.spilling import DEFAULT_MEMORY
from logpp_filters.streams.errors import UsageError

EXAMPLES = """
# Resolutions per domain and day
logpp-parse logs/*.gz | logpp-count | head -3
# DOIs resolved at least five times in a month
logpp-parse logs/*.gz | logpp-count --by doi --per month --min 5 | head -3
# Two tallies from one pass, and then the days added up to months
logpp-parse logs/*.gz | logpp-count --by code --to codes.tsv --by '' --to totals.tsv
logpp-count --sum --per month codes.tsv
"""
_SETTINGS = ("by", "per", "minimum", "shape")


def _take_tally(args: Namespace, path: str) -> None:
    settings = {name: vars(args).pop(name) for name in _SETTINGS if name in args}
    args.tallies = [*args.tallies, Tally(path, **settings)]


class _EndTally(Action):
    def __call__(self, _: ArgumentParser, args: Namespace, path: Any, *__: Any) -> None:
        _take_tally(args, path)


def parser() -> Parser:
    parser = Parser("logpp-count", __doc__, EXAMPLES)
    parser.add_files("events, or with --sum counts or chunks")
    add = parser.add_argument
    add("--sum", action="store_true", help="add up counts; --by then picks keys by number")
    add("--header", action="store_true", help="each input starts with a line of column names")
    add(
        "--max-memory",
        type=size,
        default=DEFAULT_MEMORY,
        metavar="SIZE",
        help="spill to TMPDIR beyond this, such as 256M (default: 1G)",
    )
    add(
        "--redirects",
        metavar="FILE",
        help="count a first key that is a record id, or /Record/ID, under the record that it "
        "redirects to in this output of logpp-redirects",
    )
    add("--keep", metavar="DIR", help="keep the exact counts behind all the tallies in DIR")
    add("--plus", metavar="DIR", help="add what an earlier pass kept for the same tallies")
    add = parser.add_argument_group("each tally", argument_default=SUPPRESS).add_argument
    add("--by", type=names, metavar="FIELDS", help="key columns, or '' for none (default: domain)")
    add("--per", type=str.lower, choices=["day", "month"], help="the period (default: day)")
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
        help="write it to FILE",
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
        keep=args.keep,
        plus=args.plus,
    )


def main() -> None:
    execute(parser(), run)
