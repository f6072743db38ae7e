"""Write events to one gzip file a month, DIR/YYYY-MM.gz, and print the paths.

The months may come in any order, and events keep their order within a month. If the events
have a header line, each file starts with it. No file appears or changes until all the input
has been read and found valid. It is an error if a month has a file already, unless you give
--append or --skip-existing. Several runs may write to one DIR at once: they take turns to
put their files in place.
"""

import os
from argparse import Namespace

from logpp_filters.commands.shell import Parser, execute
from logpp_filters.counts.months import split_months
from logpp_filters.streams.output import write_paths

EXAMPLES = """
# Monthly files from logs that spill across month ends
logpp-parse logs/*.gz | logpp-split-months months
"""


def parser() -> Parser:
    parser = Parser("logpp-split-months", __doc__, EXAMPLES)
    parser.add_argument("directory", metavar="DIR", help="where the files go; made if need be")
    parser.add_files("events")
    either = parser.add_mutually_exclusive_group().add_argument
    either("--append", action="store_true", help="add to a month that exists")
    either("--skip-existing", action="store_true", help="skip a month that exists, and say so")
    return parser


def run(args: Namespace) -> None:
    paths = split_months(
        args.directory,
        *args.files,
        existing="append" if args.append else "skip" if args.skip_existing else "refuse",
    )
    write_paths(os.fsencode(path) + b"\n" for path in paths)


def main() -> None:
    execute(parser(), run)
