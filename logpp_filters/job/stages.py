"""The stages that change a base, each run with it locked and as the working directory.

A run goes one way: open, read, decide, fetch, commit, merge, and then the derived tables.
"""

import os
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager, suppress
from tempfile import TemporaryDirectory

from logpp_filters.job import derived
from logpp_filters.job.workers import Workers, locked
from logpp_filters.parsing.clients.own_lists import read_own_lists
from logpp_filters.store import layout
from logpp_filters.store.aggregating import merge
from logpp_filters.store.committing import commit, fetch
from logpp_filters.store.decision import decide, describe
from logpp_filters.store.settings import Orders, Settings
from logpp_filters.store.staging import clear_staging, clear_unfinished, read_changed
from logpp_filters.store.state import (
    State,
    keep_suffix_list,
    open_base,
    open_unchanged,
    recover,
    refuse_if_behind,
)
from logpp_filters.streams import errors
from logpp_filters.streams.errors import LogppError, warn


def run_stage(stage: str, settings: Settings, orders: Orders) -> bool:
    """Return whether all went well. A log or a month that fails does not hold the others back."""
    reads_logs = stage in ("process", "run", "forget")
    if reads_logs:
        settings = _with_own_lists(settings)
    with _session(settings) as workers:
        if stage in ("analyze", "distribute"):
            if os.path.exists(layout.LEDGER):  # These two need no more than aggregated/.
                refuse_if_behind(open_base(settings, orders, workers))
            _derive(settings, workers, [stage])
            return True
        if reads_logs:
            settings = settings._replace(suffix_list=keep_suffix_list(settings.suffix_list))
        state, is_sound = open_base(settings, orders, workers), True
        if stage in ("aggregate", "forget"):
            refuse_if_behind(state)
        try:
            if reads_logs:
                state, is_sound = _process(state, orders, workers)
        except (LogppError, OSError) as error:
            if (
                stage != "run" or state.lag
            ):  # A merge would write over what the ledger does not know.
                raise
            warn(errors.describe(error))
            clear_unfinished()
            state, is_sound = open_base(settings, orders, workers), False
        if stage != "process":
            is_sound &= merge(state, orders, workers)
        if stage in ("run", "forget"):
            _derive(settings, workers, ["analyze", "distribute"], if_changed=True)
        return is_sound


def dry_run(settings: Settings, orders: Orders) -> tuple[bool, list[str]]:
    """Return whether `process` would go well, and what it would do. The logs are read in TMPDIR."""
    settings = _with_own_lists(settings)._replace(suffix_list=_suffix_list(settings))
    with locked(to_read=True) as locks, TemporaryDirectory() as staging:
        state = open_unchanged(settings, orders)
        readings = read_changed(state, orders, Workers(settings.jobs, locks), staging)
        decision = decide(state, readings, orders)
        return decision.is_sound, [*readings.notes, *describe(decision)]


def _process(state: State, orders: Orders, workers: Workers) -> tuple[State, bool]:
    readings = read_changed(state, orders, workers)
    _tell(readings.notes)
    decision = decide(state, readings, orders)
    _tell(decision.held_back.values())
    changes = fetch(state, decision, workers)
    state, notes = commit(state, decision, changes)
    _tell(notes)
    clear_staging(readings, but=decision.held_back)  # So damage is found only once.
    return state, decision.is_sound


def _derive(
    settings: Settings, workers: Workers, stages: list[str], if_changed: bool = False
) -> None:
    workers.close()  # These stages run on this machine.
    settings = settings._replace(suffix_list=_suffix_list(settings))
    if "analyze" in stages:
        derived.analyze(settings, workers, if_changed)
    if "distribute" in stages:
        derived.distribute(settings, workers, if_changed)
        if settings.publish:
            from logpp_filters.job.publishing import publish

            publish(settings.publish)


def _tell(messages: Iterable[str]) -> None:
    for message in messages:
        warn(message)


def _with_own_lists(settings: Settings) -> Settings:
    paths = [os.path.abspath(os.path.expanduser(path)) for path in settings.robots]
    return settings._replace(own_lists=read_own_lists(paths))


def _suffix_list(settings: Settings) -> str | None:
    """Return the given list, or else the one that the base has kept, if it has one."""
    kept = layout.SUFFIX_LIST if os.path.exists(layout.SUFFIX_LIST) else None
    return settings.suffix_list or kept


@contextmanager
def _session(settings: Settings) -> Iterator[Workers]:
    with locked() as locks, closing(Workers(settings.jobs, locks, settings.spark)) as workers:
        try:
            yield workers
        except BaseException:
            with suppress(OSError, LogppError):  # Free the space, and put back what was aside.
                clear_unfinished()
                recover()
            raise
