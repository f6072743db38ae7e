"""Where tasks write. What a task has finished there survives a crash, and is not done again.

A task's directory is named by its inputs. Each attempt at it writes a directory of its own
inside, and ends by writing `outcome`: its exit status, its messages, and a dot.
"""

import errno
import os
from collections.abc import Iterable
from contextlib import suppress
from typing import NamedTuple

from logpp_filters import __version__
from logpp_filters.job import layout
from logpp_filters.streams.output import draft_path, sync, write_all
from logpp_filters.streams.sources import raw_pieces


class Attempt(NamedTuple):
    directory: str
    status: int
    messages: list[str]

    @property
    def cause(self) -> str:
        return self.messages[-1] if self.messages else f"its pipe ended with status {self.status}"


def task_directory(stage: str, *inputs: object) -> str:
    from xxhash import xxh3_128_hexdigest

    return f"{layout.STAGING}/{stage}-{xxh3_128_hexdigest(ascii((__version__, inputs)).encode())}"


def prepare(stage: str, tasks: Iterable[str]) -> None:
    """Make these the stage's only tasks, and clear the attempts that were cut short."""
    tasks = set(tasks)
    for name in layout.entries(layout.STAGING):
        if name.startswith(f"{stage}-") and f"{layout.STAGING}/{name}" not in tasks:
            drop(f"{layout.STAGING}/{name}")
    for task in tasks:
        if not finished(task):
            drop(task)
        os.makedirs(task, exist_ok=True)


def finished(task: str) -> Attempt | None:
    """Return the one attempt that counts, if any has ended."""
    attempts = []
    for name in layout.entries(task):
        with suppress(OSError, ValueError), open(f"{task}/{name}/outcome", "rb") as file:
            status, *messages, end = os.fsdecode(file.read()).split("\n")
            if end == ".":
                # Each message starts with the name of its filter.
                texts = [text.split(": ", 1)[-1] for text in messages if text]
                attempts.append(Attempt(f"{task}/{name}", int(status), texts))
    return min(attempts, key=lambda attempt: attempt.status, default=None)


def reopen(task: str) -> None:
    """Make a task unfinished, before any of its files go."""
    for name in layout.entries(task):
        layout.discard(f"{task}/{name}/outcome")


def drop(task: str) -> None:
    with suppress(OSError):  # A speculative attempt may still be writing; the next run sweeps.
        reopen(task)
        layout.discard(task)


def as_draft(path: str, target: str) -> str:
    """Give a staged file a hidden name beside its target, and return that."""
    draft = draft_path(target)
    os.makedirs(os.path.dirname(target), exist_ok=True)
    try:
        os.link(path, draft)
    except OSError as error:
        if error.errno in (errno.ENOENT, errno.ENOSPC):
            raise
        with open(draft, "wb", buffering=0) as file:
            for piece in raw_pieces(path):
                write_all(file.fileno(), piece, target)
        sync(draft)
    return draft
