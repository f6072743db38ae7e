"""Store DataONE events in an index.

INDEX is a SQLite file or the URL of a Solr core. A SQLite file is created if it is missing,
and can be queried while it is written. Create a Solr core from the files that --solr-config
writes. Solr's password comes from ~/.netrc. If a private authority signed Solr's
certificate, name the authority's file in the variable LOGPP_SOLR_CA.

Events are stored by id, so storing an event twice is harmless. Of two versions of an event,
the one with the later dateUpdated is kept. A mark, by which logpp-harvest notes how far it
has read, is stored only after the events before it. A bad line stops the command, and the
events before that line are kept. logpp-logsolr(5) lists the fields.
"""

from argparse import Namespace
from os import fsencode

from logpp_filters.commands.shell import Parser, execute
from logpp_filters.dataone.extra import require_extra
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.output import write_stdout

_RECORDS_PER_BATCH, _RECORDS_PER_COMMIT = 128, 16_000

EXAMPLES = """
# Into a file
logpp-enrich --metadata "$CN" may.jsonl.gz | logpp-index events.db
# Write the files from which to create a Solr core
logpp-index --solr-config conf
"""


def parser() -> Parser:
    parser = Parser("logpp-index", __doc__, EXAMPLES)
    add = parser.add_argument
    add("index", nargs="?", metavar="INDEX", help="a SQLite file, or a Solr core's URL")
    parser.add_files("events as JSON Lines")
    add("--solr-config", metavar="DIR", help="only write a Solr core's configuration into DIR")
    parser.outputs = ["index"]
    return parser


def run(args: Namespace) -> None:
    if bool(args.index) == bool(args.solr_config):
        raise UsageError("give either INDEX or --solr-config")
    require_extra()
    from logpp_filters.dataone.batches import read_batches
    from logpp_filters.dataone.index import open_index, write_solr_config

    if args.solr_config:
        write_stdout(fsencode(path) + b"\n" for path in write_solr_config(args.solr_config))
        return
    with open_index(args.index, "write") as index:
        index.load(read_batches(args.files, _RECORDS_PER_BATCH), _RECORDS_PER_COMMIT)


def main() -> None:
    execute(parser(), run)
