"""The monthly job: bringing a base directory's history and redirects up to its newest dump."""

import copy
import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from logpp_filters.hathi.history import History
from logpp_filters.hathi.months import DAY, MONTH, dump_month
from logpp_filters.hathi.redirects import redirect_lines
from logpp_filters.streams import errors, output
from logpp_filters.streams.errors import LogppError, UsageError
from logpp_filters.streams.locks import take_lock
from logpp_filters.streams.sources import source_name

_DUMP_NAME = rf"hathi_full_({MONTH}){DAY}\.txt(?:\.gz)?"
_HISTORY_NAME = rf"({MONTH})\.ndj\.gz"
_REDIRECTS_NAME = rf"redirects_({MONTH})\.txt"


def update_base(
    base: output.Path,
    dump: output.Path | None = None,
    *,
    archive: output.Path | None = None,
    previous: output.Path | None = None,
    history: output.Path | None = None,
    redirects: output.Path | None = None,
    force: bool = False,
    warn: Callable[[str], None] = errors.warn,
    wrote: Callable[[Path], None] = lambda path: None,
) -> list[Path]:
    """Do what logpp-hathi does with the same arguments, and return the paths written.

    `warn` is given each warning, and `wrote` each path as soon as its file is in place.
    """
    if history and is_stream(history):
        raise UsageError(f"{history}: the history must be a file; logpp-history writes to stdout")
    if redirects == "-":
        redirects = "/dev/stdout"
    dumps = {dump_month(dump): dump} if dump else _archived(Path(archive or Path(base, "archive")))
    job = _Job(Path(base), history, redirects, warn, wrote)
    with _locked(job.base):
        job.remove_drafts()
        histories = _by_month(job.base / "history_files", _HISTORY_NAME)
        goal = max(dumps)
        if not (history or previous) and (newest := max(histories, default=0)) > goal:
            if dump:
                name = source_name(dump)
                raise LogppError(f"{name}: {goal} is older than the history {histories[newest]}")
            goal = newest
        job.protect(goal, previous, *dumps.values(), *histories.values())
        if job.history_path(goal).exists():
            job.finish(goal)
            if dump and not job.written:
                warn(f"{job.history_path(goal)} exists, so nothing was done; delete it to redo")
        elif previous:
            job.catch_up(History.load(previous), dumps, force)
        elif before := max((month for month in histories if month < goal), default=0):
            job.catch_up(_load(histories[before], before), dumps, force)
        else:
            warn(f"no history in {job.base / 'history_files'}; starting one at {min(dumps)}")
            job.catch_up(History(), dumps, force)
        if job.has_usual_paths:
            for month, path in _by_month(job.base / "redirects", _REDIRECTS_NAME).items():
                if month > max([goal, *histories]):
                    warn(f"{path} is from a month that was rolled back; delete it too")
    return job.written


