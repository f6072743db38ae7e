"""Bring a directory's hathifile history and redirects up to date.

This is the monthly job, also run as `logpp hathi`. It takes the newest history in BASE and
adds each later dump in turn. For each month it writes a history and a list of redirects,
and prints their paths:

    BASE/archive/hathi_full_YYYYMMDD.txt.gz   the dumps; each month's last dump is used
    BASE/history_files/YYYYMM.ndj.gz          see logpp-history
    BASE/redirects/redirects_YYYYMM.txt       see logpp-redirects

It also writes the redirects as redirects_YYYYMM.txt.gz, for HathiTrust's catalog indexer.
If there is no history yet, it starts one from the oldest dump. If everything is up to date,
it does nothing and prints nothing. With --history or --redirects, it writes only the last
month, and compresses a FILE whose name ends in .gz.

A history is never overwritten. To redo a month, delete that month's history and all later
histories, and run the job again.

The job stops at a dump that logpp-history would refuse, and keeps the months before that
dump. It also stops if old redirects would be lost because a history is missing. Only one
run at a time can work in BASE. Scratch files go in TMPDIR. logpp-hathi(5) has the details.
"""

import os
import re
import shlex
from argparse import SUPPRESS, Namespace
from itertools import chain
from pathlib import Path

from logpp_filters.commands.shell import Parser, execute
from logpp_filters.hathi.monthly import is_stream, update_base
from logpp_filters.hathi.process import tune_memory
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.output import write_paths

EXAMPLES = """
# From cron, with the dumps kept elsewhere
logpp hathi /srv/hathi --archive /data/hathifiles
# Redo March 2023 from a corrected dump
rm /srv/hathi/history_files/202303.ndj.gz
logpp hathi /srv/hathi hathi_full_20230302.txt.gz
"""


def parser() -> Parser:
    parser = Parser("logpp-hathi", __doc__, EXAMPLES)
    add = parser.add_argument
    add("base", metavar="BASE", help="the directory that holds the histories and redirects")
    add("dump", nargs="?", metavar="DUMP", help="add only this dump, not those in the archive")
    add("surplus", nargs="*", default=[], help=SUPPRESS)
    add("--archive", metavar="DIR", help="where the dumps are (default: BASE/archive)")
    add("--previous", metavar="HISTORY", help="continue this history, not the newest in BASE")
    add("--history", metavar="FILE", help="write the new history here")
    add("--redirects", metavar="FILE", help="write the redirects here; - is stdout")
    add("--redirects-dir", metavar="DIR", help="where the redirects go (default: BASE/redirects)")
    add(
        "--force",
        action="store_true",
        help="accept a dump that has shrunk, and go on even if old redirects are lost",
    )
    parser.outputs = ["history", "redirects"]
    return parser


def run(args: Namespace) -> None:
    def wrote(path: Path) -> None:
        if not (args.redirects and is_stream(args.redirects)):  # Or stdout has the redirects.
            write_paths([os.fsencode(path) + b"\n"])

    _check_order(args.base, [args.dump, *args.surplus] if args.dump else [])
    tune_memory()
    update_base(
        args.base,
        args.dump,
        archive=args.archive,
        previous=args.previous,
        history=args.history,
        redirects=args.redirects,
        redirects_dir=args.redirects_dir,
        force=args.force,
        wrote=wrote,
    )


def _check_order(first: str, others: list[str]) -> None:
    """Refuse the Ruby tool's arguments, `DUMP [PREVIOUS [HISTORY [REDIRECTS]]]`, and give ours."""
    if not _is_dump(first):
        if len(others) > 1:
            raise UsageError(
                "give at most one DUMP; for several, give their directory as --archive"
            )
        return
    if any(map(_is_dump, others)):
        words = [".", "--archive", os.path.dirname(first) or "."]
    elif len(others) == 1 and os.path.isdir(others[0]):
        words = [others[0], first]
    else:
        options = zip(("--previous", "--history", "--redirects"), others, strict=False)
        words = [".", first, *chain.from_iterable(options)]
    raise UsageError(
        "the first argument is BASE, the directory that holds history_files/, and not a dump; "
        f"{'in that directory, ' * (words[0] == '.')}run: logpp hathi {shlex.join(words)}"
    )


def _is_dump(path: str) -> bool:
    is_named_so = re.search(r"(?i)hathi_(full|upd)_[0-9]|[0-9]{8}\.txt", os.path.basename(path))
    return bool(is_named_so) and not os.path.isdir(path)


def main() -> None:
    execute(parser(), run)
