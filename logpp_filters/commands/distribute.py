"""Put chunks into bucket files, so that a web page can fetch just the one it needs.

A chunk goes to the file DIR/NAME_XX. XX is the first digits of the MD5 of the chunk's header,
in upper-case hex. A bucket is replaced whole, and only if it has changed. An earlier bucket
of this NAME that gets no chunk is removed. Other files are left alone.

An empty input is an error if this NAME has buckets, because a command that fails earlier in
a pipe also gives no input. The chunks are written as they come, so pass them through
logpp-exclude --public before you publish them.
"""

import os
from argparse import Namespace

from logpp_filters.commands.shell import Parser, execute, positive
from logpp_filters.counts.buckets import distribute
from logpp_filters.streams.output import write_stdout
from logpp_filters.streams.sources import source_name

EXAMPLES = """
# Sixteen buckets of domains
logpp-parse logs/*.gz | logpp-count | logpp-exclude --public referrers | logpp-chunk |
  logpp-distribute buckets --name day-domain.csv-chunks --digits 1
"""


def _part(text: str) -> tuple[int, int]:
    number, _, parts = text.partition("/")
    return positive(number), positive(parts)


def parser() -> Parser:
    parser = Parser("logpp-distribute", __doc__, EXAMPLES)
    add = parser.add_argument
    add("directory", metavar="DIR", help="where the buckets go; made if need be")
    parser.add_files("chunks or groups")
    parser.add_form("chunks", "groups")
    add("--name", help="how the buckets' names start (default: the first FILE's name, or chunks)")
    add("--digits", type=positive, default=2, metavar="N", help="hex digits, 1 to 8 (default: 2)")
    add(
        "--part",
        type=_part,
        default=(1, 1),
        metavar="K/N",
        help="divide the buckets into N shares and write only the Kth, to run N commands at once",
    )
    add("--allow-empty", action="store_true", help="let an empty input remove the buckets")
    dry_run = "write nothing, and print each bucket that is missing, changed or left over"
    add("--dry-run", action="store_true", help=dry_run)
    return parser


def _print(bucket: str, cause: str) -> None:
    write_stdout([os.fsencode(f"{bucket}\t{cause}\n")])


def run(args: Namespace) -> None:
    first = args.files[0]
    default = "chunks" if first == "-" else os.path.basename(source_name(first)).removesuffix(".gz")
    name = default if args.name is None else args.name
    distribute(
        args.directory,
        *args.files,
        name=name,
        digits=args.digits,
        form=args.form,
        part=args.part,
        allow_empty=args.allow_empty,
        on_difference=_print if args.dry_run else None,
    )


def main() -> None:
    execute(parser(), run)
