"""Turn a repository's logs into a month's COUNTER report, and deliver it.

It does the work of logpp-parse, logpp-screen and logpp-sushi, and takes their options. Their
manuals have the rules. The logs may come in any order, and a line that comes twice counts once.
If a log cannot be read to its end, there is no report. If over 1% of a month's lines are
rejected, the month is partial. If over half are, there is no report.

Sessions, days and months are cut in --zone. Without it, Make Data Count logs give their
own zone, and other logs go by UTC. If the logs' days are those of another zone, also give the
logs of the day before and the day after the month. Logs named for days, such as
counter_2024-03-09.log, show which days are missing.

A month with missing past days goes neither to Dataverse nor to the hub, where it would replace
the whole month. The exit status is then 1. If those days had no visitors, give --covered.

Robots, long-dead browsers and monitors are dropped, by the rules in logpp-screen's manual.
Of a web server's paths, only investigations and requests add to a flood. --summary is
logpp-screen's account of all the logs. The report's filters record the options that change
its counts, with each file's name but not its folder.

--dataverse OUTPUT writes the plain files OUTPUT.json.0, OUTPUT.json.1 and so on, which
Dataverse's cron script imports, and removes higher numbers left from an earlier report.
In these files a Handle has the type hdl, which Dataverse needs and the hub refuses.

--upload URL sends the report to DataCite's hub, gzipped, in parts of --split-size
datasets. The report replaces what the hub has from this account and creator for the month.
A month with no usage is not sent. The token comes from --token-file, or else hub_api_token
of --config, or else DATACITE_TOKEN. It is sent only over HTTPS or to this machine, and
never along a redirect. After a 5xx or a lost connection the upload starts again from its
first part, for about a minute, with growing pauses. If the upload fails, the exit status
is 1, and the message says what to do. Files are written first.
With --dataverse or --upload, the report goes to stdout only if you give --output -.

--config reads counter-processor's config.yaml, the secrets.yaml beside it, and variables
such as YEAR_MONTH. The options given here override all three. Paths start from the current
directory. The setting output_file stands for --output OUTPUT.json --dataverse OUTPUT,
unless you give --output, --split, --csv or --resolutions. upload_to_hub sends nothing:
only --upload does. A warning names any other setting that would have changed the report.
"""

import os
import re
import tempfile
from argparse import Namespace
from collections.abc import Iterator
from itertools import chain
from typing import TYPE_CHECKING

from logpp_filters.commands import screen, sushi
from logpp_filters.commands.shell import TRUST_FORWARDED, Parser, execute
from logpp_filters.parsing.events import Account, checked_dialect, parse
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.errors import LogppError, UsageError, warn
from logpp_filters.streams.months import as_range, months_named, zone_named
from logpp_filters.streams.output import whole_file, write_stdout
from logpp_filters.streams.overwriting import refuse_overwriting
from logpp_filters.streams.sources import Source, raw_pieces
from logpp_filters.streams.tokens import checked_token, read_token
from logpp_filters.usage.clicks import FIELDS, Screening
from logpp_filters.usage.sushi import dataverse
from logpp_filters.usage.sushi.catalog import FACTS
from logpp_filters.usage.sushi.daily_logs import days_of_logs, looked_into, zone_of
from logpp_filters.usage.sushi.files import Numbering, write_parts
from logpp_filters.usage.sushi.losses import Losses
from logpp_filters.usage.sushi.parts import MOST_DATASETS
from logpp_filters.usage.sushi.reporting import MEMORY, Report, creator_fault
from logpp_filters.usage.users import NAMES

if TYPE_CHECKING:
    from logpp_filters.usage.sushi.hub import Hub

EXAMPLES = r"""
# A Dataverse site's month
logpp sushi --month 2024-03 --platform Example mdc/counter_*.log > report.json
# The same month, as the files that Dataverse imports
logpp sushi --month 2024-03 --platform Example --dataverse report mdc/counter_*.log
# The same month as a table, for logpp-report --usage
logpp sushi --month 2024-03 --platform Example --csv --output 2024-03.csv mdc/counter_*.log
# A resolver's month, in files that the hub will take
logpp sushi --resolutions --month 2024-03 --platform Example --split upload logs/*.gz
"""


def parser() -> Parser:
    parser = Parser("logpp sushi", __doc__, EXAMPLES)
    add = parser.add_argument
    add("files", nargs="*", default=[], metavar="FILE", help="logs (default: - for stdin)")
    add("--config", metavar="FILE", help="take settings from counter-processor's config.yaml")
    add("--output", metavar="FILE", help="write the report to FILE (default: - for stdout)")
    add("--dataverse", metavar="OUTPUT", help="write OUTPUT.json.0 and so on, for Dataverse")
    add("--upload", metavar="URL", help="send the report to the hub at this address")
    add("--token-file", metavar="FILE", help="the token for the hub (default: DATACITE_TOKEN)")
    sushi.add_options(parser)
    screen.add_rules(parser)
    add("--summary", metavar="FILE", help="write an account of the events to FILE, as JSON")
    parser.add_log_format()
    add("--trust-forwarded", action="store_true", help=TRUST_FORWARDED)
    parser.outputs = ["output", "summary"]
    return parser


