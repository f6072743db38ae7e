"""Answer a logsolr query from an index of DataONE events.

QUERY is a Solr query string, URL-encoded or not. It may use q, fq, df, q.op, start, rows,
cursorMark, sort, fl, facet.field, facet.query, facet.range, facet.pivot and stats.field,
with their usual options. Another feature of Solr, and any field that the caller may not use,
is an error that names it. A name that is no parameter of Solr is ignored with a warning.

The answer is Solr's JSON, or with --format or wt its XML or a CSV table. `--format counts`
writes the events of each value of one facet.field for each day or month, as logpp-top10,
logpp-table and logpp-chunk read them.

The caller is the administrator, unless --as names a subject. `--as public` is anonymous.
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
    add("--as", dest="subjects", action="append", metavar="SUBJECT", help="who asks; repeatable")
    add("--config", metavar="FILE", help="take administrators, groups and nodes' subjects from it")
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
