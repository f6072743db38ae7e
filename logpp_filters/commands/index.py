"""Store DataONE events in an index.

INDEX is a SQLite file, which is created if need be and can be read while it is written, or
the URL of a Solr core that has the schema from --solr-config. Solr's password comes from
~/.netrc, and its authority from the file named in LOGPP_SOLR_CA.

Events are stored in batches, by id, so a repeat is harmless. Of two versions of an event,
that with the later dateUpdated stays. A mark from logpp-harvest is stored only with the
records before it. At a bad line it stops, and keeps all that came before.
"""

from argparse import Namespace
from os import fsencode

from logpp_filters.commands.shell import Parser, execute
from logpp_filters.dataone.extra import require_extra
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.output import write_stdout

_IN_CACHE, _IN_A_COMMIT = 128, 16_000

EXAMPLES = """
# Into a file
logpp-enrich --metadata "$CN" may.jsonl.gz | logpp-index events.db
# The files from which to create a Solr core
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
        index.load(read_batches(args.files, _IN_CACHE), _IN_A_COMMIT)


def main() -> None:
    execute(parser(), run)