def run(args: Namespace) -> None:
    if args.output and args.split:
        raise UsageError("give --output or --split, not both")
    if args.split_size and not (args.split or args.dataverse or args.upload or args.config):
        raise UsageError("--split-size goes with --split, --dataverse or --upload")
    if args.csv and (args.dataverse or args.upload):
        raise UsageError("Dataverse and the hub take JSON; leave --csv out")
    if args.resolutions and args.dataverse:
        raise UsageError("Dataverse imports no resolution report")
    if args.resolutions and (args.skip or args.also_status):
        raise UsageError("--resolutions goes without --skip and --also-status")
    args.month = "".join(args.months[-1:])
    config_token = _configure(args) if args.config else None
    args.files = args.files or ["-"]
    screen.check_rules(args)
    args.output = args.output or ("" if args.split or args.dataverse or args.upload else "-")
    args.gzip |= args.output.endswith(".gz")
    sushi.checked_report(args, datasets=None)  # Wrong usage is refused before a log is read.
    sources, logs = looked_into(args.files)
    zone = args.zone or zone_of(logs)
    if args.month:
        args.month = as_range(months_named(args.month, zone_named(zone)))
        covered, lacking = days_of_logs(logs, args.month, zone_named(zone))
        args.covered += map(str, covered)
        args.lacking += map(str, lacking)
    report = sushi.checked_report(args, zone=zone)
    checked_dialect(args.log_format, quiet=True)
    if args.dataverse:
        replaced = dataverse.part_names(args.dataverse).existing()
        refuse_overwriting(replaced, [*args.files, args.datasets, args.config, args.token_file])
    hub = _hub(args, config_token) if args.upload is not None else None
    sushi.warn_of_other_months(args.months)

    screening, losses, size = Screening(), Losses(), args.split_size or MOST_DATASETS
    events = _screened(args, sources, report, zone, screening, losses)
    parts = report.parts([events], size if args.split else None, losses)
    with tempfile.TemporaryDirectory(dir=os.environ.get("TMPDIR") or "/tmp") as scratch:
        files = _write_report(args, parts, scratch)
        screen.write_summary(args, screening)
        if not (args.dataverse or hub):
            sushi.warn_of_the_hub(args, report)
        elif report.missing_days:
            raise LogppError(
                f"{args.month} is not delivered, as {report.missing_days}; add those logs, "
                "or vouch for those days with --covered"
            )
        if args.dataverse:
            dataverse.write_for_import(files, args.dataverse, size)
        if hub:
            hub.upload(files, size, scratch)


def _screened(
    args: Namespace,
    sources: list[Source],
    report: Report,
    zone: str | None,
    screening: Screening,
    losses: Losses,
) -> Iterator[bytes]:
    account = Account()
    events = parse(
        *sources,
        fields=[*FIELDS, *(() if args.resolutions else ("verb", "url", *NAMES, *FACTS))],
        header=True,
        log_format=args.log_format,
        trust_forwarded=args.trust_forwarded,
        account=account,
    )
    rules = vars(args) | {
        "items": [*report.paths.request, *report.paths.investigation],
        "flag": True,
        "window": None,
        "keep_users": bool(args.geoip),
        "max_memory": args.max_memory or MEMORY,
        "zone": zone,
    }
    parsed = ahead(losses.watching(events, account), 2)
    yield from ahead(screen.screened(Namespace(**rules), [parsed], screening), 2)
    if account.rejected:
        warn(account.rejections())


def _hub(args: Namespace, config_token: str | None) -> "Hub":
    from logpp_filters.usage.sushi.hub import Hub

    if fault := creator_fault(sushi.creator(args)):
        raise UsageError(fault)
    if config_token and not args.token_file:
        return Hub(args.upload, checked_token(config_token, "hub_api_token"))
    if token := read_token(args.token_file, "DATACITE_TOKEN"):
        return Hub(args.upload, token)
    raise UsageError("--upload needs a token: in DATACITE_TOKEN, --token-file, or secrets.yaml")


def _configure(args: Namespace) -> str | None:
    """Fill in what the command line left open, and return the config's token for the hub."""
    from logpp_filters.usage.sushi.processor import logs_of, read_config

    options, unused, token, asks_for_upload = read_config(args.config)
    pattern, output = options.pop("log_name_pattern", None), options.pop("output", None)
    if output and not (args.output or args.split or args.csv or args.resolutions):
        args.output = f"{output}.json{'.gz' * args.gzip}"
        args.dataverse = args.dataverse or f"{output}.json"
    if size := options.pop("split_size", None):
        if not re.fullmatch("0*[1-9][0-9]{0,17}", size):
            raise LogppError(f"{args.config}: max_ids_per_report_file must be a number above 0")
        options["split_size"] = min(int(size), MOST_DATASETS)
    for name, value in options.items():
        if not (args.resolutions and name in ("request", "investigation")):
            setattr(args, name, getattr(args, name) or value)
    if pattern and args.month and not args.files:
        # Which month is the last depends on the zone, which only the logs may give.
        zone = args.zone or zone_of(looked_into(logs_of(pattern, args.month))[1])
        args.month = as_range(months_named(args.month, zone_named(zone)))
        args.files = logs_of(pattern, args.month)
    if outputs := list(filter(None, [args.output, args.summary])):
        refuse_overwriting(outputs, [*args.files, args.config])
    if unused:
        warn(f"warning: {args.config}: not acted on: {', '.join(unused)}")
    if asks_for_upload and not args.upload:
        warn("warning: upload_to_hub is true, but nothing is sent to the hub without --upload URL")
    return token


def _write_report(args: Namespace, parts: Iterator[Iterator[bytes]], scratch: str) -> list[str]:
    """Return the files from which the report can be delivered."""
    if args.split:
        return sushi.write_split(args, parts)
    blocks, files = chain.from_iterable(parts), []
    if args.dataverse or args.upload:
        files = write_parts(Numbering(scratch, "report-"), [blocks])
    if args.output:
        pieces = raw_pieces(files[0]) if files else blocks
        if args.output == "-":
            write_stdout(pieces)
        else:
            with whole_file(args.output, verbatim=True) as write:
                for piece in pieces:
                    write(piece)
    return files


def main() -> None:
    execute(parser(), run)
