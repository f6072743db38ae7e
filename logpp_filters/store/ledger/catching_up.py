"""What a run does with a ledger that is older than its base, besides counting the logs again."""

import os
from collections.abc import Collection, Sequence

from logpp_filters.store import layout, month_files
from logpp_filters.store.identity.keys import days_of_lines
from logpp_filters.store.ledger.audit import has_pieces
from logpp_filters.store.ledger.book import Book, open_book
from logpp_filters.store.ledger.commits import Commit, Evidence, Ledger, blank_entry
from logpp_filters.store.ledger.lag import OLDER, Lag, times_held
from logpp_filters.store.records import (
    ADOPTED,
    Processed,
    first_of,
    held,
    pieces_by_month,
    total_days,
)
from logpp_filters.streams.errors import LogppError, plural


def disown_processed(lag: Lag, ledger: Ledger) -> tuple[Ledger, list[str]]:
    """Make the ledger ignore each processed file that was written anew since. Name those months."""
    book, disowned = open_book(ledger), {}
    for name in sorted(lag.months & ledger.months.keys()):
        month, path = ledger.months[name], layout.processed(name)
        pieces = pieces_by_month(book.logs_on(book.every_day([name])))[name]
        if os.path.exists(path) and not has_pieces(path, month, pieces):
            disowned[name] = month._replace(processed=Processed(number=-1, size=0))
    return ledger._replace(months={**ledger.months, **disowned}), list(disowned)


def caught_up(
    lag: Lag,
    ledger: Ledger,
    book: Book,
    disowned: Sequence[str],
    afresh: Collection[str],
    waived: Collection[str],
) -> tuple[Ledger, list[str]]:
    """Fail unless the new months and logs have caught up. Return the ledger, and what to tell."""
    _refuse_unless_caught_up(lag, ledger, book, waived)
    months, notes = dict(ledger.months), []
    for name in lag.months & months.keys():
        # Its files are written again. Until then, its totals must not look like a lag.
        totals = layout.aggregated(name, "day-all")
        seen = {"day-all": month_files.output_of(totals)} if os.path.exists(totals) else {}
        months[name] = months[name]._replace(aggregated=seen)
    for name in disowned:
        if name not in afresh:
            month_files.keep_copy(name, path := f"processed/{name}.until-{lag.serial}.gz")
            notes.append(
                f"{name}: its processed file is started anew, and the old one is kept as {path}"
            )
    notes.append(f"warning: {OLDER}; it has caught up from the logs")
    rebuilt = {name for entry in lag.entries for name in entry.get("rebuilt", ())}
    for name in sorted(rebuilt.difference(afresh)):
        notes.append(f"{name}: warning: the backup is from before its --rebuild; rebuild it again")
    return ledger._replace(months=months, serial=lag.serial), notes


def adopt(lag: Lag, ledger: Ledger) -> tuple[Ledger, str]:
    """Keep the months that are ahead as they are, and close them. Also return what to tell."""
    book, names = open_book(ledger), sorted(lag.months & layout.months_on_disk())
    logs, left_out = [], [book.head.left_out]
    for log in book.logs_on(book.every_day(names)):
        logs.append(log._replace(pieces=tuple(p for p in log.pieces if p.month not in names)))
        left_out.append(days_of_lines(log, held(log) & ~held(logs[-1])))
    writer = Commit(ledger)
    file, moves = book.with_logs(logs).with_head(left_out=total_days(left_out)).save(writer)
    months = {**ledger.months, **dict.fromkeys(names, ADOPTED)}
    ledger = writer.make(
        ledger._replace(months=months, book=file, serial=lag.serial), moves, blank_entry()
    )
    kept = ", ".join(names) or "none"
    return (
        ledger,
        f"warning: {OLDER}; these months keep their counts, and take no more lines: {kept}",
    )


def _refuse_unless_caught_up(lag: Lag, ledger: Ledger, book: Book, waived: Collection[str]) -> None:
    """Fail unless this run has redone all that the ledger missed. `waived` months are exempt."""
    causes, months = [], set[str]()
    for cause, logs in zip(
        ("it does not count", "it still counts lines that were withdrawn from"),
        _not_redone(lag, book, open_book(ledger)),
        strict=True,
    ):
        if logs := [log for log in logs if not set(log["months"]) <= set(waived)]:
            causes.append(f"{cause} {first_of(list({log['name'] for log in logs}))}")
            months.update(month for log in logs for month in log["months"])
    for name, days in lag.ahead.items():
        known = ledger.months[name].days if name in ledger.months else {}
        if name not in waived and any(events > known.get(day, 0) for day, events in days.items()):
            months.add(name)
            had, has = sum(days.values()), sum(known.values())
            causes.append(f"{name} has {plural(had, 'event')}, but the logs give {has:,}")
    if causes:
        raise LogppError(
            f"nothing is changed, as {OLDER}: {'; '.join(causes)}; put the logs back as they were, "
            "or restore a newer ledger/; if you cannot, --adopt keeps these months as they are and "
            f"adds no more lines to them, or --force --rebuild {' --rebuild '.join(sorted(months))}"
            " counts them again from the logs that are there"
        )


def _not_redone(lag: Lag, book: Book, restored: Book) -> tuple[list[Evidence], list[Evidence]]:
    """Return the logs that this run has yet to count, and those that it has yet to withdraw.

    Single lines are compared, not whole logs, as a file may have grown or been joined since.
    """
    forgotten = {text: is_so for entry in lag.entries for text, is_so in entry["forgotten"].items()}
    done = lag.superseded | {text for text, is_so in forgotten.items() if is_so}
    counted = [log for entry in lag.entries for log in entry["counted"] if log["text"] not in done]
    withdrawn = [log for entry in lag.entries for log in entry["withdrawn"]]
    every = (log for entry in lag.entries for log in (*entry["withdrawn"], *entry["counted"]))
    then = {key: times for log in every for key, times in log["lines"]}  # The latest entry wins.
    now = times_held(book, then)
    # A migrated log gets another hash when it is read again, so both books are asked.
    texts = {log.text for own in (book, restored) for log in own.every_log()}

    def is_lacking(log: Evidence) -> bool:
        keys = [key for key, _ in log["lines"]]
        return any(then[key] and not now[key] for key in keys) if keys else log["text"] not in texts

    return (
        list(filter(is_lacking, counted)),
        [log for log in withdrawn if any(now[key] > then[key] for key, _ in log["lines"])],
    )
