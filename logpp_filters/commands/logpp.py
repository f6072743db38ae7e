"""Turn the resolver logs in a base directory into monthly files, counts and tables.

Put logs in BASE/logs/ and run `logpp run BASE`, by hand or from cron. Only new logs are
read, a line counts once whatever files it comes in, and a run that was killed is finished
by the next. A log that fails is named and the others go on, with exit status 1. So is a
changed file that may be a correction: only --replace takes its earlier version away.

The stages are:

  process      logs/ to processed/YYYY-MM.gz, a file of events for each UTC month
  aggregate    the new counts into each month's, and those to aggregated/
  analyze      aggregated/ to analyzed/, tables for all time and report.html
  distribute   analyzed/ to distribute/, small files for a web site
  run          all four, doing only what has changed
  status       show each month, its gaps, and the pending, failed and forgotten logs
  forget       withdraw the LOGs from the counts, and bring the tables up to date
  export       write the base's tables into DIR as Parquet: logpp export BASE DIR
  check        verify every stored file, and say how to mend what is damaged

`logpp hathi` and `logpp dataone` run logpp-hathi and logpp-dataone, and `logpp sushi`
makes a COUNTER report from logs.

BASE/logpp.toml may hold settings, such as the folder of logs, the files to ignore, and the
servers to watch for gaps. `man 5 logpp` lists them. It also has the rules: which lines are
copies, what a changed file does, what a gap is, and which logs are deletable.
"""

import os
import re
import sys
from argparse import ArgumentTypeError, Namespace
from collections.abc import Iterable
from importlib import import_module
from typing import Any

from logpp_filters.commands.shell import Parser, execute, positive, size
from logpp_filters.store.layout import LOGS
from logpp_filters.store.settings import Orders, Settings, read_settings, usable_cores
from logpp_filters.streams.errors import LogppError, UsageError, printable, warn
from logpp_filters.streams.extras import require
from logpp_filters.streams.months import month_named, months_named
from logpp_filters.streams.output import write_paths, write_stdout
from logpp_filters.streams.sources import is_bucket, is_url

EXAMPLES = """
# The whole job, and then what it holds
logpp run base
logpp status base
# For cron or Nagios: exit 1, with a line for each gap, late source or failed log
logpp status --strict base
# The logs that can be deleted
logpp status --deletable base
# What the next run would do
logpp run --dry-run base
# Redo one month from its logs
logpp run --rebuild 2024-02 base
# Give the months of an earlier release their tables by domain and by day
logpp run --recount 2020-01..2024-12 base
# Withdraw a log, and take that back
logpp forget base "$(ls base/logs | head -1)"
logpp forget --undo base "$(ls base/logs | head -1)"
"""
_STAGES = (
    "process",
    "aggregate",
    "analyze",
    "distribute",
    "run",
    "status",
    "forget",
    "check",
    "export",
)
_USED_BY = {
    "logs": "process run status forget",
    "salvage": "process run",
    "log_format": "process run forget",
    "rebuild": "process run",
    "replace": "process run",
    "dry_run": "process run",
    "recount": "aggregate run",
    "force": "process run",
    "spark": "process aggregate run forget",
    "publish": "distribute run forget",
    "json": "status",
    "list": "status",
    "strict": "status",
    "deletable": "status",
    "undo": "forget",
    "adopt": "process aggregate run",
}


def _bucket(text: str) -> str:
    if not is_bucket(text):
        raise ArgumentTypeError(f"'{text}' is not like s3://BUCKET/PREFIX/")
    return text


def _place(text: str) -> str:
    return _bucket(text) if is_url(text) else os.path.abspath(text)


def parser() -> Parser:
    parser = Parser("logpp", __doc__, EXAMPLES)
    add = parser.add_argument
    add("stage", choices=_STAGES, metavar="STAGE", help="one of the stages above")
    add("base", metavar="BASE", help="the base directory")
    add(
        "names",
        nargs="*",
        default=[],
        metavar="LOG",
        help="for forget: logs, as status names them; for export: DIR",
    )
    add("--jobs", type=positive, metavar="N", help="tasks at a time (default: one per core)")
    add("--max-memory", type=size, metavar="SIZE", help="for each task's counting (default: 1G)")
    add("--suffix-list", metavar="FILE", help="use this Public Suffix List from now on")
    parser.add_log_format()
    add("--dry-run", action="store_true", help="print what would be counted, and change nothing")
    add(
        "--replace",
        action="append",
        default=[],
        metavar="LOG",
        help="count this corrected file in place of its earlier version; repeatable",
    )
    add("--salvage", action="store_true", help="take the readable part of a truncated log")
    for flag, what in (
        ("--rebuild", "redo a month from the logs"),
        ("--recount", "give an older month the tables by domain and by day, from processed/"),
    ):
        told = f"{what}; MONTHS is YYYY-MM, or a range FIRST..LAST; repeatable"
        add(flag, type=months_named, action="append", default=[], metavar="MONTHS", help=told)
    add("--force", action="store_true", help="rebuild even if some of the month's logs are gone")
    add("--logs", type=_place, metavar="DIR", help="read this directory, or s3://BUCKET/PREFIX/")
    add("--publish", type=_bucket, metavar="URL", help="copy distribute/ to s3://BUCKET/PREFIX/")
    add("--spark", metavar="MASTER", help="process and aggregate on this Spark cluster")
    add("--json", action="store_true", help="print the status as JSON")
    add("--list", action="store_true", help="with status: list the logs that have been read")
    add(
        "--strict",
        action="store_true",
        help="with status: print only gaps, late sources, failed logs and left-out lines, "
        "and exit 1 if there are any",
    )
    add(
        "--month",
        metavar="MONTH",
        help="with --strict: check that this month, YYYY-MM or last, is ready to go out",
    )
    add("--deletable", action="store_true", help="with status: print the logs that may be deleted")
    add("-0", "--null", action="store_true", help="with --deletable: end each path with a NUL")
    add("--undo", action="store_true", help="with forget: count the LOGs again")
    add(
        "--adopt",
        action="store_true",
        help="if ledger/ is lost or old: keep the months as they are",
    )
    return parser


