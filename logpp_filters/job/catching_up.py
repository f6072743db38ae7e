"""What a run does with a ledger that is older than its base, besides counting the logs again."""

import os
from collections.abc import Iterator, Sequence

from logpp_filters.job.revision import Revision
from logpp_filters.store import layout
from logpp_filters.store.counts import outputs
from logpp_filters.store.files import link_or_copy
from logpp_filters.store.identity.keys import days_of_lines
from logpp_filters.store.ledger import audit, journal
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.ledger.commits import Ledger
from logpp_filters.store.ledger.lag import OLDER, Lag, refuse_unless_caught_up
from logpp_filters.store.linesets import NO_LINES, span, stored
from logpp_filters.store.records import Log, blank_month, held, is_current, is_forgotten, total_days
from logpp_filters.store.settings import Settings


def forget_again(lag: Lag, book: Book) -> list[Log]:
    """Repeat each `forget` that the journal has and the ledger has not."""
    forgotten, logs = lag.forgotten, []
    for log in filter(is_current, book.every_log() if forgotten else ()):
        if forgotten.get(log["text"], is_forgotten(log)) != is_forgotten(log):
            log["forgotten"] = stored(span(0, log["lines"])) if forgotten[log["text"]] else NO_LINES
            logs.append(log)
    return logs


def disown_processed(lag: Lag, ledger: Ledger) -> list[str]:
    """Make the ledger ignore each processed file that was written anew since. Return the months."""
    names = []
    for name in sorted(lag.months & ledger.months.keys()):
        month, path, book = ledger.months[name], layout.processed(name), Book(ledger)
        pieces = audit.pieces_by_month(book.logs_on(book.every_day([name])))[name]
        if os.path.exists(path) and not audit.has_pieces(path, month, pieces):
            month["processed"] = {"number": -1, "size": 0}
            names.append(name)
    return names


def finish(
    lag: Lag, ledger: Ledger, revision: Revision, disowned: Sequence[str], settings: Settings
) -> Iterator[str]:
    """Let an applied revision be committed only if it has caught up. Yield what to tell."""
    refuse_unless_caught_up(lag, ledger, revision.book, settings.rebuild if settings.force else ())
    ledger.serial = lag.serial
    for name in lag.months & ledger.months.keys():
        # Its files are written again. Until then, its totals must not look like a lag.
        totals = layout.aggregated(name, "day-all")
        seen = {"day-all": outputs.output_of(totals)} if os.path.exists(totals) else {}
        ledger.months[name]["aggregated"] = seen
    for name in (name for name in disowned if name not in revision.plan.afresh):
        if not os.path.exists(path := f"processed/{name}.until-{lag.serial}.gz"):
            link_or_copy(layout.processed(name), path)
        yield f"{name}: its processed file is started anew, and the old one is kept as {path}"
    yield f"warning: {OLDER}; it has caught up from the logs"
    rebuilt = {name for entry in lag.entries for name in entry.get("rebuilt", ())}
    for name in sorted(rebuilt - set(revision.plan.afresh)):
        yield f"{name}: warning: the backup is from before its --rebuild; rebuild it again"


def adopt(lag: Lag, ledger: Ledger) -> str:
    """Keep the months that are ahead as they are, and close them. Return what to tell."""
    book, months = Book(ledger), sorted(lag.months & layout.months_on_disk())
    for log in book.logs_on(book.every_day(months)):
        before = held(log)
        log["pieces"] = [piece for piece in log["pieces"] if piece["month"] not in months]
        lines = days_of_lines(log, before & ~held(log))
        book.head["left_out"] = total_days([book.head["left_out"], lines])
    ledger.months.update((name, blank_month(adopted=True)) for name in months)
    ledger.serial = lag.serial
    ledger.commit(book.save(ledger) or (), journal.blank_entry())
    kept = ", ".join(months) or "none"
    return f"warning: {OLDER}; these months keep their counts, and take no more lines: {kept}"
