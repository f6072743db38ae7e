"""Add monthly hathifiles to the history of HathiTrust's catalog records.

A dump is a full hathifile: tab-separated, with the item id in column 1 and the record
id in column 4. Its month comes from its name, hathi_full_YYYYMMDD.txt.gz. Several dumps
load in month order. The new history goes to stdout as JSON Lines, a line per record,
sorted by record id, in the format of HathiTrust's Ruby tool:

    {"recid":7,"mrs":202303,"entries":{"mdp.1":{"htid":"mdp.1","app":200808,
    "lsh":202303,"json_class":"..."}},"json_class":"..."}

mrs is the month the record was last seen; app and lsh are the months the item first and
last appeared on that record. Nothing is ever removed from a history. Neither the dump nor
the previous history has to be sorted.

All input is checked before anything is written. It refuses a truncated or empty dump or
history, a dump that is not newer than the history, and an update file (hathi_upd_).
Without --force, it also refuses a dump with more than 10% fewer items than the month before.

A line without an item id or a numeric record id is skipped, with a warning. An item that
is on several records is recorded on each of them, also with a warning.

Memory is bounded. Scratch files go in TMPDIR. logpp-hathi(5) has the details.
"""

from argparse import ArgumentTypeError, Namespace
from collections.abc import Iterable, Iterator
from itertools import pairwise

from logpp_filters.commands.shell import Parser, execute
from logpp_filters.hathi.history import History, load_and_add
from logpp_filters.hathi.months import as_month, dump_month
from logpp_filters.hathi.process import tune_memory
from logpp_filters.streams.errors import LogppError, UsageError, warn
from logpp_filters.streams.output import write_stdout
from logpp_filters.streams.sources import source_name

EXAMPLES = """
# The initial load
logpp-history archive/hathi_full_*.txt.gz | gzip > 202302.ndj.gz
# One more month, straight to its redirects
logpp-history --previous 202302.ndj.gz hathi_full_20230301.txt.gz | logpp-redirects
# A dump on stdin
zcat dump.gz | logpp-history --previous 202302.ndj.gz --month 202303 > 202303.ndj
"""


def parser() -> Parser:
    parser = Parser("logpp-history", __doc__, EXAMPLES)
    parser.add_files("full hathifiles", "DUMP")
    parser.add_argument(
        "--previous", metavar="HISTORY", help="the history to continue (default: start a new one)"
    )
    parser.add_argument(
        "--month",
        type=_month,
        metavar="YYYYMM",
        help="the month of stdin, or of one dump whose name does not give it",
    )
    parser.add_argument(
        "--force", action="store_true", help="accept a dump that has shrunk too much"
    )
    return parser


def run(args: Namespace) -> None:
    tune_memory()
    if args.previous == "-" and "-" in args.files:
        raise UsageError("stdin cannot be both the history and a dump")
    if args.month and len(args.files) > 1:
        raise UsageError("--month is for one dump; several take their months from their names")
    dumps = sorted((dump_month(dump, args.month), dump) for dump in args.files)
    for (month, one), (next_month, other) in pairwise(dumps):
        if month == next_month:
            raise LogppError(
                f"{source_name(one)} and {source_name(other)} are both for {month}; give only one"
            )
    history = History()
    for month, dump in dumps:
        if history.month is None and args.previous is not None:
            history, report = load_and_add(args.previous, dump, month, args.force)
        else:
            report = history.add(dump, month, force=args.force)
        for warning in report.warnings:
            warn(warning)
    write_stdout(_open_ended(history.dump()))


def _month(text: str) -> int:
    try:
        return as_month(text)
    except ValueError as error:
        raise ArgumentTypeError(str(error)) from None


def _open_ended(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """End every block but the last in mid-record, so that a failed run's output looks truncated."""
    held = b""
    for block in blocks:
        yield held + block[:-2]
        held = block[-2:]
    yield held


def main() -> None:
    execute(parser(), run)
