"""Serve an index of DataONE events over HTTP.

It answers the same queries as logpp-query, by GET or POST. Answers are XML, unless the query
has wt=json or wt=csv. The routes are:

  /cn/v2/query/logsolr/select     queries; also under v1, and without select
  /replication/v1/changes         for a peer's logpp-harvest --peer; administrators only

The file in --config names the index, the administrators, the keys that sign bearer tokens,
and the proxies that are trusted to verify client certificates; see logpp-dataone(5).
Without --config, every caller is anonymous, and may only count the events of public objects:
by object, day and country, or by town, but not by both.
The server speaks plain HTTP, so put a TLS proxy in front before you offer it to others.

A query may have 32,768 characters, 12 levels of nesting, 500 clauses, 10,000 rows and
100,000 buckets, and may run for --time-limit. Past a limit, the answer is InvalidRequest.
logpp-logsolr(5) has all the limits, and says who may ask what.
"""

from argparse import Namespace

from logpp_filters.commands.harvest import seconds
from logpp_filters.commands.shell import Parser, execute, positive, whole_number
from logpp_filters.dataone.extra import require_extra
from logpp_filters.streams.errors import UsageError, warn

EXAMPLES = """
# Serve the index that site.toml names, and send a query
logpp-serve --config site.toml &
curl 'http://127.0.0.1:8080/cn/v2/query/logsolr/select?q=event:read&wt=json'
"""


def parser() -> Parser:
    parser = Parser("logpp-serve", __doc__, EXAMPLES)
    add = parser.add_argument
    add(
        "index",
        nargs="?",
        metavar="INDEX",
        help="a SQLite file, or a Solr core's URL (default: the index in --config)",
    )
    add("--config", metavar="FILE", help="the site's TOML file")
    add("--host", default="127.0.0.1", help="the address to listen on (default: 127.0.0.1)")
    add(
        "--port",
        type=whole_number,
        default=8080,
        help="the port; 0 picks a free one (default: 8080)",
    )
    add("--threads", type=positive, default=4, metavar="N", help="queries at a time (default: 4)")
    add(
        "--time-limit",
        type=seconds,
        default=30,
        metavar="SECONDS",
        help="how long a query may run (default: 30)",
    )
    return parser


def run(args: Namespace) -> None:
    if args.index is None and not args.config:
        raise UsageError("give an INDEX, or --config with a file that names the index")
    if args.port > 65_535 or args.threads > 256:
        raise UsageError("--port is at most 65535, and --threads at most 256")
    require_extra()
    from logpp_filters.dataone.serving.server import application, serve

    app = application(args.index, args.config, args.time_limit)
    serve(app, args.host, args.port, args.threads, lambda url: warn(f"listening on {url}"))


def main() -> None:
    execute(parser(), run)
