"""What every command shares: reading its arguments, and ending with a message and a status."""

import argparse
import gc
import os
import re
import signal
import sys
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from logpp_filters import __version__
from logpp_filters.streams import progress, tuned
from logpp_filters.streams.errors import LogppError, UsageError, describe, warn
from logpp_filters.streams.overwriting import STDOUT, refuse_overwriting

TRUST_FORWARDED = "take the client's address from X-Forwarded-For, which a client can forge"


class Parser(argparse.ArgumentParser):
    """A command's arguments and help. Its man page and completions are built from this.

    `description` is paragraphs, the first of them a one-line summary; an indented paragraph
    is shown as it is. `examples` is shell lines, each after a `# comment` line.
    An argument whose metavar is FILE, DUMP or HISTORY is taken for an input file, unless its
    name is in `outputs`.
    """

    def __init__(self, prog: str, description: str, examples: str) -> None:
        self.examples = examples.strip("\n")
        self.outputs: Sequence[str] = ()
        self.given: set[str] = set()  # The one-value arguments that have been read.
        self.repeated: list[str] = []  # The flags of those that came again.
        indented = "\n".join(f"  {line}".rstrip() for line in self.examples.split("\n"))
        super().__init__(
            prog=prog,
            description=description.strip(),
            epilog=f"examples:\n{indented}",
            # A fixed width spares every run the import of shutil.
            formatter_class=lambda prog: argparse.RawDescriptionHelpFormatter(prog, width=88),
            allow_abbrev=False,
        )
        self.register("action", None, _OneValue)
        self.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")

    def add_files(self, what: str, metavar: str = "FILE") -> None:
        self.add_argument(
            "files",
            nargs="*",
            default=["-"],
            metavar=metavar,
            help=f"{what}: paths or URLs, compressed or not (default: - for stdin)",
        )

    def add_form(self, *forms: str) -> None:
        self.add_argument(
            "--from",
            dest="form",
            choices=forms,
            help="say what the input is, so that nothing is guessed from its data; the input must "
            "be as logpp wrote it, and is unpacked only if it is named .gz, .bz2, .xz or .zst",
        )

    def add_log_format(self) -> None:
        self.add_argument(
            "--log-format",
            action="append",
            default=[],
            metavar="FORMAT",
            help="read only this format: its name, or the server's LogFormat or log_format "
            "string; repeatable, and the name auto stands for all the known formats",
        )

    def add_months(self) -> None:
        add = self.add_argument
        add("--from", dest="first", metavar="YYYY-MM", help="start with this month")
        add("--to", dest="last", metavar="YYYY-MM", help="end with this month")

    def add_pretty(self) -> None:
        self.set_defaults(pretty="never")
        for flag, when, what in (
            ("--pretty", "terminal", "on a terminal, draw bars and sparklines"),
            ("--always-pretty", "always", "draw them in a pipe too, COLUMNS wide"),
        ):
            self.add_argument(flag, dest="pretty", action="store_const", const=when, help=what)

    def check_files(self, args: argparse.Namespace) -> None:
        """Refuse an output that is also an input. Stdout counts as an output."""
        inputs: list[str] = []
        outputs = [STDOUT]
        for action in self._actions:
            value = getattr(args, action.dest, None)
            given = value if isinstance(value, list) else [value]
            paths = [path for path in given if isinstance(path, str)]
            if action.dest in self.outputs:
                outputs += paths
            elif action.metavar in ("FILE", "DUMP", "HISTORY"):
                inputs += paths
        refuse_overwriting(outputs, inputs)

    def error(self, message: str) -> NoReturn:
        raise UsageError(message)


class _OneValue(argparse.Action):
    """Stores a value, as argparse does by default, and notes an option that is given twice."""

    def __call__(self, parser: Any, args: argparse.Namespace, value: Any, flag: Any = None) -> None:
        if flag and self.dest in parser.given:
            parser.repeated.append(flag)
        parser.given.add(self.dest)
        setattr(args, self.dest, value)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print(f"{parser.prog} {__version__} ({tuned.path_name()})")
        parser.exit()


def whole_number(text: str) -> int:
    if not re.fullmatch(r"[0-9]{1,18}", text):
        raise argparse.ArgumentTypeError(f"'{text}' is not a whole number")
    return int(text)


