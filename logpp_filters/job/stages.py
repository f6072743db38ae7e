"""The stages that change a base, each run with it locked and as the working directory."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager, suppress

from logpp_filters.job import derived, opening, staging
from logpp_filters.job.aggregates import Merges, aggregate, merge_during
from logpp_filters.job.intake import process
from logpp_filters.job.settings import Settings
from logpp_filters.job.supervision import locked
from logpp_filters.job.workers import Workers
from logpp_filters.store import layout
from logpp_filters.store.files import read_record
from logpp_filters.store.ledger import Ledger
from logpp_filters.streams.errors import LogppError, describe, warn


def run_stage(stage: str, settings: Settings) -> bool:
    """Return whether all went well. A log or a month that fails does not hold the others back."""
    with _session(settings) as workers:
        if stage in ("analyze", "distribute"):
            if os.path.exists(layout.LEDGER):  # These two need no more than aggregated/.
                opening.open_ledger(settings, workers)
            if stage == "analyze":
                derived.analyze(settings, workers)
            else:
                derived.distribute(workers)
                _publish(settings)
            return True
        ledger = opening.open_ledger(settings, workers)
        if stage == "aggregate":
            return aggregate(ledger, settings, workers)
        if stage == "process":
            (intake := process(ledger, settings, workers)).commit()
            layout.discard(layout.SCRATCH, quietly=True)
            return intake.is_sound
        try:
            intake = process(ledger, settings, workers)
            ready = merge_during(intake.commit, intake.size, ledger, settings, workers)
        except (LogppError, OSError) as error:
            warn(describe(error))
            staging.clear_unfinished()
            _finish(opening.recovered(), settings, workers)
            return False
        return _finish(ledger, settings, workers, ready) and intake.is_sound


def run_forget(names: Sequence[str], undo: bool, caller: str, settings: Settings) -> bool:
    from logpp_filters.job.forgetting import forget

    with _session(settings) as workers:
        forget(opening.open_ledger(settings, workers), names, undo, caller, settings, workers)
        return _finish(opening.recovered(), settings, workers)


def _finish(
    ledger: Ledger, settings: Settings, workers: Workers, ready: Merges | None = None
) -> bool:
    sound = aggregate(ledger, settings, workers, ready)
    workers.close()
    derived.analyze(settings, workers, if_changed=True)
    derived.distribute(workers, if_changed=True)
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
                if "book" in read_record(layout.LEDGER):
                    opening.recovered()
            raise
