"""Keep the events that the COUNTER Code of Practice for Research Data counts.

The input is what logpp-parse --header --fields time,doi,status,address,agent writes.
A web server's events also need verb. Of any other fields, url, user, user_cookie and
session_cookie are used. The rules are:

  Only successes count: status 1, or 200 and 304 for a web server's paths. A HEAD never counts.
  Robots and AI agents are dropped, and so are an empty agent and --robots. A long-dead
  browser is a robot. logpp-formats(5) has the rule, under "Clients".
  A monitor is dropped, whatever its agent: a user who asks for one URL in each of twelve
  two-hour periods in a row. No reader does that, and a campus sleeps at night. The
  requests of those periods go. A session cookie does not make a monitor a new user.
  A user is identified by a login other than :guest; without a login, by a user cookie;
  then by a session cookie; and last by the address and agent.
  A request is a double click, and is dropped, if its user asks for the same DOI and URL
  again within 30 s, even in the next hour.
  A session is a user and a clock hour, or a session cookie and a date. Hours and dates
  are in UTC, or in --zone. The output's times stay in UTC.

The output has a header line and is in order of time. It loses the columns that name a
user, and gains two. "method" is regular for a browser. It is machine for a tool such as
curl, and for Dataverse's exports of metadata. "unique" is 1 on a session's first event for
a DOI by that method, and otherwise 0.
With url, "visit" comes between them: a digest of the session, which
logpp-sushi needs. With --flag, a last column "flag" has one of counted, double-click,
robot, no-agent, outdated, monitor, flood, excluded, skipped, head, range, redirect and failed.

A file that is sent in ranges has the status 206, and one that lies in other storage is a
redirect. Neither counts. Their flags are range and redirect, if nothing else is against them.
--also-status counts them. A 206 then continues the download that its user asked for at
that URL within the hour before, and the last request of such a chain counts. With 206,
URLs are compared without the parameters that sign a link: sig, signature, hmac, expire,
expires, policy, Key-Pair-Id, AWSAccessKeyId, GoogleAccessId, X-Amz-*, X-Goog-*,
temp_url_sig, temp_url_expires, and Azure's st, se, skt and ske. Any other parameter may
name the file, so it makes another URL. Add a redirect's status only if its target is not
counted too.

--floods also drops crawlers that name a recent browser, by their numbers alone. It is no
default, as a large campus proxy looks the same. COUNTER sets no threshold, so this is ours:

  A flood is more than 1,500 requests for items in a UTC day, which is over one a minute,
  day and night. An address that floods loses all of that day's events, whatever its
  agents. If the remaining addresses of a network (/24 or /48) add up to a flood, they
  are all dropped too. An IPv6 /64 is one address. Behind NAT64 (64:ff9b::/96), each
  client counts as its own IPv4 address.
  Double clicks and robots add nothing to a flood. Nor do style sheets,
  scripts, images and fonts, or with --items, any path that does not match.
  Tools such as curl never flood.

An address that stands for many readers is never a monitor or a flood. That holds for
--proxies, for private addresses such as 10.0.0.1, and for shared ones (100.64.0.0/10).

A crawler that names a recent browser and stays under the limit in each network cannot be
told from readers, and is counted. A warning says when --floods has dropped over half of
the requests for items.

In --summary, "outdated", "monitors" and "floods" are part of "robots". With --floods,
its "networks" are the 50 busiest networks that passed a tenth of the limit, each with
the requests of its busiest day. You can copy their names into a file for
--exclude-addresses, --robots or --proxies.

By default, events from any number of servers may come in any order, and output starts
when the input ends. With --window, output starts at once, but each FILE must be in order
to within that many seconds. A counted event that is further out of order is an error,
which names its line. As nothing waits, a monitor is dropped only from its second day on.
With --floods, output waits in TMPDIR for a day.
With --also-status 206, output waits for an hour.

Beyond --max-memory, it holds about 130 bytes for each unique event of the busiest four
hours, or with session cookies of the busiest day. --floods adds 60 for each address of a day.
"""

import re
from argparse import ArgumentTypeError, Namespace
from collections.abc import Iterable, Iterator

from logpp_filters.commands.shell import Parser, execute, names, positive, size, whole_number
from logpp_filters.counts.spilling import DEFAULT_MEMORY
from logpp_filters.parsing.clients import OUTDATED_YEARS
from logpp_filters.streams.errors import LogppError, UsageError, plural
from logpp_filters.streams.output import write_json, write_stdout
from logpp_filters.streams.sources import Source
from logpp_filters.usage.clicks import Screening
from logpp_filters.usage.floods import FLOOD_LIMIT
from logpp_filters.usage.rules import checked_patterns, screen

