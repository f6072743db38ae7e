"""Bring a site's index of DataONE events up to date.

This is the daily job, also run as `logpp dataone`. It has three steps, and prints how many
events each step stored:

  recovered   copies new events from other logpp sites, if CONFIG names any as peers
  harvested   reads each enabled node's new events, and enriches and indexes them
  updated     applies changed system metadata, such as permissions, to indexed events

CONFIG is a TOML file, which logpp-dataone(5) describes. The smallest one is:

  index = "events.db"
  [nodes."urn:node:EXAMPLE"]
  url = "https://mn.example.org/mn"
  cert = "client.pem"

The index keeps a mark for each node: the time up to which the node's log has been read.
The next harvest starts there. If a server fails, the job goes on with the other servers
and exits with status 1, and the next run fetches what was missed.

`--only changes` is a short form of the last step, to run every few minutes. It can run
during a harvest. Apart from that, only one run at a time can work on an index.
"""

from argparse import Namespace

from logpp_filters.commands.enrich import add_redo
from logpp_filters.commands.harvest import VERIFY_FROM, instant
from logpp_filters.commands.shell import Parser, execute
from logpp_filters.dataone.extra import require_extra
from logpp_filters.dataone.failures import Failures
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.output import write_stdout

EXAMPLES = """
# A line for crontab, which then mails only the failures
30 2 * * * logpp dataone /srv/dataone/site.toml > /dev/null
# Take objects that were just made private out of the public counts
logpp dataone site.toml --only changes
# Show how far each node is harvested, and have the next run read one node again from May
logpp dataone site.toml --marks
logpp dataone site.toml --reset urn:node:EXAMPLE --from 2024-05-01
"""


def parser() -> Parser:
    parser = Parser("logpp-dataone", __doc__, EXAMPLES)
    add = parser.add_argument
    add("config", metavar="CONFIG", help="the site's TOML file")
    add(
        "--to",
        dest="end",
        type=instant,
        metavar="TIME",
        help="harvest up to this time (default: 00:00 UTC today)",
    )
    add("--verify-from", type=instant, metavar="TIME", help=VERIFY_FROM)
    add("--only", choices=("changes",), help="only apply new changes of system metadata")
    add_redo(parser)
    add(
        "--marks",
        action="store_true",
        help="only list each node, whether it is harvested, and its mark",
    )
    add(
        "--reset",
        metavar="NODE",
        help="only remove this node's mark, so that the next run reads its whole log",
    )
    add(
        "--from",
        dest="start",
        type=instant,
        metavar="TIME",
        help="with --reset: set the mark to this time instead",
    )
    return parser


def run(args: Namespace) -> int:
    harvests = (args.end, args.verify_from) != (None, None)
    if args.marks + (args.reset is not None) + bool(args.redo) + bool(args.only) + harvests > 1:
        raise UsageError(
            "--only, --redo, --marks and --reset each go alone, and without --to or --verify-from"
        )
    if args.start is not None and args.reset is None:
        raise UsageError("--from needs --reset")
    require_extra()
    from logpp_filters.dataone.config import read_config
    from logpp_filters.dataone.daily import (
        apply_changes,
        mark_table,
        redo_stored,
        reset_mark,
        run_daily,
    )

    config, failures = read_config(args.config), Failures()
    if args.marks:
        write_stdout("\t".join(row).encode() + b"\n" for row in mark_table(config))
    elif args.reset is not None:
        reset_mark(config, args.reset, args.start)
    elif args.only:
        write_stdout([b"updated\t%d\n" % apply_changes(config, failures)])
    elif args.redo:
        write_stdout([b"updated\t%d\n" % redo_stored(config, args.redo)])
    else:
        steps = run_daily(config, end=args.end, verify_from=args.verify_from, on_failure=failures)
        write_stdout(f"{step}\t{count}\n".encode() for step, count in steps)
    return failures.status


def main() -> None:
    execute(parser(), run)
