"""Turn resolver or web server log lines into events.

Each request becomes one tab-separated line, in input order: its UTC day, the DOI, a
code for the kind of referrer, and the referrer's host, subdomain and domain. In a web
server's log, each GET or HEAD is an event and the request's path stands in for the DOI.
In a Make Data Count log, the dataset stands in for the DOI, and the status is always 1.

The format is recognised line by line. A wrapper around a line, such as a syslog prefix
or Docker's JSON, is removed first. For a format that is not recognised, give --log-format
the LogFormat or log_format string from the server's configuration. Each file in a tar or
zip archive is read as a log.

HAProxy and OJS write local times with no zone. Put the zone of the server's clock before
the format, as in --log-format 'zone=Europe/Paris haproxy' or 'zone=UTC auto'.

Blank lines, # comments and other requests, such as a POST or a stranger's TLS handshake,
are skipped. A line is rejected if it is damaged, can be read in two ways, is over 1 MiB,
or was answered by the server but has no HTTP method. One line on stderr says
how many were rejected, and why. If a file is truncated, is corrupt, holds no log line or
has compressed data after its text, its good lines and the other files are still read,
and the exit status is 1.

A message never quotes a log line, since cron may mail it. It gives the line's shape, in
which each word is an a and each number a 9.

The fields are:

  date doi code fulldomain subdomain domain      (the default)
  path time address access op status ms prefix referrer agent client
  user query host verb bytes url                 (from web logs)
  session_cookie user_cookie identifier filename title publisher publisher_id authors
  publication_date version other_id target_url publication_year     (Make Data Count)

The field client says what kind of program made the request, judging by its user agent:
browser, tool (such as curl or Python), ai or robot. It is unknown if the line has no agent.
"""

from argparse import Namespace
from contextlib import ExitStack

from logpp_filters.commands.shell import TRUST_FORWARDED, Parser, execute, names
from logpp_filters.parsing.events import Account, NotALog, parse
from logpp_filters.parsing.fields import DEFAULT_FIELDS
from logpp_filters.parsing.file_names import why_no_log
from logpp_filters.streams.errors import UsageError, warn
from logpp_filters.streams.output import whole_file, write_stdout

EXAMPLES = """
# The first events of some logs
zcat logs/*.gz | logpp-parse | head -3
# Chosen fields, and the damaged lines kept aside
logpp-parse --header --fields time,doi,status --rejects damaged.log logs/*.gz > events.tsv
# A layout of the server's own
echo '200|/a|[09/Mar/2024:10:00:00 +0000]|GET' | logpp-parse --log-format '%>s|%U%q|%t|%m'
"""


def parser() -> Parser:
    parser = Parser("logpp-parse", __doc__, EXAMPLES)
    parser.add_files("logs")
    add = parser.add_argument
    add("--fields", type=names, default=DEFAULT_FIELDS, metavar="LIST", help="the columns to write")
    add("--header", action="store_true", help="start with a line that names the columns")
    parser.add_log_format()
    add("--list-formats", action="store_true", help="list the formats that are known, and exit")
    add("--trust-forwarded", action="store_true", help=TRUST_FORWARDED)
    add("--rejects", metavar="FILE", help="keep the rejected lines in FILE, closed to other users")
    add(
        "--pass-over",
        action="store_true",
        help="skip a README, a .part and the like, as a base does",
    )
    add("--strict", action="store_true", help="fail at the first rejected line")
    add("--raw-doi", action="store_true", help="leave DOIs percent-encoded, as LogPPJ does")
    add("--suffix-list", metavar="FILE", help="use this Public Suffix List, not the bundled one")
    add(
        "--robots",
        action="append",
        default=[],
        metavar="FILE",
        help="a list of more robots for the field client, as for logpp-screen; repeatable",
    )
    parser.outputs = ["rejects"]
    return parser


def run(args: Namespace) -> int:
    if args.list_formats:
        from logpp_filters.parsing.formats import listing

        write_stdout(f"{name:<14}{kind:<9}{about}\n".encode() for name, kind, about in listing())
        return 0
    if args.robots and "client" not in map(str.lower, args.fields):
        raise UsageError(
            "--robots drops nothing here, and only sets the field client; add client to --fields, "
            "or use logpp-screen to drop robots"
        )
    if "-" in args.robots and "-" in args.files:
        raise UsageError("stdin cannot hold both a list and the logs; give --robots a file")
    account = Account()
    failures: list[Exception] = []
    with ExitStack() as files:
        events = parse(
            *(name for name in args.files if not (args.pass_over and why_no_log(name))),
            fields=args.fields,
            header=args.header,
            raw_doi=args.raw_doi,
            log_format=args.log_format,
            trust_forwarded=args.trust_forwarded,
            strict=args.strict,
            suffix_list=args.suffix_list,
            robots=args.robots,
            account=account,
            on_reject=files.enter_context(whole_file(args.rejects, private=True))
            if args.rejects
            else None,
            on_failure=failures.append,
        )
        write_stdout(events)
    explained = args.strict or (
        not account.events and any(isinstance(f, NotALog) for f in failures)
    )
    if account.rejected and not explained:
        warn(account.rejections())
    for failure in failures:
        warn(str(failure))
    return 1 if failures else 0


def main() -> None:
    execute(parser(), run)