def run(args: Namespace) -> int:
    _check_usage(args)
    flags: dict[str, Any] = {
        name: value for name in Settings._fields if (value := getattr(args, name, None))
    }
    rebuild = {month for months in args.rebuild for month in months}
    orders = Orders(
        forget=args.names,
        undo=args.undo,
        replace=args.replace,
        caller=os.getcwd() if args.names or args.replace else "",
        rebuild=sorted(rebuild),
        in_ranges=rebuild - {months[0] for months in args.rebuild if not months[1:]},
        recount=args.recount,
        force=args.force,
        salvage=args.salvage,
        adopt=args.adopt,
    )
    if args.stage == "export":
        require("parquet", "pyarrow")
        from logpp_filters.reports.export import export

        export(args.base, args.names[0])
        return 0
    if args.suffix_list:
        flags["suffix_list"] = os.path.abspath(args.suffix_list)
    if args.logs and args.stage in ("process", "run") and not args.dry_run:
        os.makedirs(args.base, exist_ok=True)
    if not os.path.isdir(args.base):
        raise LogppError(f"{args.base}: no such directory; put the logs in {args.base}/{LOGS}/")
    os.environ["TMPDIR"] = os.path.abspath(os.environ.get("TMPDIR") or "/tmp")
    os.chdir(args.base)
    settings = read_settings()._replace(jobs=usable_cores())._replace(**flags)
    _check_needs(settings, args.stage)
    if args.stage == "status":
        return _show_status(args, settings)
    if args.stage == "check":
        from logpp_filters.job.checking import check

        sound, lines = check(settings)
        _print(lines)
    elif args.dry_run:
        from logpp_filters.job.stages import dry_run

        sound, lines = dry_run(settings, orders)
        _print(lines)
    else:
        from logpp_filters.job.stages import run_stage

        sound = run_stage(args.stage, settings, orders)
    return 0 if sound else 1


def _check_usage(args: Namespace) -> None:
    for option, stages in _USED_BY.items():
        if getattr(args, option) and args.stage not in stages.split():
            raise UsageError(f"--{option.replace('_', '-')} goes with {stages.replace(' ', ', ')}")
    if args.month is not None and not args.strict:
        raise UsageError("--month goes with status --strict")
    if args.null and not args.deletable:
        raise UsageError("-0 goes with --deletable")
    if args.deletable and (args.json or args.list or args.strict):
        raise UsageError("--deletable goes with none of --json, --list and --strict")
    if args.force and not args.rebuild:
        raise UsageError("--force goes with --rebuild")
    if args.stage == "forget" and not args.names:
        raise UsageError("forget needs the names of the logs to withdraw")
    if args.stage == "export" and len(args.names) != 1:
        raise UsageError("export needs the base, and then one directory to write in")
    if args.stage not in ("forget", "export") and args.names:
        raise UsageError(f"unrecognized arguments: {' '.join(args.names)}")


def _check_needs(settings: Settings, stage: str) -> None:
    """Fail before any work is done."""
    publishes = settings.publish and stage in _USED_BY["publish"].split()
    if publishes or (is_url(settings.logs) and stage in _USED_BY["logs"].split()):
        require("s3", "boto3")
    if settings.spark:
        require("spark", "pyspark")
    if settings.log_format and stage in _USED_BY["log_format"].split():
        from logpp_filters.parsing.events import checked_dialect

        checked_dialect(settings.log_format)
    if settings.suffix_list and stage not in ("status", "check"):
        from logpp_filters.parsing.domains import SuffixList

        SuffixList(settings.suffix_list)


def _show_status(args: Namespace, settings: Settings) -> int:
    import json

    from logpp_filters.reports.deletable_logs import deletable_paths
    from logpp_filters.reports.status import log_lines, status, status_lines

    if args.deletable:
        paths = map(os.fsencode, deletable_paths(settings))
        write_paths(p + b"\0" if args.null else _for_xargs(p) for p in paths)
        return 0
    report = status(settings, None if args.month is None else month_named(args.month))
    raised = report["alarms"] if args.strict else []
    if args.json or args.list:
        _print(json.dumps(report, indent=2).split("\n") if args.json else log_lines(report))
        for alarm in raised:
            warn(alarm)
    else:
        _print(raised if args.strict else status_lines(report))
    return 1 if raised else 0


def _for_xargs(path: bytes) -> bytes:
    """Return a line from which xargs reads this path, and no other."""
    return re.sub(rb"""[\s'"\\]""", rb"\\\g<0>", path) + b"\n"


def _print(lines: Iterable[str]) -> None:
    write_stdout(["".join(f"{printable(line)}\n" for line in lines).encode()])


def main() -> None:
    home = os.path.dirname(os.path.realpath(sys.argv[0]))  # The pipes find the filters there.
    if sys.argv[1:2] in (["hathi"], ["dataone"]):
        job = sys.argv.pop(1)
        sys.argv[0] = f"{home}/logpp-{job}"
        import_module(f"logpp_filters.commands.{job}").main()
    sys.argv[0] = f"{home}/logpp"
    if sys.argv[1:2] == ["sushi"]:
        del sys.argv[1]
        import_module("logpp_filters.commands.sushi_job").main()
    execute(parser(), run)


if __name__ == "__main__":
    main()
