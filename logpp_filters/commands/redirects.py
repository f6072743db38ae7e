"""List the catalog redirects that follow from a hathifile history.

A record redirects when it is absent from the newest month, at least one item that was
ever on it still exists, and all such items are now on one record. So a redirect always
leads from a record that is gone to a record that exists, and there are no chains.
If one of the old record's items is now on two records, the old record gets no redirect.

Each line is the old record id, a tab, and the current id, both padded to nine digits.
All redirects are listed, not only the new ones, sorted by the old id.

The history does not have to be sorted. A truncated or empty history is an error, and
nothing is written. Memory is bounded. Scratch files go in TMPDIR.
"""

import os
import shlex
from argparse import SUPPRESS, Namespace

from logpp_filters.commands.shell import Parser, execute
from logpp_filters.hathi.history import History
from logpp_filters.hathi.process import tune_memory
from logpp_filters.hathi.redirects import item_lines, redirect_lines
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.output import write_stdout

EXAMPLES = """
# The redirects as of March 2023
logpp-redirects history_files/202303.ndj.gz > redirects_202303.txt
# How many items have been withdrawn
logpp-redirects --missing history_files/202303.ndj.gz | wc -l
"""


def parser() -> Parser:
    parser = Parser("logpp-redirects", __doc__, EXAMPLES)
    parser.add_argument(
        "history",
        nargs="?",
        default="-",
        metavar="HISTORY",
        help="a history: a path or URL, compressed or not (default: - for stdin)",
    )
    parser.add_argument("out", nargs="?", help=SUPPRESS)  # The Ruby tool's second argument.
    parser.add_argument(
        "--missing",
        action="store_true",
        help="instead, list the ids of the items that no longer exist, sorted",
    )
    return parser


def run(args: Namespace) -> None:
    if args.out is not None:
        if ".ndj" in os.path.basename(args.out).lower():  # Never advise writing over a history.
            raise UsageError("give only one HISTORY; the newest one holds all earlier months")
        command = shlex.join(["logpp-redirects", *["--missing"] * args.missing, args.history])
        gzip = " | gzip" * args.out.lower().endswith(".gz")
        raise UsageError(
            f"the output goes to stdout; run: {command}{gzip} > {shlex.quote(args.out)}"
        )
    tune_memory()
    history = History.load(args.history)
    write_stdout(
        item_lines(history.missing()) if args.missing else redirect_lines(history.redirects())
    )


def main() -> None:
    execute(parser(), run)
