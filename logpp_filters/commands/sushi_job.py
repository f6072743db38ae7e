"""Turn a repository's logs into a month's COUNTER report.

It runs logpp-parse, logpp-screen and logpp-sushi as one pipe, whose options it takes. The
report appears only if all three succeed. The logs may come in any order, and a line that
comes twice counts once.

The month is in UTC. If the logs' days are local ones, give those of the day before and the
day after too. Logs named for days, such as counter_2024-03-09.log, say which days are
--covered and which are --lacking.

--config reads counter-processor's config.yaml, and its variables such as YEAR_MONTH. The
options given here override it, paths in it start from the current directory, and a warning
names the settings that are not acted on. The report then goes to its output_file, with
.json added.
"""

import os
import tempfile
from argparse import Namespace

from logpp_filters.commands import screen, sushi
from logpp_filters.commands.shell import TRUST_FORWARDED, Parser, execute, positive
from logpp_filters.job.pipes import pipe
from logpp_filters.parsing.events import checked_dialect
from logpp_filters.streams.errors import LogppError, UsageError, warn
from logpp_filters.streams.output import whole_file, write_stdout
from logpp_filters.streams.overwriting import refuse_overwriting
from logpp_filters.streams.sources import raw_pieces
from logpp_filters.usage.clicks import FIELDS
from logpp_filters.usage.sushi.catalog import FACTS
from logpp_filters.usage.sushi.daily_logs import days_of_logs
from logpp_filters.usage.sushi.reporting import MEMORY
from logpp_filters.usage.users import NAMES

EXAMPLES = r"""
# A Dataverse site's month
logpp sushi --month 2024-03 --platform Example --investigation '/dataset\.xhtml' \
  --request /api/access/datafile/ mdc/counter_*.log > report.json
# A resolver's, in files that the hub will take
logpp sushi --resolutions --month 2024-03 --platform Example --split upload --gzip logs/*.gz
"""
_FOR_PARSE = "log_format trust_forwarded"
_FOR_SCREEN = "robots machines exclude_addresses max_memory"
_FOR_SUSHI = """month platform request investigation identifier datasets geoip resolutions covered
    lacking created_by csv gzip split_size max_memory"""


def parser() -> Parser:
    parser = Parser("logpp sushi", __doc__, EXAMPLES)
    add = parser.add_argument
    add("files", nargs="*", default=[], metavar="FILE", help="logs (default: - for stdin)")
    add("--config", metavar="FILE", help="take settings from counter-processor's config.yaml")
    add("--output", metavar="FILE", help="write the report to FILE (default: - for stdout)")
    sushi.add_options(parser)
    screen.add_lists(parser)
    parser.add_log_format()
    add("--trust-forwarded", action="store_true", help=TRUST_FORWARDED)
    parser.outputs = ["output"]
    return parser


def run(args: Namespace) -> None:
    if args.output and args.split:
        raise UsageError("give --output or --split, not both")
    unused = _configure(args) if args.config else []
    args.files, args.output = args.files or ["-"], args.output or "-"
    args.max_memory = args.max_memory or MEMORY
    args.gzip |= args.output.endswith(".gz")
    # Wrong usage is refused here, before a log is read. A table may be a pipe, to be read once.
    sushi.checked_report(Namespace(**vars(args) | {"datasets": None}))
    checked_dialect(args.log_format, quiet=True)
    covered, lacking = days_of_logs(args.files, args.month)
    args.covered, args.lacking = [*args.covered, *covered], [*args.lacking, *lacking]
    if unused:
        warn(f"warning: {args.config}: not acted on: {', '.join(unused)}")

    fields = [*FIELDS, *(() if args.resolutions else ("verb", "url", *NAMES, *FACTS))]
    parsing = [f"--fields={','.join(fields)}", *_flags(args, _FOR_PARSE), *map(_file, args.files)]
    screening = _flags(args, _FOR_SCREEN) + ["--keep-users"] * bool(args.geoip)
    with tempfile.TemporaryDirectory(dir=os.environ.get("TMPDIR") or "/tmp") as scratch:
        reporting = _flags(args, _FOR_SUSHI) + [f"--split={scratch}/parts"] * bool(args.split)
        sizes = (str(len(parsing)), str(len(screening)))
        for message in pipe("sushi", scratch, *sizes, *parsing, *screening, *reporting, stdin=None):
            warn(message)
        _deliver(args, scratch)


def _configure(args: Namespace) -> list[str]:
    """Fill in what the command line left open, and return the settings that play no part."""
    from logpp_filters.usage.sushi.processor import logs_of, read_config

    options, unused = read_config(args.config)
    pattern, output = options.pop("log_name_pattern", None), options.pop("output", None)
    if output and not (args.output or args.split or args.csv or args.resolutions):
        args.output = f"{output}.json{'.gz' * args.gzip}"
    elif output:
        unused.append("output_file")
    if (size := options.pop("split_size", None)) and not args.split:
        unused.append("max_ids_per_report_file (without --split)")
    elif size and not (size.isdecimal() and size.strip("0")):
        raise LogppError(f"{args.config}: max_ids_per_report_file must be a number above 0")
    elif size:
        options["split_size"] = positive(size)
    for name, value in options.items():
        if not (args.resolutions and name in ("request", "investigation")):
            setattr(args, name, getattr(args, name) or value)
    if pattern and args.month and not args.files:
        args.files = logs_of(pattern, args.month)
    if args.output:
        refuse_overwriting([args.output], [*args.files, args.config])
    return unused


def _file(path: str) -> str:
    return f"./{path}" if path.startswith("-") and path != "-" else path


def _flags(args: Namespace, names: str) -> list[str]:
    flags = []
    for name in names.split():
        flag, given = f"--{name.replace('_', '-')}", getattr(args, name)
        values = given if isinstance(given, list) else [given] * bool(given)
        flags += [flag if value is True else f"{flag}={value}" for value in values]
    return flags


def _deliver(args: Namespace, scratch: str) -> None:
    if args.split:
        names = sorted(os.listdir(f"{scratch}/parts"), key=lambda name: (len(name), name))
        sushi.write_split(args, (raw_pieces(f"{scratch}/parts/{name}") for name in names))
    elif args.output == "-":
        write_stdout(raw_pieces(f"{scratch}/report"))
    else:
        with whole_file(args.output, verbatim=True) as write:
            for piece in raw_pieces(f"{scratch}/report"):
                write(piece)


def main() -> None:
    execute(parser(), run)
