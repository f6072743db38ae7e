"""Print the history of DOIs, prefixes, domains or hosts from a base, as counts by month.

The counts are exact down to one, and need neither logs/ nor processed/. They pipe into
logpp-table and logpp-top10. This never waits for a run, and needs no write permission.

A KEY is one of these, and is printed in its normal form:

  a DOI       in any spelling: capitals, doi:, a URL, percent-encoded
  a prefix    such as 10.5555, or (none) for the handles that have none
  a domain    with all its hosts, or else one host; a pasted URL will do
  a path      of a web server, such as /datasets/7
  -           keys from stdin, one a line

A key that was never seen prints nothing, and a line on stderr counts those.

Months that LogPPJ or a ledger of format 1 counted have no record of failures. --failed
leaves them out and says so, and fails if no month is left.
"""

import os
from argparse import Namespace
from collections.abc import Iterable, Iterator

from logpp_filters.commands.shell import Parser, execute
from logpp_filters.reports.lookups import lookup
from logpp_filters.streams.errors import UsageError, excerpt, plural, warn
from logpp_filters.streams.output import write_stdout

EXAMPLES = """
# One DOI, month by month
logpp-lookup base https://doi.org/10.1000/J.WIKI.1995.01.0
# The three DOIs of a prefix that failed most in each month
logpp-lookup base --under --failed 10.1000 | logpp-top10 -n 3
# A domain by day, drawn
logpp-lookup base --per day --from 2024-02 --to 2024-02 --pretty wikipedia.org
"""


def parser() -> Parser:
    parser = Parser("logpp-lookup", __doc__, EXAMPLES)
    add = parser.add_argument
    add("base", metavar="BASE", help="the base directory")
    add("keys", nargs="*", default=[], metavar="KEY", help="what to look up")
    add("--failed", action="store_true", help="count the failures only")
    add("--from", dest="first", metavar="YYYY-MM", help="start with this month")
    add("--to", dest="last", metavar="YYYY-MM", help="end with this month")
    add("--per", choices=("month", "day"), default="month", help="day is for domains only")
    add("--under", action="store_true", help="list each DOI of a prefix, or host of a domain")
    add("--all", action="store_true", help="list every DOI")
    add("--exact", action="store_true", help="take DOIs as --all spells them, however odd")
    add("--header", action="store_true", help="start with a line of column names")
    parser.add_pretty()
    return parser


def run(args: Namespace) -> None:
    if not args.keys and not args.all:
        raise UsageError("give a KEY, or - to read keys from stdin, or --all")
    if args.all and args.keys:
        raise UsageError("--all lists every DOI, so it takes no KEY")
    drawn = args.pretty == "always" or (args.pretty == "terminal" and os.isatty(1))
    unseen: list[str] = []
    counts = lookup(
        args.base,
        *_keys(args.keys),
        failed=args.failed,
        first=args.first,
        last=args.last,
        per=args.per,
        under=args.under,
        all_dois=args.all,
        exact=args.exact,
        header=args.header and not drawn,
        unseen=unseen,
    )
    if drawn:
        from logpp_filters.reports.history import drawn_history

        counts = drawn_history(counts, args.base, args.first, args.last, args.per, args.failed)
    write_stdout(counts)
    if unseen:
        when = " in these months" if args.first or args.last else ""
        first = excerpt(unseen[0].encode(errors="surrogateescape"))
        such = ", such as " if len(unseen) > 1 else ": "
        warn(f"{plural(len(unseen), 'key')} never seen{when}{such}{first}")


def _keys(typed: Iterable[str]) -> Iterator[str]:
    for key in typed:
        if key == "-":
            from logpp_filters.streams.lines import read_lines

            yield from (line.decode(errors="surrogateescape") for _, line in read_lines("-"))
        else:
            yield key


def main() -> None:
    execute(parser(), run)
