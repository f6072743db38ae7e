"""Drop the counts of listed domains and their subdomains.

Counts, chunks and groups keep their form and their order. A row is dropped if any of its
keys is listed.

A list has one name a line. It may have capitals, spaces, quotes, blank lines, # comments
and international names. A pasted URL stands for its host, without a leading www. A line
such as *.example.org drops everything under example.org, even with --registrable. Any other
line is an error, which gives the line's number.

A host's registrable domain is the part that its owner registered: example.co.uk for
www.example.co.uk.
"""

from argparse import Namespace

from logpp_filters.commands.shell import Parser, execute, names
from logpp_filters.parsing.domain_lists import exclude
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.output import write_stdout

EXAMPLES = """
# The top domains, without the resolver itself and the requests with no referrer
printf '%s\\n' doi.org unknown.special > ours.txt
logpp-parse logs/*.gz | logpp-count --per month | logpp-exclude --list ours.txt | logpp-top10
"""


def parser() -> Parser:
    parser = Parser("logpp-exclude", __doc__, EXAMPLES)
    parser.add_files("counts, chunks or groups")
    parser.add_form("counts", "chunks", "groups", "totals")
    add = parser.add_argument
    add("--list", action="append", default=[], metavar="FILE", help="a list of names; repeatable")
    hosts = "like --list, but a pasted URL's host keeps its www.; repeatable"
    add("--host-list", action="append", default=[], metavar="FILE", help=hosts)
    add(
        "--domain",
        action="extend",
        type=names,
        default=[],
        metavar="NAMES",
        help="names, with commas",
    )
    add(
        "--registrable",
        action="store_true",
        help="drop a name only if it or its registrable domain is listed, as LogPPJ does",
    )
    add("--suffix-list", metavar="FILE", help="the Public Suffix List for --registrable")
    return parser


def run(args: Namespace) -> None:
    if not (args.list or args.host_list or args.domain):
        raise UsageError("say what to leave out, with --list FILE or --domain NAMES")
    write_stdout(
        exclude(
            *args.files,
            lists=args.list,
            domains=args.domain,
            host_lists=args.host_list,
            registrable=args.registrable,
            suffix_list=args.suffix_list,
            form=args.form,
        )
    )


def main() -> None:
    execute(parser(), run)
