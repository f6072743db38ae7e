"""Failures that a user can act on, and how they are written to stderr."""

import os
import re
import sys


class LogppError(Exception):
    """The work failed. The text is one line: `FILE:LINE: cause`, and what to do."""


class UsageError(LogppError):
    """The arguments make no sense."""


class DamagedInput(LogppError):
    """An input is cut short or corrupt. What came before the damage has been delivered."""


def describe(error: BaseException) -> str:
    """Return an error's cause without Python's decoration."""
    if isinstance(error, OSError) and error.strerror:
        name = error.filename2 or error.filename
        return f"{os.fsdecode(name)}: {error.strerror}" if name else error.strerror
    return str(error) or type(error).__name__


def warn(message: str) -> None:
    """Write one line to stderr. Control characters in it cannot reach the terminal."""
    name = os.path.basename(sys.argv[0]) if sys.argv else ""
    program = name if name.startswith("logpp") else "logpp"
    if sys.stderr is not None:
        sys.stderr.write(f"{program}: {printable(message)}\n")
        sys.stderr.flush()


def printable(text: str) -> str:
    return "".join(c if c.isprintable() else repr(c)[1:-1] for c in text)


def excerpt(line: bytes, most: int = 60) -> str:
    """Return the start of a line of input, to quote in a message."""
    text = line[:most].decode("utf-8", "backslashreplace")
    return f"'{text}...'" if len(line) > most else f"'{text}'"


def shape(line: bytes, most: int = 60) -> str:
    """Return the outline of a line that may be personal, to quote in a message.

    A word becomes `a` and a number `9`, so `192.0.2.1 GET /f?key=x7` gives `9.9.9.9 a /a?a=a`.
    """
    words = re.sub(rb"[A-Za-z0-9\x80-\xff]+", _word_shape, line[: 10 * most])
    return excerpt(words, most)


def _word_shape(word: re.Match[bytes]) -> bytes:
    return b"9" if word[0].isdigit() else b"a"


def plural(number: int, noun: str) -> str:
    return f"{number:,} {noun}{'' if number == 1 else 's'}"
