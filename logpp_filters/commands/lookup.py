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

With --by, a second key column says where a DOI's or a prefix's requests came from:

  --by domain   the referring domain; unknown.special stands for no referrer
  --by client   browser, tool, ai, robot, or unknown where the log records no agents

Both are kept by month. --per day works for a domain, for a prefix, and for a prefix with
--by client.

A month that LogPPJ or an earlier logpp counted may lack failures, domains, days or clients.
Such a month is left out and named on stderr, with the command that fills it in. If no month
is left, the lookup fails.
"""

import os
from argparse import Namespace
from collections.abc import Iterable, Iterator

from logpp_filters.commands.shell import Parser, execute
from logpp_filters.reports.lookups import Question, answer
from logpp_filters.streams.errors import UsageError, excerpt, plural, warn
from logpp_filters.streams.output import write_stdout

EXAMPLES = """
# One DOI, month by month
logpp-lookup base https://doi.org/10.1000/J.WIKI.1995.01.0
# The three DOIs of a prefix that failed most in each month
logpp-lookup base --under --failed 10.1000 | logpp-top10 -n 3
# Where a prefix's requests come from, and how many are from robots
logpp-lookup base --by domain 10.1000 | logpp-top10 -n 3
logpp-lookup base --by client 10.1000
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
    add("--per", choices=("month", "day"), default="month", help="day is for prefixes and domains")
    add("--by", metavar="domain|client", help="split each DOI's or prefix's counts by this")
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
    left_out: set[str] = set()
    question = Question(
        keys=list(_keys(args.keys)),
        failed=args.failed,
        first=args.first,
        last=args.last,
        per=args.per,
        by=args.by,
        under=args.under,
        all_dois=args.all,
        exact=args.exact,
        header=args.header and not drawn,
    )
    counts = answer(args.base, question, unseen, left_out)
    if drawn:
        from logpp_filters.reports.history import drawn_history

        counts = drawn_history(counts, args.base, question, left_out)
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
