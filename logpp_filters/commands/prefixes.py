"""Turn events into monthly attempts and failures for each DOI prefix, as CSV.

The input is what logpp-parse --header --fields date,doi,status writes, in any order.
With --base, the same report comes from a base's stored counts, and needs no logs. Its
incomplete months are then named on stderr, apart from the base's first and last month.
The output is sorted by month and prefix, with these columns:

  month,prefix,attempted,succeeded,failed,failure_rate,unique_dois

A request to a resolver succeeds with the status 1, and a request to a web server with any status
below 400. failure_rate is failed divided by attempted. unique_dois counts the DOIs that were
attempted, found or not.

A prefix is the part before the first slash, if that is numbers between dots. Other
handles, and a web server's paths, are gathered under (none). A --prefix that was never
seen gets a warning.

With --dois, --top or --failed there is a row for each DOI instead. Ties go to the name
that sorts first. A name that a spreadsheet would take for a formula gets an apostrophe
in front.

  month,prefix,doi,attempted,succeeded,failed

LogPPJ and logpp 1.0 did not record failures. In a base's months that they counted, the
cells for successes and failures are empty, and --top goes by attempts. --failed leaves
those months out.
"""

from argparse import Namespace

from logpp_filters.commands.shell import Parser, execute, names, positive, size
from logpp_filters.counts.spilling import DEFAULT_MEMORY
from logpp_filters.reports.prefixes import prefix_dois, prefixes
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.output import write_stdout

EXAMPLES = """
# Attempts, successes and failures for each prefix and month
logpp-parse --header --fields date,doi,status logs/*.gz | logpp-prefixes > prefixes.csv
# The ten DOIs of one prefix that failed most often
logpp-parse --header --fields date,doi,status logs/*.gz > events.tsv
logpp-prefixes --prefix 10.1000 --failed --top 10 events.tsv
# The same from a base, for two months
logpp-prefixes --prefix 10.1000 --failed --top 10 --base base --from 2024-02 --to 2024-03
"""


def parser() -> Parser:
    parser = Parser("logpp-prefixes", __doc__, EXAMPLES)
    parser.add_files("events with a header line")
    add = parser.add_argument
    add("--base", metavar="BASE", help="take the counts of this base, in place of events")
    add("--dois", action="store_true", help="list every DOI, by name")
    add("--top", type=positive, metavar="N", help="list each prefix's N most resolved DOIs")
    add("--failed", action="store_true", help="list the DOIs that failed, most failures first")
    add("--prefix", type=names, action="extend", metavar="LIST", help="report only these prefixes")
    parser.add_months()
    add(
        "--max-memory",
        type=size,
        default=DEFAULT_MEMORY,
        metavar="SIZE",
        help="use TMPDIR for what does not fit in this (default: 1G)",
    )
    return parser


def run(args: Namespace) -> None:
    if args.dois and (args.top or args.failed):
        raise UsageError("--dois lists every DOI, so it does not go with --top or --failed")
    if args.prefix == []:
        raise UsageError("--prefix needs a prefix, such as 10.5555")
    chosen = {"only": args.prefix or (), "first": args.first, "last": args.last}
    options = chosen | {"max_memory": args.max_memory}
    by_doi = args.dois or args.top or args.failed
    if args.base is not None:
        from logpp_filters.reports.stored_prefixes import base_prefix_dois, base_prefixes

        if args.files != ["-"]:
            raise UsageError("--base takes the place of FILE")
        if by_doi:
            write_stdout(base_prefix_dois(args.base, args.top, args.failed, **options))
        else:
            write_stdout(base_prefixes(args.base, **chosen))
    elif by_doi:
        write_stdout(prefix_dois(*args.files, top=args.top, failed=args.failed, **options))
    else:
        write_stdout(prefixes(*args.files, **options))


def main() -> None:
    execute(parser(), run)
