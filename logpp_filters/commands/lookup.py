"""Print the history of DOIs, prefixes, paths or referrers from a base, as counts.

The counts are exact, however small, and need neither logs/ nor processed/. They pipe into
logpp-table and logpp-top10. A lookup never waits for a run, and needs no write permission.

A KEY is one of these, and is printed in its normal form:

  a DOI       in any spelling: capitals, doi:, a URL, percent-encoded
  a prefix    such as 10.5555, or (none) for the paths and handles that have no prefix
  a path      of a web server, such as /datasets/7, or the page's whole URL
  a referrer  a domain, which stands for all its hosts, or one host
  -           keys from stdin, one a line; a DOI may have its title beside it

A key that was never seen prints nothing, and a line on stderr says how many there were.
A URL such as https://example.org/ stands for its host as a referrer: the home page is /.

The counts are attempts: all requests, failed or not. --resolutions counts the successes that
came from no robot and no AI agent, as the pages do. It works for DOIs, paths and prefixes.

--under lists each DOI of a prefix, or each host of a domain. Given the start of a DOI or of
a path, it lists all that start so: /datasets/7 also lists /datasets/7/files and /datasets/70.

With --by, a second key column says where the requests for a DOI, path or prefix came from:

  --by domain   the referring domain; unknown.special stands for no referrer
  --by client   browser, tool, ai, robot, or unknown for an empty agent or none

A period is written as its first day. --per year adds up the months that --from and --to
allow. --per day works for a domain, for a prefix, and for a prefix with --by client. All
other counts are kept only by month.

A month that LogPPJ or an earlier logpp counted may lack failures, domains, days or clients.
Such a month is left out and named on stderr, with the command that fills it in. If no month
is left, the lookup fails.

The incomplete months of the answer are named on stderr, apart from the base's first and
last month. logpp status says what they lack.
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
# Its ten most resolved DOIs of 2024
logpp-lookup base --resolutions --under --from 2024-01 --to 2024-12 10.1000 | logpp-top10 --list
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
    add("--resolutions", action="store_true", help="count only the successes of people and tools")
    parser.add_months()
    periods = ("day", "month", "year")
    add(
        "--per",
        type=str.lower,
        choices=periods,
        default="month",
        help="the period (default: month)",
    )
    add("--by", metavar="domain|client", help="split each DOI's or prefix's counts by this")
    add("--under", action="store_true", help="list the DOIs, hosts or paths under each KEY")
    add("--all", action="store_true", help="list every DOI")
    add("--exact", action="store_true", help="take each DOI as spelled, as --all prints it")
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
        resolutions=args.resolutions,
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
