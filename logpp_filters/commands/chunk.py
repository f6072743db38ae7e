"""Turn counts into chunks, or chunks back into counts.

A chunk is a key on a line of its own, called its header, then the key's PERIOD,COUNT lines,
and a blank line. Counts that have no key give only the PERIOD,COUNT lines, called totals.
A group is like a chunk, but lists names, such as the hosts of a domain.

Several inputs are added up, so this also merges the chunks or groups of many months. The
output is sorted by header.

Counts must be sorted, as logpp-count writes them. Chunks may be in any order. LogPPJ wrote
some chunks with an empty header: these are left out, with a warning.
"""

from argparse import Namespace

from logpp_filters.commands.shell import Parser, execute
from logpp_filters.counts.chunks import chunk, unchunk
from logpp_filters.streams.output import write_stdout

EXAMPLES = """
# A chunk per referrer code, and back again
logpp-parse logs/*.gz | logpp-count --by code --per month | logpp-chunk > codes.csv-chunks
logpp-chunk --reverse codes.csv-chunks
# The hosts of each domain
logpp-parse logs/*.gz | logpp-count --by domain,fulldomain | logpp-chunk --group | head
"""


def parser() -> Parser:
    parser = Parser("logpp-chunk", __doc__, EXAMPLES)
    parser.add_files("counts, chunks or groups")
    parser.add_form("counts", "chunks", "groups", "totals")
    either = parser.add_mutually_exclusive_group().add_argument
    either("--reverse", action="store_true", help="turn chunks into counts")
    either("--group", action="store_true", help="from two keys, list the second under the first")
    either("--invert", action="store_true", help="under each second key, put its first key")
    return parser


def run(args: Namespace) -> None:
    if args.reverse:
        write_stdout(unchunk(*args.files, form=args.form))
    else:
        write_stdout(chunk(*args.files, group=args.group, invert=args.invert, form=args.form))


def main() -> None:
    execute(parser(), run)
