"""Read the event logs of DataONE nodes, and write them as JSON Lines.

It reads the nodes that you name, or every node that a Coordinating Node lists, or the
events of another site's logpp-serve. Each node's events come once each, in order of time,
up to 00:00 UTC today. A TIME is a date, an ISO 8601 time (UTC unless it has a zone), or
`now`. Without --index or --from, the whole log is read.

With --index, it reads only what is new. The index keeps a mark for each node: the time up
to which the node's log has been read. The new marks are written as lines after the events,
and logpp-index stores a mark only after those events, so an interrupted run loses nothing.
It also compares the node's total with the index's for the days before the mark, and reads
a day again if the totals differ.

A node shows its whole log only to a certificate or token that it trusts. Without --cert or
--token-file, the token comes from the variable DATAONE_TOKEN. A token is sent only over
HTTPS or to this machine. An expired token is an error, and so is a log that the node redacts
or hides. If a node fails, the other nodes are still read, and the exit status is 1.
logpp-dataone(5) has the details.
"""

from argparse import ArgumentTypeError, Namespace
from contextlib import nullcontext
from typing import TYPE_CHECKING

from logpp_filters.commands.shell import Parser, execute, positive, whole_number
from logpp_filters.dataone import times
from logpp_filters.dataone.extra import require_extra
from logpp_filters.dataone.failures import Failures
from logpp_filters.streams.errors import LogppError, UsageError
from logpp_filters.streams.output import write_stdout

if TYPE_CHECKING:
    from logpp_filters.dataone.remote.credentials import Connection

EXAMPLES = """
# What is new at one node
logpp-harvest --node "$MN" --cert me.pem --index events.db |
  logpp-enrich --metadata "$MN" --cert me.pem --index events.db | logpp-index events.db
# May 2024 at every node, as a file
logpp-harvest --cn "$CN" --cert me.pem --from 2024-05-01 --to 2024-06-01 | gzip > may.jsonl.gz
# Catch up from another site, whose records are already enriched
logpp-harvest --peer "$SITE" --token-file token --index events.db | logpp-index events.db
"""
VERIFY_FROM = "since TIME, also read the days that were skipped, or whose rows were withheld"


def instant(text: str) -> int:
    try:
        time = times.now() if text.lower() == "now" else times.millis(times.restamp(text))
    except ValueError:
        time = -1
    if time < 0:
        raise ArgumentTypeError(f"'{text}' is not a time since 1970, such as 2024-05-01")
    return time


def seconds(text: str) -> float:
    if not (text.replace(".", "", 1).isdecimal() and 0 < float(text) <= 86_400):
        raise ArgumentTypeError(f"'{text}' is not a number of seconds, above 0 and at most 86400")
    return float(text)


def add_connection(parser: Parser) -> None:
    add = parser.add_argument
    add("--cert", metavar="FILE", help="a client certificate, in PEM")
    add("--key", metavar="FILE", help="the certificate's key, if that is in another file")
    add(
        "--token-file",
        metavar="FILE",
        help="a file that holds a bearer token (default without --cert: DATAONE_TOKEN)",
    )
    add("--ca", metavar="FILE", help="trust these authorities for servers' certificates")
    add(
        "--timeout",
        type=seconds,
        default=60,
        metavar="SECONDS",
        help="how long to wait for a reply (default: 60)",
    )
    add(
        "--retries",
        type=whole_number,
        default=4,
        metavar="N",
        help="how often to repeat a failed request (default: 4)",
    )


def connection(args: Namespace) -> "Connection":
    from logpp_filters.dataone.remote.credentials import Connection, Credentials

    given = Connection(args.cert, args.key, args.token_file, args.ca, args.timeout, args.retries)
    if expiry := Credentials(given).expiry():
        raise LogppError(expiry)
    return given


def parser() -> Parser:
    parser = Parser("logpp-harvest", __doc__, EXAMPLES)
    add = parser.add_argument
    add("--node", action="append", default=[], metavar="URL", help="a node's base URL; repeatable")
    add("--cn", metavar="URL", help="every node that this Coordinating Node lists")
    add("--peer", metavar="URL", help="another site's logpp-serve, where you are an administrator")
    add("--index", metavar="INDEX", help="resume from the marks in this index, and write new ones")
    add("--from", dest="start", type=instant, metavar="TIME", help="start here, not at the mark")
    add("--to", dest="end", type=instant, metavar="TIME", help="stop before this time")
    add("--verify-from", type=instant, metavar="TIME", help=VERIFY_FROM)
    add("--jobs", type=positive, default=4, metavar="N", help="nodes at a time (default: 4)")
    add(
        "--page-size",
        type=positive,
        default=1000,
        metavar="N",
        help="rows per request (default and maximum: 1000)",
    )
    add_connection(parser)
    return parser


def check(args: Namespace) -> None:
    if not (args.node or args.cn or args.peer):
        raise UsageError("give --node, --cn or --peer")
    if args.peer and (args.node or args.cn or (args.start, args.end) != (None, None)):
        raise UsageError("--peer does not go with --node, --cn, --from or --to")
    if args.start is not None and args.start >= (
        times.midnight() if args.end is None else args.end
    ):
        raise UsageError("--from must be before --to, which is 00:00 UTC today unless given")
    if args.verify_from is not None and (args.peer or not args.index):
        raise UsageError("--verify-from needs --index, and does not go with --peer")
    if args.page_size > 1000:
        raise UsageError("--page-size is at most 1000")


def run(args: Namespace) -> int:
    check(args)
    require_extra()
    from logpp_filters.dataone import Node, harvest, open_index, replicate
    from logpp_filters.dataone.batches import json_lines
    from logpp_filters.dataone.remote.protocol import listed_nodes
    from logpp_filters.dataone.remote.web import RemoteError, base_url

    via, failures = connection(args), Failures()
    nodes = [Node(url, connection=via) for url in dict.fromkeys(map(base_url, args.node))]
    if args.cn:
        try:
            nodes += listed_nodes(args.cn, via)
        except RemoteError as error:
            failures(str(error))
    span = {
        name: getattr(args, name) for name in ("start", "end", "verify_from", "jobs", "page_size")
    }
    with open_index(args.index, "peek") if args.index else nullcontext() as index:
        if args.peer:
            batches = replicate(args.peer, via, index.marks() if index else None)
        else:
            batches = harvest(nodes, index=index, on_failure=failures, **span)
    write_stdout(json_lines(batches))
    return failures.status


def main() -> None:
    execute(parser(), run)
