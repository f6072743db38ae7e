"""Add to each DataONE event what is known of its object and its client.

With --metadata, an event gets its object's format, size, rights holder and readers, fetched
once for each pid. An object whose metadata is unknown is private until it is known.
formatType needs the list of formats, which a Coordinating Node has, or --formats. With
--geoip, it gets a country, region, city, location and geohash_1 to geohash_9.

Each read gets COUNTER's flags: inFullRobotList; inPartialRobotList, which spares tools such
as curl; and isRepeatVisit, for a read of the same pid from the same address within 30 s of
the read that opened the window. A node's events must come in order of time, as
logpp-harvest writes them. With --index, the objects and reads of earlier runs count too.

With --changes it reads no input. It fetches the objects that were modified since the last
check, and writes those events of --index that they change, to be indexed again. Pids
that are still unknown are asked for after 1, 2, 4 and more days. With --geoip, the events
that it writes get their place again.

With --redo it reads no input either. It writes the events of --index whose place differs
by --geoip, or whose robot flags differ by --robots and the built-in lists.
"""

from argparse import Namespace
from contextlib import nullcontext

from logpp_filters.commands.harvest import add_connection, connection
from logpp_filters.commands.shell import Parser, execute
from logpp_filters.dataone.extra import require_extra
from logpp_filters.dataone.failures import Failures
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.output import write_stdout

EXAMPLES = """
# A harvest that was kept as a file
logpp-enrich --metadata "$CN" --cert me.pem --geoip City.mmdb may.jsonl.gz | logpp-index events.db
# Carry new permissions, formats and sizes over to the events already indexed
logpp-enrich --changes --metadata "$CN" --cert me.pem --index events.db | logpp-index events.db
"""


def parser() -> Parser:
    parser = Parser("logpp-enrich", __doc__, EXAMPLES)
    parser.add_files("events as JSON Lines")
    add = parser.add_argument
    add("--metadata", metavar="URL", help="the Coordinating or Member Node to ask about objects")
    add("--formats", metavar="FILE", help="a copy of a Coordinating Node's /v2/formats")
    add("--geoip", metavar="FILE", help="a MaxMind City database")
    add(
        "--robots",
        action="append",
        default=[],
        metavar="FILE",
        help="more robots' agents, addresses and networks",
    )
    add("--index", metavar="INDEX", help="the index that holds earlier runs; it is only read")
    add("--changes", action="store_true", help="write the indexed events whose object changed")
    add_redo(parser)
    add_connection(parser)
    return parser


def add_redo(parser: Parser) -> None:
    what = "give the indexed events these again; repeatable"
    parser.add_argument("--redo", action="append", choices=("places", "robots"), help=what)


def run(args: Namespace) -> int:
    if args.changes and not (args.metadata and args.index):
        raise UsageError("--changes needs --metadata and --index")
    if args.changes and (args.files != ["-"] or args.robots):
        raise UsageError("--changes takes no FILE or --robots")
    if args.redo and (not args.index or args.metadata or args.files != ["-"]):
        raise UsageError("--redo needs --index, and takes no FILE or --metadata")
    if args.redo and (
        ("places" in args.redo) != bool(args.geoip) or (args.robots and "robots" not in args.redo)
    ):
        raise UsageError("--redo places goes with --geoip, and --robots with --redo robots")
    if args.formats and not args.metadata:
        raise UsageError("--formats needs --metadata")
    require_extra()
    from logpp_filters.dataone import Metadata, enrich, open_index, read_records, refresh
    from logpp_filters.dataone.batches import json_lines
    from logpp_filters.dataone.enriching.marking import Marker, redo

    failures = Failures()
    metadata = Metadata(args.metadata, connection(args), args.formats) if args.metadata else None
    opened = args.index and open_index(args.index, "read" if args.changes or args.redo else "peek")
    with opened or nullcontext() as index:
        if args.changes and metadata and index:
            batches = refresh(index, metadata, geoip=args.geoip, on_failure=failures)
        elif args.redo and index:
            batches = redo(index, Marker(args.geoip, args.robots), args.redo)
        else:
            batches = enrich(
                read_records(*args.files),
                metadata=metadata,
                geoip=args.geoip,
                robots=args.robots,
                index=index,
                on_failure=failures,
            )
        write_stdout(json_lines(batches))
    return failures.status


def main() -> None:
    execute(parser(), run)
