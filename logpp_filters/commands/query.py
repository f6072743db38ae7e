"""Answer a logsolr query from an index of DataONE events.

QUERY is a Solr query string, URL-encoded or not. It may use q, fq, df, q.op, start, rows,
cursorMark, sort, fl, facet.field, facet.query, facet.range, facet.pivot and stats.field,
with their usual options. Any other feature of Solr is an error. A parameter that Solr does
not have is ignored with a warning. logpp-logsolr(5) has the fields, syntax and limits.

The answer is Solr's JSON. --format or wt can ask for Solr's XML or a CSV table instead.
If a CSV table holds only some of the rows, a message on stderr says so. `--format counts`
counts the events for each value of one facet.field and each day or month, in the form that
logpp-top10, logpp-table and logpp-chunk read.

You ask as the administrator, who may see everything. With --as, you get the answer that
logpp-serve would give to that subject. `--as public` is an anonymous caller.
"""

import math
from argparse import Namespace
from functools import partial

from logpp_filters.commands.harvest import seconds
from logpp_filters.commands.shell import Parser, execute
from logpp_filters.dataone.extra import require_extra
from logpp_filters.streams.errors import UsageError, warn
from logpp_filters.streams.output import write_stdout

EXAMPLES = """
# Reads at each node, as the public may count them
logpp-query --as public events.db 'q=event:read&facet=true&facet.field=nodeId'
# Each month's ten most read objects, without robots
logpp-query --format counts --per month events.db \\
  'q=event:read&fq=inFullRobotList:false&facet.field=pid' | logpp-top10
"""


def parser() -> Parser:
    parser = Parser("logpp-query", __doc__, EXAMPLES)
    add = parser.add_argument
    add("index", metavar="INDEX", help="a SQLite file, or a Solr core's URL")
    add("query", metavar="QUERY", help="such as 'q=event:read&rows=10'")
    add(
        "--as",
        dest="subjects",
        action="append",
        metavar="SUBJECT",
        help="ask as this subject; repeatable",
    )
    add(
        "--config",
        metavar="FILE",
        help="the site's TOML file, for its administrators, groups and nodes' subjects",
    )
    add("--format", choices=("json", "xml", "csv", "counts"), help="(default: json)")
    add("--per", choices=("day", "month"), help="the period of counts (default: day)")
    add("--time-limit", type=seconds, metavar="SECONDS", help="give up after this long")
    return parser


def run(args: Namespace) -> None:
    if args.per and args.format != "counts":
        raise UsageError("--per needs --format counts")
    if not all(subject.strip() and subject.isprintable() for subject in args.subjects or ()):
        raise UsageError("--as needs a subject, or public")
    require_extra()
    from logpp_filters.dataone.index import open_index
    from logpp_filters.dataone.node_tables import warn_of_unknown_nodes
    from logpp_filters.dataone.query import access, answers, counts, formats, omissions, request

    asked, limit = request.parse(args.query), args.time_limit or math.inf
    if args.format and asked.format not in (None, args.format):
        raise UsageError(f"--format {args.format} and wt={asked.format} disagree")
    roles = access.Roles()
    if args.config:
        from logpp_filters.dataone.config import read_config

        roles = read_config(args.config).roles
    with open_index(args.index) as index:
        if args.config:
            warn_of_unknown_nodes(args.config, roles.node_subjects, index)
        caller = (
            roles.caller(args.subjects, index.marks()) if args.subjects else access.ADMINISTRATOR
        )
        if args.format == "counts":
            write_stdout(counts.counts(index, asked, caller, args.per or "day", limit))
        else:
            ask = partial(answers.answer, index, caller=caller, seconds=limit)
            answer, kind = ask(asked), args.format or asked.format or "json"
            for notice in answer["responseHeader"].get("warnings", ()):
                warn(notice)
            write_stdout([formats.rendered(answer, asked, kind)])
            for omission in omissions.omissions(answer, asked, ask) if kind == "csv" else ():
                warn(omission)


def main() -> None:
    execute(parser(), run)