class _Job:
    """Where one run's files go, and those that it has written."""

    def __init__(
        self,
        base: Path,
        history: output.Path | None,
        redirects: output.Path | None,
        warn: Callable[[str], None],
        wrote: Callable[[Path], None],
    ) -> None:
        self.base = base
        self.has_usual_paths = not (history or redirects)
        self.written: list[Path] = []
        self._history, self._redirects = history, redirects
        self._warn, self._wrote = warn, wrote

    def history_path(self, month: int) -> Path:
        return Path(self._history or self.base / "history_files" / f"{month}.ndj.gz")

    def redirects_path(self, month: int) -> Path:
        return Path(self._redirects or self.base / "redirects" / f"redirects_{month}.txt")

    def protect(self, month: int, *inputs: output.Path | None) -> None:
        """The redirects replace what is at their path, which must not be a history or a dump."""
        path = self.redirects_path(month)
        for other in (self.history_path(month), *inputs):
            if other and os.path.realpath(other) == os.path.realpath(path):
                raise UsageError(f"{path}: the redirects would overwrite a history or a dump")

    def remove_drafts(self) -> None:
        """Clear away what a killed run left. The lock shows that no run is writing them."""
        for directory in ("history_files", "redirects"):
            for path in (self.base / directory).glob(".*"):
                if output.is_draft(path.name):
                    output.remove(path)

    def finish(self, month: int) -> None:
        """Write the redirects of a history that exists, unless they do too."""
        is_done = self._has_redirects(month)
        if self._history or not is_done:  # A name that the user chose does not tell its month.
            history = _load(self.history_path(month), month)
            if not is_done:
                self._write_redirects(history, month)

    def catch_up(self, history: History, dumps: dict[int, output.Path], force: bool) -> None:
        start, goal = history.month or 0, max(dumps)
        # If no dump is new, History.add says why the last one will not do.
        for month in sorted(month for month in dumps if month > start) or [goal]:
            before = copy.copy(history)
            for warning in history.add(dumps[month], force=force).warnings:
                self._warn(warning)
            # Only now, so that a refused dump leaves the directory as it was.
            is_in_base = self.has_usual_paths and self.history_path(start).exists()
            if before.month == start and is_in_base and not self._has_redirects(start):
                self._write_redirects(before, start)
            del before  # Frees its scratch files.
            if month == goal or (self.has_usual_paths and not self.history_path(month).exists()):
                self._write_month(history, month)

    def _has_redirects(self, month: int) -> bool:
        path = self.redirects_path(month)
        if not self._redirects:
            return path.exists()
        # A name that the user chose may hold an earlier month's.
        made = self.history_path(month).stat().st_mtime_ns
        return _is_plain_file(path) and path.stat().st_mtime_ns >= made

    def _write_redirects(self, history: History, month: int) -> None:
        path = self.redirects_path(month)
        path.parent.mkdir(parents=True, exist_ok=True)
        output.write_file(path, redirect_lines(history.redirects()))
        self._note(path)

    def _write_month(self, history: History, month: int) -> None:
        """Draft both files, and then put the history in place before the redirects."""
        history_path, redirects_path = self.history_path(month), self.redirects_path(month)
        for path in (history_path, redirects_path):
            path.parent.mkdir(parents=True, exist_ok=True)
        with output.whole_file(redirects_path) as write_redirects:
            for block in redirect_lines(history.redirects()):
                write_redirects(block)
            with output.whole_file(history_path, overwrite=False) as write_history:
                for block in history.dump():
                    write_history(block)
                # After a crash, those of a rolled-back run must not pass for this history's.
                if _is_plain_file(redirects_path):
                    output.remove(redirects_path.resolve())
        if _is_plain_file(redirects_path):
            os.utime(redirects_path)  # They must not look older than their history.
        self._note(history_path)
        self._note(redirects_path)

    def _note(self, path: Path) -> None:
        self.written.append(path)
        if _is_plain_file(path):
            self._wrote(path)


def is_stream(path: output.Path) -> bool:
    """Say whether what is written there cannot be read back, as with stdout or a pipe."""
    name = os.fspath(path)
    if name == "-" or output.inherited_descriptor(name) is not None:
        return True
    return os.path.exists(name) and not (os.path.isfile(name) or os.path.isdir(name))


def _is_plain_file(path: Path) -> bool:
    return path.is_file() and not is_stream(path)


def _load(path: Path, month: int) -> History:
    history = History.load(path)
    if history.month != month:
        raise LogppError(
            f"{path}: this history ends at {history.month}, not {month}, "
            "and a history is never overwritten; move it away"
        )
    return history


def _archived(directory: Path) -> dict[int, output.Path]:
    if dumps := _by_month(directory, _DUMP_NAME):
        return {**dumps}
    cause = "no hathi_full_YYYYMMDD.txt.gz here" if directory.is_dir() else "no such directory"
    raise LogppError(f"{directory}: {cause}; name a DUMP, or its directory with --archive")


def _by_month(directory: Path, pattern: str) -> dict[int, Path]:
    """Return the files whose names match. Of several in a month, the last by name stands."""
    names: list[str] = []
    with suppress(FileNotFoundError):
        names = sorted(os.listdir(directory), key=str.lower)
    matches = (re.fullmatch(pattern, name, re.IGNORECASE) for name in names)
    return {int(match[1]): directory / match[0] for match in matches if match}


@contextmanager
def _locked(base: Path) -> Iterator[None]:
    with suppress(FileExistsError):
        base.mkdir(parents=True)
    descriptor = os.open(base, os.O_RDONLY | os.O_DIRECTORY)
    try:
        # NFS locks no directory. Even so, no run can replace another's history.
        with suppress(OSError):
            if not take_lock(descriptor):
                raise LogppError(f"{base}: another run is at work here; try again later")
        yield
    finally:
        os.close(descriptor)