def positive(text: str) -> int:
    if not whole_number(text):
        raise argparse.ArgumentTypeError("it must be at least 1")
    return int(text)


def size(text: str) -> int:
    """Read a size such as 512M or 1.5G as bytes."""
    match = re.fullmatch(r"(\d{1,15}(?:\.\d+)?) ?([KMGT]?)(?:I?B)?", text.strip().upper())
    if not match or not float(match[1]):
        raise argparse.ArgumentTypeError(f"'{text}' is not a size such as 256M or 2G")
    return int(float(match[1]) * (1 << 10 * " KMGT".index(match[2] or " ")))


def names(text: str) -> Sequence[str]:
    """Read a comma-separated list."""
    return [name.strip() for name in text.split(",")] if text.strip() else []


class _Signalled(BaseException):
    """Unwinds the stack, so that drafts are removed before the signal takes effect."""


def _unwind(number: int, _frame: object) -> None:
    raise _Signalled(number)


def _die_by(number: int) -> NoReturn:
    signal.signal(number, signal.SIG_DFL)
    os.kill(os.getpid(), number)
    os._exit(128 + number)


def _hold_standard_descriptors() -> None:
    """Put /dev/null in place of a closed stdin, stdout or stderr, so that no file gets its number.

    Stdin and stdout are opened in the wrong direction, so that using them is still an error.
    """
    for descriptor, flags in enumerate((os.O_WRONLY, os.O_RDONLY, os.O_WRONLY)):
        try:
            os.fstat(descriptor)
        except OSError:
            os.set_inheritable(os.open(os.devnull, flags), True)


def _explained(error: Exception) -> str:
    from logpp_filters.streams.formats import UnknownText

    if isinstance(error, UnknownText):
        from logpp_filters.parsing.reader import is_log_line

        if is_log_line(error.line):
            return error.if_log
    return "out of memory" if isinstance(error, MemoryError) else describe(error)


def _arguments(parser: Parser) -> argparse.Namespace:
    """Parse the command line, where options and files may be mixed.

    Python 3.11 can mistake a word after `--` for an option, so such words get a NUL in front
    while they are parsed.
    """
    words = sys.argv[1:]
    first = words.index("--") + 1 if "--" in words else len(words)
    words[first:] = [f"\0{word}" if word.startswith("-") else word for word in words[first:]]
    args = parser.parse_intermixed_args(words)
    for name, value in vars(args).items() if first < len(words) else ():
        if isinstance(value, str):
            setattr(args, name, value.removeprefix("\0"))
        elif isinstance(value, list):
            setattr(args, name, [v.removeprefix("\0") if isinstance(v, str) else v for v in value])
    return args


def execute(parser: Parser, run: Callable[[argparse.Namespace], int | None]) -> NoReturn:
    """Run a command and exit: 0 done, 1 failed, 2 wrong usage, and never with a traceback."""
    for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
        if signal.getsignal(number) != signal.SIG_IGN:
            signal.signal(number, _unwind)
    _hold_standard_descriptors()
    progress.enable()
    # Allocate and free 8 MiB. From then on glibc reuses smaller blocks of memory, where it would
    # otherwise ask the kernel for new pages for each block of input.
    bytes(8 << 20)
    gc.set_threshold(100_000)  # Blocks of rows come and go by the thousand, and form no cycles.
    try:
        try:
            args = _arguments(parser)
            parser.check_files(args)
            for flag in dict.fromkeys(parser.repeated):
                warn(f"warning: {flag} is given more than once, and only its last value is used")
            status = run(args) or 0
        finally:
            if sys.stdout is not None:
                sys.stdout.flush()
    except _Signalled as signalled:
        _die_by(signalled.args[0])
    except BrokenPipeError:
        _die_by(signal.SIGPIPE)
    except UsageError as error:
        warn(f"{error} (see {parser.prog} --help)")
        status = 2
    except (LogppError, OSError, MemoryError) as error:
        warn(_explained(error))
        sys.stdout = None  # Python must not try a failed flush again as it exits.
        status = 1
    gc.freeze()  # Collecting garbage at exit would take a tenth of a short run.
    sys.exit(status)
