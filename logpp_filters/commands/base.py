"""Keep a base directory's ledger, on behalf of logpp.

logpp calls these steps inside the base directory, with it locked. They are its plumbing,
and may change from one release to the next: scripts should call logpp.

  launch           check logpp's arguments, lock the base and run the stage
  unread-logs      list the logs to read, each with a place to stage its events
  commit-logs      add the staged events to processed/
  stale-months     list the months to count, each with a place to stage its counts
  commit-months    move the staged counts to aggregated/
  begin, finish    make a draft of analyzed/ or distribute/, and put it in place
  on-spark         run the listed tasks on a cluster
  publish          copy distribute/ to a bucket
"""

import os
import sys
from argparse import Namespace
from collections.abc import Iterable
from functools import partial

from logpp_filters.commands.shell import Parser, execute
from logpp_filters.streams.errors import LogppError, UsageError
from logpp_filters.streams.output import write_stdout

EXAMPLES = """
# See how logpp uses it
grep logpp-base "$(command -v logpp)"
"""
_ARGUMENTS = {
    "unread-logs": 0,
    "commit-logs": 0,
    "stale-months": 0,
    "commit-months": 0,
    "begin": 1,
    "finish": 1,
    "publish": 1,
    "on-spark": 3,
}


def parser() -> Parser:
    parser = Parser("logpp-base", __doc__, EXAMPLES)
    add = parser.add_argument
    add("step", choices=_ARGUMENTS, metavar="STEP", help="one of the steps above")
    add("arguments", nargs="*", default=[], metavar="ARGUMENT", help="what that step takes")
    add("--if-changed", action="store_true", help="begin only if the inputs have changed")
    add("--logs", metavar="DIR", help="as for logpp")
    add("--salvage", action="store_true", help="as for logpp")
    add("--rebuild", action="append", default=[], metavar="YYYY-MM", help="as for logpp")
    add("--force", action="store_true", help="as for logpp")
    return parser


def run(args: Namespace) -> int:
    if len(args.arguments) != _ARGUMENTS[args.step]:
        raise UsageError(f"wrong number of arguments for {args.step}")
    if "LOGPP_JOBS" not in os.environ:
        raise LogppError("this is a step of logpp, which locks the base for it; run logpp")
    suffix_list = os.environ["LOGPP_SUFFIX_LIST"]
    if args.step.endswith("-logs"):
        from logpp_filters.job.intake import commit_logs, unread_logs

        if args.step == "commit-logs":
            return 0 if commit_logs() else 1
        _list(unread_logs(args.logs, suffix_list, args.salvage, args.rebuild, args.force))
    elif args.step.endswith("-months"):
        from logpp_filters.job.aggregates import commit_months, stale_months

        if args.step == "commit-months":
            return 0 if commit_months() else 1
        _list(stale_months(os.environ["LOGPP_MAX_MEMORY"]))
    elif args.step == "on-spark":
        from logpp_filters.job.spark import run_tasks

        master, width, function = args.arguments
        words = [os.fsdecode(word) for word in sys.stdin.buffer.read().split(b"\0")[:-1]]
        run_tasks(master, function, list(zip(*[iter(words)] * int(width), strict=True)))
    elif args.step == "publish":
        from logpp_filters.job.publishing import publish

        publish(args.arguments[0])
    else:
        from logpp_filters.job.derived import begin, finish

        if args.step == "begin":
            begin(args.arguments[0], suffix_list, args.if_changed)
        else:
            finish(args.arguments[0])
    return 0


def _list(tasks: Iterable[tuple[str, ...]]) -> None:
    write_stdout(b"".join(os.fsencode(word) + b"\0" for word in task) for task in tasks)


def main() -> None:
    if "LOGPP_JOBS" in os.environ or sys.argv[1:2] == ["launch"]:
        sys.argv[0] = "logpp"  # The user ran that, so the messages come from it.
    if sys.argv[1:2] == ["launch"]:
        from logpp_filters.commands import logpp

        script = sys.argv[2:4]
        del sys.argv[1:4]
        execute(logpp.parser(), partial(logpp.run, script=script))
    execute(parser(), run)
