"""Drop the counts of listed domains, and hide the names that are not fit to publish.

Counts, chunks and groups keep their form and their order. A row is dropped if any of its
keys is listed, or is a subdomain of a listed name.

A list has one name a line. It may have capitals, spaces, quotes, blank lines, # comments
and international names. A pasted URL stands for its host, without a leading www. A line
such as *.example.org drops everything under example.org, even with --registrable. Any other
line is an error, which gives the line's number.

A host's registrable domain is the part that its owner registered: example.co.uk for
www.example.co.uk.

--public makes the counts fit to publish. Say what the keys are:

  referrers   An IP address becomes address.special. A host that the public DNS does not
              know, such as printer or wiki.corp, becomes local.special. Totals stay the
              same. The inputs are added up, and the output is sorted.
  dois        A web server's path or a URL is dropped. So is a name that has an e-mail
              address, a private URL, or name=value after a ?, &, # or ;.
"""

from argparse import Namespace

from logpp_filters.commands.shell import Parser, execute, names
from logpp_filters.parsing.gate import exclude
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.output import write_stdout

EXAMPLES = """
# The top domains, without the resolver itself and the requests with no referrer
printf '%s\\n' doi.org unknown.special > ours.txt
logpp-parse logs/*.gz | logpp-count --per month | logpp-exclude --list ours.txt | logpp-top10
# Referring hosts, fit to publish
logpp-parse logs/*.gz | logpp-count --by fulldomain | logpp-exclude --public referrers > hosts.tsv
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
        "--lists-in",
        metavar="BASE",
        help="use the lists that this directory has of filter-domain-names.txt, "
        "filter-full-domain-names.txt, and those two with ignore- for filter-",
    )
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
    add("--public", choices=["referrers", "dois"], help="also hide the keys that may be private")
    return parser


def run(args: Namespace) -> None:
    if not (args.list or args.host_list or args.domain or args.lists_in or args.public):
        raise UsageError("say what to leave out, with --list FILE, --domain NAMES or --public")
    write_stdout(
        exclude(
            *args.files,
            lists=args.list,
            domains=args.domain,
            host_lists=args.host_list,
            lists_in=args.lists_in,
            public=args.public,
            registrable=args.registrable,
            suffix_list=args.suffix_list,
            form=args.form,
        )
    )


def main() -> None:
    execute(parser(), run)
