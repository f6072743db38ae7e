"""The monthly job: bringing a base directory's history and redirects up to its newest dump."""

import copy
import os
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from logpp_filters.hathi import folders
from logpp_filters.hathi.corrections import SeenDumps
from logpp_filters.hathi.history import History
from logpp_filters.hathi.months import dump_month, following
from logpp_filters.hathi.redirects import redirect_lines
from logpp_filters.streams import drafts, errors, output
from logpp_filters.streams.errors import LogppError, UsageError
from logpp_filters.streams.lines import read_blocks, read_lines
from logpp_filters.streams.locks import take_lock
from logpp_filters.streams.sources import source_name


def update_base(
    base: drafts.Path,
    dump: drafts.Path | None = None,
    *,
    archive: drafts.Path | None = None,
    previous: drafts.Path | None = None,
    history: drafts.Path | None = None,
    redirects: drafts.Path | None = None,
    redirects_dir: drafts.Path | None = None,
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
    if redirects and redirects_dir:
        raise UsageError("give either --redirects or --redirects-dir")
    archive = Path(archive or Path(base, "archive"))
    in_archive = {} if dump else folders.archived(archive)
    dumps: Mapping[int, drafts.Path] = {dump_month(dump): dump} if dump else in_archive
    job = _Job(Path(base), history, redirects, redirects_dir, warn, wrote)
    with _locked(job.base):
        job.remove_drafts()
        histories = folders.by_month(job.base / "history_files", folders.HISTORY_NAME)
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
            given = History.load(previous)
            if not force and job.has_usual_paths:
                job.refuse_a_gap(given.month or 0, dumps)
            job.catch_up(given, dumps, force)
        elif before := max((month for month in histories if month < goal), default=0):
            if not force:
                job.refuse_a_gap(before, dumps)
            job.catch_up(_load(histories[before], before), dumps, force)
        else:
            if not force:
                job.refuse_a_new_start(min(dumps))
            warn(f"no history in {job.base / 'history_files'}; starting one at {min(dumps)}")
            job.catch_up(History(), dumps, force)
        for path in folders.misnamed(archive, goal) if in_archive else ():
            warn(f"{path} is skipped; a dump is named hathi_full_YYYYMMDD.txt, compressed or not")
        if job.has_usual_paths:
            job.review(max([goal, *histories]), in_archive, histories)
    return job.written


class _Job:
    """The paths that one run writes to, and the files that it has written."""

    def __init__(
        self,
        base: Path,
        history: drafts.Path | None,
        redirects: drafts.Path | None,
        redirects_dir: drafts.Path | None,
        warn: Callable[[str], None],
        wrote: Callable[[Path], None],
    ) -> None:
        self.base = base
        self.has_usual_paths = not (history or redirects)
        self.written: list[Path] = []
        self._history, self._redirects = history, redirects
        self._redirects_dir = Path(redirects_dir or base / "redirects")
        self._warn, self._wrote = warn, wrote

    def history_path(self, month: int) -> Path:
        return Path(self._history or self.base / "history_files" / f"{month}.ndj.gz")

    def redirects_path(self, month: int) -> Path:
        return Path(self._redirects or self._redirects_dir / f"redirects_{month}.txt")

    def protect(self, month: int, *inputs: drafts.Path | None) -> None:
        """Refuse a path for the redirects that would overwrite a history or a dump."""
        path = self.redirects_path(month)
        for other in (self.history_path(month), *inputs):
            if other and os.path.realpath(other) == os.path.realpath(path):
                raise UsageError(f"{path}: the redirects would overwrite a history or a dump")

    def remove_drafts(self) -> None:
        """Clear away what a killed run left. The lock shows that no run is writing them."""
        for path in (
            *self.base.glob("..dumps.json.*"),
            *(self.base / "history_files").glob(".*"),
            *self._redirects_dir.glob(".redirects_*"),
        ):
            if drafts.is_draft(path.name):
                drafts.remove(path)

    def refuse_a_new_start(self, first: int) -> None:
        """Refuse to start a new history if existing redirects show that there was an older one."""
        oldest = min(self._all_redirects().items(), default=None)
        if self._redirects and _is_plain_file(chosen := Path(self._redirects)):
            oldest = (first, chosen) if _has_lines(chosen) else oldest
        if oldest and (oldest[0] != first or _has_lines(oldest[1])):
            raise LogppError(
                f"{oldest[1]} exists, but {self.base / 'history_files'} has no history, and a new "
                "history would lose those redirects; restore the history or name it with "
                "--previous, or use --force to start again without them"
            )

    def refuse_a_gap(self, before: int, dumps: Mapping[int, drafts.Path]) -> None:
        for month, path in self._all_redirects().items():
            if before < month < max(dumps) and month not in dumps:
                raise LogppError(
                    f"{path} exists, but this run has neither a history nor a dump of {month}, "
                    "so redirects could be lost; restore that history or dump, or use --force"
                )

    def review(self, newest: int, dumps: Mapping[int, Path], histories: Mapping[int, Path]) -> None:
        """Warn of leftover redirects and of changed dumps, and restore missing .gz copies."""
        for month, path in self._all_redirects().items():
            if month > newest:
                for stale in filter(Path.exists, _both(self.redirects_path(month))):
                    self._warn(f"{stale} is from a month whose history was deleted; delete it too")
            elif path == self.redirects_path(month):
                self._compress(month)
        for warning in SeenDumps(self.base).corrected(dumps, histories):
            self._warn(warning)

    def _all_redirects(self) -> dict[int, Path]:
        return folders.by_month(self._redirects_dir, folders.REDIRECTS_NAME)

    def finish(self, month: int) -> None:
        """Write a month's redirects from its history, if they are missing or out of date."""
        is_done = self._has_redirects(month)
        if self._history or not is_done:  # A name that the user chose does not tell its month.
            history = _load(self.history_path(month), month)
            if not is_done:
                self._write_redirects(history, month)
        if is_done and not self._redirects:
            self._refresh(month)
            self._compress(month)

    def _refresh(self, month: int) -> None:
        """Rewrite redirects that are older than their history, as after a redo to another path."""
        path, made = self.redirects_path(month), self.history_path(month)
        if path.stat().st_mtime_ns < made.stat().st_mtime_ns:
            history = _load(made, month)
            if _pairs(path) != set(history.redirects()):
                self._write_redirects(history, month)
            with suppress(OSError):
                os.utime(path)

    def catch_up(self, history: History, dumps: Mapping[int, drafts.Path], force: bool) -> None:
        start, goal = history.month or 0, max(dumps)
        # If no dump is newer than the history, add the last one anyway, to get its error.
        for month in sorted(month for month in dumps if month > start) or [goal]:
            before = copy.copy(history)
            for warning in history.add(dumps[month], force=force).warnings:
                self._warn(warning)
            if before.month and month > following(before.month):
                self._report_skipped_months(before.month, month, history, force)
            # Only now, so that a refused dump leaves the directory as it was.
            is_in_base = self.has_usual_paths and self.history_path(start).exists()
            if before.month == start and is_in_base and not self._has_redirects(start):
                self._write_redirects(before, start)
            del before  # Frees its scratch files.
            if month == goal or (self.has_usual_paths and not self.history_path(month).exists()):
                if self.has_usual_paths:
                    SeenDumps(self.base).note(month, dumps[month])
                self._write_month(history, month)

    def _report_skipped_months(
        self, before: int, month: int, history: History, force: bool
    ) -> None:
        gap = f"this run has no dump between {before} and {month}"
        old = None if self._redirects or force else self._all_redirects().get(month)
        if old and dict(_pairs(old)).keys() - dict(history.redirects()).keys():
            raise LogppError(
                f"{gap}, and {old} would lose redirects; restore the dumps, or use --force"
            )
        self._warn(f"{gap}, so records that existed only in between get no redirect")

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
        self._compress(month)
        self._note(path)

    def _compress(self, month: int) -> None:
        """Write the copy redirects_YYYYMM.txt.gz, the only name that HathiTrust's indexer opens."""
        if not self._redirects:
            plain, compressed = _both(self.redirects_path(month))
            text = plain.read_bytes()
            with suppress(LogppError, FileNotFoundError):
                if b"".join(read_blocks(compressed, verbatim=True)) == text:
                    return
            output.write_file(compressed, [text])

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
                # Remove old redirects first, or after a crash they would look up to date.
                if _is_plain_file(redirects_path):
                    drafts.remove(redirects_path.resolve())
                if not self._redirects:
                    drafts.remove(_both(redirects_path)[1])
        if _is_plain_file(redirects_path):
            os.utime(redirects_path)  # They must not look older than their history.
        self._compress(month)
        self._note(history_path)
        self._note(redirects_path)

    def _note(self, path: Path) -> None:
        self.written.append(path)
        if _is_plain_file(path):
            self._wrote(path)


def is_stream(path: drafts.Path) -> bool:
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


def _both(plain: Path) -> tuple[Path, Path]:
    return plain, plain.with_name(f"{plain.name}.gz")


def _pairs(path: Path) -> set[tuple[int, int]]:
    rows = (line.split() for _, line in read_lines(path))
    return {(int(r[0]), int(r[1])) for r in rows if len(r) == 2 and b"".join(r).isdigit()}


def _has_lines(path: Path) -> bool:
    return any(block.strip() for block in read_blocks(path))


@contextmanager
def _locked(base: Path) -> Iterator[None]:
    with suppress(FileExistsError):
        base.mkdir(parents=True)
    descriptor = os.open(base, os.O_RDONLY | os.O_DIRECTORY)
    try:
        # NFS cannot lock a directory. Even without the lock, no history is overwritten.
        with suppress(OSError):
            if not take_lock(descriptor):
                raise LogppError(f"{base}: another run is at work here; try again later")
        yield
    finally:
        os.close(descriptor)