EXAMPLES = """
# The events that count, and an account of the rest
logpp-parse --header --fields time,doi,status,address,agent logs/*.gz > requests.tsv
logpp-screen --summary screening.json requests.tsv > counted.tsv
# Browsers and scripts per month
logpp-count --header --by method --per month counted.tsv | logpp-table
# The same without floods, and the networks that they came from
logpp-screen --floods --summary screening.json requests.tsv > counted.tsv
jq -r '.networks[] | select(.dropped > 0) | .network' screening.json > crawlers.txt
"""
LISTS = {
    "--robots": "also drop the agents that match FILE: a regular expression a line, in any "
    "letter case, with # before comments, or an address or network; or COUNTER's list in JSON; "
    "repeatable",
    "--machines": "take the agents that match FILE for tools, unless --robots has them; repeatable",
    "--exclude-addresses": "drop the events from what FILE lists: addresses, networks such as "
    "192.0.2.0/24, and ranges FIRST-LAST; repeatable",
}


def parser() -> Parser:
    parser = Parser("logpp-screen", __doc__, EXAMPLES)
    parser.add_files("events with a header line")
    add = parser.add_argument
    add_rules(parser)
    add(
        "--items",
        action="append",
        default=[],
        metavar="REGEX",
        help="of a web server's paths, only those that match add to a flood; repeatable",
    )
    add(
        "--month",
        metavar="YYYY-MM",
        help="warn only about the floods of this UTC month, or of a range FIRST..LAST",
    )
    add(
        "--flag",
        action="store_true",
        help="keep every event, and say why it does or does not count",
    )
    add("--zone", metavar="NAME", help="cut sessions in this time zone, such as Asia/Tokyo")
    add(
        "--window",
        type=whole_number,
        metavar="SECONDS",
        help="write output at once; events may be this far out of order",
    )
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


def add_rules(parser: Parser) -> None:
    """Add the options that `logpp sushi` has too."""
    add = parser.add_argument
    for flag, what in LISTS.items():
        add(flag, action="append", default=[], metavar="FILE", help=what)
    add("--floods", action="store_true", help="drop the addresses and networks that flood a day")
    add(
        "--flood-limit",
        type=positive,
        metavar="N",
        help="with --floods: the most requests a day from one address or network "
        f"(default: {FLOOD_LIMIT})",
    )
    add(
        "--outdated-years",
        type=positive,
        metavar="N",
        help="a browser is outdated this long after its next version came out "
        f"(default: {OUTDATED_YEARS})",
    )
    add(
        "--proxies",
        action="append",
        default=[],
        metavar="FILE",
        help="the addresses in FILE serve many readers, so are no monitors or floods; repeatable",
    )
    add(
        "--also-status",
        type=_statuses,
        action="extend",
        default=[],
        metavar="LIST",
        help="also count these statuses of a web server, such as 206,302",
    )
    add(
        "--skip",
        action="append",
        default=[],
        metavar="REGEX",
        help="leave out the requests whose path and query match; repeatable",
    )


def _statuses(text: str) -> list[int]:
    if not all(re.fullmatch("[23][0-9][0-9]", name) for name in names(text) or [""]):
        raise ArgumentTypeError(
            f"'{text}' is not a list of statuses from 200 to 399, as 206,302 is"
        )
    return list(map(int, names(text)))


def check_rules(args: Namespace) -> None:
    """Refuse wrong usage of the options of `add_rules`."""
    if args.flood_limit and not args.floods:
        raise UsageError("--flood-limit goes with --floods")
    checked_patterns(args.skip, ())
    lists = [*args.robots, *args.machines, *args.exclude_addresses, *args.proxies]
    if "-" in lists and "-" in args.files:
        raise UsageError("stdin cannot hold both a list and the events")


def screened(args: Namespace, sources: Iterable[Source], account: Screening) -> Iterator[bytes]:
    return screen(
        *sources,
        robots=args.robots,
        machines=args.machines,
        exclude_addresses=args.exclude_addresses,
        floods=args.floods,
        flood_limit=args.flood_limit or FLOOD_LIMIT,
        outdated_years=args.outdated_years or OUTDATED_YEARS,
        proxies=args.proxies,
        also_status=args.also_status,
        skip=args.skip,
        items=args.items,
        month=args.month,
        flag=args.flag,
        window=args.window,
        keep_users=args.keep_users,
        max_memory=args.max_memory,
        account=account,
        zone=args.zone,
    )


def write_summary(args: Namespace, account: Screening) -> None:
    if args.summary:
        unasked = ["floods", "networks"] * (not args.floods)
        unasked += ["skipped"] * (not args.skip)
        write_json(args.summary, {k: v for k, v in vars(account).items() if k not in unasked})


def run(args: Namespace) -> None:
    check_rules(args)
    write_stdout(screened(args, args.files, account := Screening()))
    write_summary(args, account)
    if 2 * account.no_agent > account.events - account.failed:
        raise LogppError(
            f"dropped {plural(account.no_agent, 'successful event')} with no agent, "
            "as robots; logs that do not record agents cannot be screened"
        )


def main() -> None:
    execute(parser(), run)
