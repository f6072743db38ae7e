"""The stages that change a base, each run with it locked and as the working directory."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress

from logpp_filters.job import catching_up, derived, opening, staging
from logpp_filters.job.aggregates import Merges, aggregate, merge_during
from logpp_filters.job.intake import process
from logpp_filters.job.supervision import locked
from logpp_filters.job.workers import Workers
from logpp_filters.parsing.clients.own_lists import read_own_lists
from logpp_filters.store import layout
from logpp_filters.store.files import FORMAT, read_record
from logpp_filters.store.ledger.commits import Ledger
from logpp_filters.store.ledger.lag import OLDER, Lag, find_lag
from logpp_filters.store.settings import Settings
from logpp_filters.streams.errors import LogppError, describe, warn


def run_stage(stage: str, settings: Settings) -> bool:
    """Return whether all went well. A log or a month that fails does not hold the others back."""
    if stage in ("process", "run"):
        settings = _with_own_lists(settings)
    with _session(settings) as workers:
        if stage in ("analyze", "distribute"):
            if os.path.exists(layout.LEDGER):  # These two need no more than aggregated/.
                _up_to_date(settings, workers)
            if stage == "analyze":
                derived.analyze(settings, workers)
            else:
                derived.distribute(settings, workers)
                _publish(settings)
            return True
        if stage == "aggregate":
            return aggregate(_up_to_date(settings, workers), settings, workers)
        ledger, lag = _opened(settings, workers)
        if stage == "process":
            (intake := process(ledger, settings, workers, lag)).commit()
            layout.discard(layout.SCRATCH, quietly=True)
            return intake.is_sound
        try:
            intake = process(ledger, settings, workers, lag)
            ready = merge_during(intake.commit, intake.size, ledger, settings, workers)
        except (LogppError, OSError) as error:
            if lag:  # The other stages would write over what the ledger does not know.
                raise
            warn(describe(error))
            staging.clear_unfinished()
            _finish(opening.recovered(), settings, workers)
            return False
        return _finish(ledger, settings, workers, ready) and intake.is_sound


def run_forget(names: Sequence[str], undo: bool, caller: str, settings: Settings) -> bool:
    from logpp_filters.job.forgetting import forget

    settings = _with_own_lists(settings)
    with _session(settings) as workers:
        forget(_up_to_date(settings, workers), names, undo, caller, settings, workers)
        return _finish(opening.recovered(), settings, workers)


def _with_own_lists(settings: Settings) -> Settings:
    paths = [os.path.abspath(os.path.expanduser(path)) for path in settings.robots]
    return settings._replace(own_lists=read_own_lists(paths))


def _opened(settings: Settings, workers: Workers) -> tuple[Ledger, Lag | None]:
    lag = find_lag(ledger := opening.open_ledger(settings, workers))
    if lag and settings.adopt:
        warn(catching_up.adopt(lag, ledger))
        return ledger, None
    return ledger, lag


def _up_to_date(settings: Settings, workers: Workers) -> Ledger:
    ledger, lag = _opened(settings, workers)
    if lag:
        raise LogppError(f"nothing is changed, as {OLDER}; logpp run BASE catches up")
    return ledger


def _finish(
    ledger: Ledger, settings: Settings, workers: Workers, ready: Merges | None = None
) -> bool:
    sound = aggregate(ledger, settings, workers, ready)
    workers.close()
    derived.analyze(settings, workers, if_changed=True)
    derived.distribute(settings, workers, if_changed=True)
    _publish(settings)
    return sound


def _publish(settings: Settings) -> None:
    if settings.publish:
        from logpp_filters.job.publishing import publish

        publish(settings.publish)


@contextmanager
def _session(settings: Settings) -> Iterator[Workers]:
    with locked() as locks, closing(Workers(settings.jobs, locks, settings.spark)) as workers:
        try:
            yield workers
        except BaseException:
            with suppress(OSError, LogppError):  # Free the space, and put back what was aside.
                staging.clear_unfinished()
                if read_record(layout.LEDGER).get("format") == FORMAT:
                    opening.recovered()
            raise
