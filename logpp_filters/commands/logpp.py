"""Turn the resolver logs in a base directory into monthly files, counts and tables.

Put logs in BASE/logs/ and run `logpp run BASE`, by hand or from cron. Only new logs are
read, the same content is never counted twice, and a run that was killed is finished by
the next. A log that fails is named and the others go on, with exit status 1.

The stages are:

  process      logs/ to processed/YYYY-MM.gz, a file of events for each UTC month
  aggregate    processed/ to aggregated/, the counts of each month
  analyze      aggregated/ to analyzed/, tables for all time and report.html
  distribute   analyzed/ to distribute/, small files for a web site
  run          all four, doing only what has changed
  status       show each month, and the pending and failed logs

`logpp hathi` and `logpp dataone` run logpp-hathi and logpp-dataone.

Filtered tables leave out doi.org, crossref.org, unknown.special, and the names in these
files of BASE: filter-domain-names.txt, filter-full-domain-names.txt, and the same two
with ignore- for filter-.
"""

import os
import re
from argparse import ArgumentTypeError, Namespace
from collections.abc import Sequence

from logpp_filters.commands.shell import Parser, positive, size
from logpp_filters.job.layout import LOGS, MONTH
from logpp_filters.streams.errors import LogppError, UsageError, printable
from logpp_filters.streams.extras import require
from logpp_filters.streams.output import write_stdout
from logpp_filters.streams.sources import is_url

EXAMPLES = """
# The whole job, and then what it holds
logpp run base
logpp status base
# Redo one month from its logs
logpp run --rebuild 2024-02 base
"""
_STAGES = ("process", "aggregate", "analyze", "distribute", "run", "status")
_USED_BY = {
    "logs": "process run status",
    "salvage": "process run",
    "rebuild": "process run",
    "force": "process run",
    "spark": "process aggregate run",
    "publish": "distribute run",
    "json": "status",
}


def _month(text: str) -> str:
    if not re.fullmatch(MONTH, text):
        raise ArgumentTypeError(f"'{text}' is not a month such as 2024-02")
    return text


def _bucket(text: str) -> str:
    if not re.match(r"s3://[^/]", text):
        raise ArgumentTypeError(f"'{text}' is not like s3://BUCKET/PREFIX/")
    return text


def _place(text: str) -> str:
    return _bucket(text) if is_url(text) else os.path.abspath(text)


def parser() -> Parser:
    parser = Parser("logpp", __doc__, EXAMPLES)
    add = parser.add_argument
    add("stage", choices=_STAGES, metavar="STAGE", help="one of the stages above")
    add("base", metavar="BASE", help="the base directory")
    add("--jobs", type=positive, metavar="N", help="pipes at a time (default: one per core)")
    add("--max-memory", type=size, metavar="SIZE", help="for each month's counting (default: 1G)")
    add("--suffix-list", metavar="FILE", help="use this Public Suffix List, not the bundled one")
    add("--salvage", action="store_true", help="take the readable part of a damaged log")
    add(
        "--rebuild",
        type=_month,
        action="append",
        default=[],
        metavar="YYYY-MM",
        help="redo this month from the logs; repeatable",
    )
    add("--force", action="store_true", help="rebuild even if some of the month's logs are gone")
    add("--logs", type=_place, metavar="DIR", help="read this directory, or s3://BUCKET/PREFIX/")
    add("--publish", type=_bucket, metavar="URL", help="copy distribute/ to s3://BUCKET/PREFIX/")
    add("--spark", metavar="MASTER", help="process and aggregate on this Spark cluster")
    add("--json", action="store_true", help="print the status as JSON")
    return parser


def run(args: Namespace, script: Sequence[str]) -> int:
    """Check the arguments, and have `script`, which is pipelines.sh, run the stage."""
    for option, stages in _USED_BY.items():
        if getattr(args, option) and args.stage not in stages.split():
            raise UsageError(f"--{option} goes with {stages.replace(' ', ', ')}")
    if args.force and not args.rebuild:
        raise UsageError("--force goes with --rebuild")
    settings = _settings(args)
    if args.logs and args.stage != "status":
        os.makedirs(args.base, exist_ok=True)
    if not os.path.isdir(args.base):
        raise LogppError(f"{args.base}: no such directory; put the logs in {args.base}/{LOGS}/")
    os.chdir(args.base)
    if args.stage == "status":
        _show_status(args)
        return 0
    from logpp_filters.job.supervision import supervise

    options = [f"--rebuild={month}" for month in args.rebuild]
    options += [f"--{flag}" for flag in ("salvage", "force") if getattr(args, flag)]
    options += [f"--logs={args.logs}"] if args.logs else []
    return 0 if supervise([*script, "--call", args.stage, *options], settings) else 1


def _settings(args: Namespace) -> dict[str, str]:
    """Return the environment of pipelines.sh, with paths that hold inside the base."""
    if args.publish or is_url(args.logs):
        require("s3", "boto3")
    if args.spark:
        require("spark", "pyspark")
    if args.suffix_list:
        from logpp_filters.parsing.domains import SuffixList

        args.suffix_list = os.path.abspath(args.suffix_list)
        SuffixList(args.suffix_list)
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return {
        "LOGPP_JOBS": str(args.jobs or cores or 1),
        "LOGPP_MAX_MEMORY": str(args.max_memory or "1G"),
        "LOGPP_SUFFIX_LIST": args.suffix_list or "",
        "LOGPP_PUBLISH": args.publish or "",
        "LOGPP_SPARK": args.spark or "",
        "TMPDIR": os.path.abspath(os.environ.get("TMPDIR") or "/tmp"),
    }


def _show_status(args: Namespace) -> None:
    import json

    from logpp_filters.job.status import status, status_lines

    report = status(args.logs)
    lines = json.dumps(report, indent=2).split("\n") if args.json else status_lines(report)
    write_stdout(["".join(f"{printable(line)}\n" for line in lines).encode()])
