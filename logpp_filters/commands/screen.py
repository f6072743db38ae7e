"""Keep the events that the COUNTER Code of Practice for Research Data counts.

The input is what logpp-parse --header --fields time,doi,status,address,agent writes.
More fields may be among them, and these are heeded: verb, url, user, user_cookie and
session_cookie. The rules are:

  Only successes count: status 1, or 200 and 304 for a web server's paths. No HEAD does.
  Robots go: COUNTER's list, the crawlers and AI agents of crawler-user-agents, uptime
  monitors, an empty agent, and --robots.
  A user is the first that is known of: a login other than :guest, a user cookie,
  a session cookie, and an address with an agent.
  Of a user's requests for one DOI and URL, each at most 30 s after the one before,
  only the last counts, also across the turn of an hour.
  A session is a user and a UTC clock hour, or a session cookie and a UTC date.

The output has a header line and is in order of time. It loses the columns that name a
user, and gains two. "method" is machine for tools such as curl, wget, Python and MATLAB,
and otherwise regular. "unique" is 1 on a session's first event for a DOI by that method,
and otherwise 0. With url, "visit" comes between them: a digest of the session, which
logpp-sushi needs. With --flag, a last column "flag" has one of counted, double-click,
robot, excluded, head and failed.

By default the window for disorder has no limit: any number of servers' events may come
in any order, and output starts when the input ends. With --window, output flows, and
each FILE must be in order to within that many seconds. An event that would be written
and comes later than that is an error that names its line.

Beyond --max-memory, it holds about 130 bytes for each unique event of the busiest hour,
or with session cookies of the busiest day.
"""

from argparse import Namespace

from logpp_filters.commands.shell import Parser, execute, size, whole_number
from logpp_filters.counts.spilling import DEFAULT_MEMORY
from logpp_filters.streams.errors import UsageError, plural, warn
from logpp_filters.streams.output import write_json, write_stdout
from logpp_filters.usage.clicks import Screening
from logpp_filters.usage.rules import screen

EXAMPLES = """
# The events that count, and an account of the rest
logpp-parse --header --fields time,doi,status,address,agent logs/*.gz > requests.tsv
logpp-screen --summary screening.json requests.tsv > counted.tsv
# Browsers and scripts per month
logpp-count --header --by method --per month counted.tsv | logpp-table
"""
LISTS = {
    "--robots": "also drop the agents that match FILE: a regular expression a line, in any "
    "letter case, with # before comments, or an address or network; repeatable",
    "--machines": "take the agents that match FILE for tools, unless --robots has them; repeatable",
    "--exclude-addresses": "drop the events from what FILE lists: addresses, networks such as "
    "192.0.2.0/24, and ranges FIRST-LAST; repeatable",
}


def parser() -> Parser:
    parser = Parser("logpp-screen", __doc__, EXAMPLES)
    parser.add_files("events with a header line")
    add = parser.add_argument
    add_lists(parser)
    add(
        "--flag",
        action="store_true",
        help="keep every event, and say why it does or does not count",
    )
    add("--window", type=whole_number, metavar="SECONDS", help="stream, allowing this disorder")
    add("--keep-users", action="store_true", help="keep the columns that name a user")
    add("--summary", metavar="FILE", help="write an account of the events to FILE, as JSON")
    add(
        "--max-memory",
        type=size,
        default=DEFAULT_MEMORY,
        metavar="SIZE",
        help="sort in TMPDIR what does not fit in this (default: 1G)",
    )
    parser.outputs = ["summary"]
    return parser


def add_lists(parser: Parser) -> None:
    for flag, what in LISTS.items():
        parser.add_argument(flag, action="append", default=[], metavar="FILE", help=what)


def run(args: Namespace) -> None:
    account = Screening()
    if "-" in [*args.robots, *args.machines, *args.exclude_addresses] and "-" in args.files:
        raise UsageError("stdin cannot hold both a list and the events")
    write_stdout(
        screen(
            *args.files,
            robots=args.robots,
            machines=args.machines,
            exclude_addresses=args.exclude_addresses,
            flag=args.flag,
            window=args.window,
            keep_users=args.keep_users,
            max_memory=args.max_memory,
            account=account,
        )
    )
    if args.summary:
        write_json(args.summary, vars(account))
    if 2 * account.no_agent > account.events - account.failed:
        warn(
            f"warning: dropped {plural(account.no_agent, 'successful event')} with no agent, "
            "as robots'; logs that do not record agents cannot be screened"
        )


def main() -> None:
    execute(parser(), run)
