"""Add facts about its object and its client to each DataONE event.

With --metadata, an event gets its object's format, size, rights holder and readers, which
are fetched once for each pid. An object counts as private while its metadata is unknown.
formatType comes from a list of formats, so it needs --formats unless --metadata is a
Coordinating Node. With --geoip, an event gets a country, region, city, location and
geohash_1 to geohash_9.

Each read gets COUNTER's three flags. inFullRobotList is true for robots and for tools such
as curl, and inPartialRobotList only for robots. isRepeatVisit is true if the same address
read the same pid up to 30 s earlier, and that earlier read was not itself a repeat. A node's
reads must come in order of time, as logpp-harvest writes them, or the command fails. With
--index, the metadata and the reads of earlier runs are used too.

--changes and --redo read no input. They write corrected events from --index, for
logpp-index to store again. --changes corrects the events of objects whose system metadata
has changed; logpp-dataone(5) has the details. `--redo places` looks up every address again
in --geoip, and `--redo robots` sets the robot flags again from --robots and the built-in
lists.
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
        help="a list of more robots: agents, addresses or networks; repeatable",
    )
    add("--index", metavar="INDEX", help="the index that holds earlier runs; it is only read")
    add("--changes", action="store_true", help="write the indexed events whose object changed")
    add_redo(parser)
    add_connection(parser)
    return parser


def add_redo(parser: Parser) -> None:
    what = "work out the indexed events' places or robot flags again; repeatable"
    parser.add_argument("--redo", action="append", choices=("places", "robots"), help=what)


def run(args: Namespace) -> int:
    if args.changes and not (args.metadata and args.index):
        raise UsageError("--changes needs --metadata and --index")
    if args.changes and (args.files != ["-"] or args.robots):
        raise UsageError("--changes takes no FILE or --robots")
    if args.redo and (not args.index or args.metadata or args.files != ["-"]):
        raise UsageError("--redo needs --index, and takes no FILE or --metadata")
    if args.redo and ("places" in args.redo) != bool(args.geoip):
        raise UsageError("give --redo places and --geoip together, or neither")
    if args.redo and args.robots and "robots" not in args.redo:
        raise UsageError("--robots has no effect on --redo places; add --redo robots")
    if args.formats and not args.metadata:
        raise UsageError("--formats needs --metadata")
    require_extra()
    from logpp_filters.dataone import Metadata, enrich, open_index, read_records, refresh
    from logpp_filters.dataone.batches import json_lines
    from logpp_filters.dataone.enriching.clients import ClientLookup, redo

    failures = Failures()
    metadata = Metadata(args.metadata, connection(args), args.formats) if args.metadata else None
    opened = args.index and open_index(args.index, "read" if args.changes or args.redo else "peek")
    with opened or nullcontext() as index:
        if args.changes and metadata and index:
            batches = refresh(index, metadata, geoip=args.geoip, on_failure=failures)
        elif args.redo and index:
            batches = redo(index, ClientLookup(args.geoip, args.robots), args.redo)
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
