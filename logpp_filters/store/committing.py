"""Carrying out a decision: fetching its events, and then committing the new book and months."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from logpp_filters.store import layout, month_files, schema
from logpp_filters.store.decision import Decision
from logpp_filters.store.events.pieces import frames_of_rest, part_of, path_of, runs_of
from logpp_filters.store.events.reading import EDITION
from logpp_filters.store.files import Damaged, Move, link_or_copy, read_whole
from logpp_filters.store.identity.keys import days_of_lines
from logpp_filters.store.identity.matching import Choice
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.ledger.commits import Commit, Entry, Ledger
from logpp_filters.store.ledger.lag import evidence
from logpp_filters.store.linesets import Lines, loaded, stored
from logpp_filters.store.month_files import Members
from logpp_filters.store.records import (
    Days,
    Log,
    Month,
    Piece,
    Processed,
    is_forgotten,
    name_of,
    total_days,
    wanted,
)
from logpp_filters.store.staging import read_again
from logpp_filters.store.state import State, state_of
from logpp_filters.streams.drafts import close_to_others, draft_path, remove
from logpp_filters.streams.errors import plural
from logpp_filters.streams.tasks import Runner, Task, succeeded


class Change(NamedTuple):
    """One change of a month. An addition has only `added`, and a stand-in only `removed`."""

    month: str
    log: int  # The number of the log whose pieces change.
    added: Piece | None = None
    removed: Piece | None = None  # Its runs are counted with a minus sign.
    old: Piece | None = None  # The stored piece that loses lines.
    rest: Piece | None = None  # What is left of that piece, if anything.


def fetch(state: State, decision: Decision, runner: Runner) -> list[Change]:
    """Get the events that the plan adds and takes off: from staging, processed/, or a log."""
    readings = {
        edition: read_again(state, files, runner, edition)
        for edition, files in decision.to_read.items()
    }
    readings[EDITION] = {**decision.readings, **readings[EDITION]}
    plan, budget = decision.plan, state.settings.budget()
    changes: list[Change | Task[Change]] = []

    def later(
        call: Callable[..., Change], log: Log, piece: Piece, lines: Lines, *more: object
    ) -> None:
        task = partial(call, log.number, piece, lines, *more, budget)
        changes.append(Task(task, piece.size, layout.SCRATCH))

    # In the order of names, so that the processed file does not depend on what came first.
    for log, lines in sorted(plan.additions, key=lambda choice: name_of(choice.log)):
        for piece, own in _split(lines, readings[EDITION][log.number].pieces):
            if own == loaded(piece.lines):
                changes.append(Change(piece.month, log.number, added=piece))
            else:
                later(_addition, log, piece, own)
    for (log, lines), mark, edition in plan.stand_ins:
        for piece, own in _split(lines, readings[edition][log.number].pieces):
            later(_stand_in, log, piece, own, mark)
    for log, lines in plan.removals:
        for piece, own in _split(lines, log.pieces):
            if piece.event or state.is_in_processed(piece):
                later(_removal, log, piece, own)
            else:
                later(_removal_of_lines, log, piece, own, days_of_lines(log, own))
    done = iter(succeeded(runner.run("process", [own for own in changes if isinstance(own, Task)])))
    fetched = [next(done) if isinstance(change, Task) else change for change in changes]
    return _with_small_pieces_counted(fetched, budget, runner)


def _with_small_pieces_counted(changes: list[Change], budget: int, runner: Runner) -> list[Change]:
    """A small piece comes with no runs. The first of each month gets the runs of them all."""
    small: defaultdict[str, dict[int, Piece]] = defaultdict(dict)
    for place, change in enumerate(changes):
        if change.added and not change.added.runs:
            small[change.month][place] = change.added
    tasks = [
        Task(partial(runs_of, list(pieces.values()), budget), len(pieces), layout.SCRATCH)
        for pieces in small.values()
    ]
    for pieces, runs in zip(small.values(), succeeded(runner.run("process", tasks)), strict=True):
        first = min(pieces)
        changes[first] = changes[first]._replace(added=pieces[first]._replace(runs=runs))
    return changes


def commit(state: State, decision: Decision, changes: Sequence[Change]) -> tuple[State, list[str]]:
    """Return the base after the commit, and all that there is to tell of it."""
    by_month: defaultdict[str, list[Change]] = defaultdict(list)
    by_month.update((name, []) for name in (*decision.plan.afresh, *state.behind))
    for change in changes:
        by_month[change.month].append(change)
    book, writer, notes = decision.book, Commit(state.ledger), list(decision.notes)
    months = {
        name: month for name, month in state.ledger.months.items() if name not in state.released
    }
    parts = {}
    for name in sorted(by_month):
        is_afresh = name in decision.plan.afresh
        month = _with_counts(months.get(name), by_month[name], is_afresh, writer)
        book, month, parts[name] = _with_pieces(book, name, month, by_month[name], is_afresh, state)
        months[name] = month
        if not month.days:
            del months[name]
        if month.events < (before := state.events(name)):
            notes.append(f"{name}: its events fall from {before:,} to {month.events:,}")
    ledger = state.ledger._replace(months=months)
    if state.lag:
        from logpp_filters.store.ledger.catching_up import caught_up

        ledger, more = caught_up(
            state.lag, ledger, book, state.disowned, decision.plan.afresh, decision.waived
        )
        notes += more
    for name in sorted(decision.spilled):
        notes.append(_keep_spill_over(name, state))

    notes += decision.problems

    entry = _journal_entry(state, decision, ledger, book, sorted(by_month))
    file, moves = book.save(writer)
    if file == ledger.book and not (entry or state.released):
        return state, notes
    for name in sorted(by_month):
        moves += month_files.draft_processed(name, parts[name])
        if name not in months:
            moves += [
                (None, layout.aggregated(name, kind))
                for kind in schema.kinds_of(schema.every_letter())
            ]
    moves += _draft_rejected(decision)
    return state_of(state.settings, writer.make(ledger._replace(book=file), moves, entry)), notes


def _split(lines: Lines, pieces: Sequence[Piece]) -> Iterator[tuple[Piece, Lines]]:
    for piece in pieces:
        if own := lines & loaded(piece.lines):
            yield piece, own


def _addition(log: int, piece: Piece, lines: Lines, budget: int, directory: str) -> Change:
    return Change(piece.month, log, added=part_of(piece, lines, budget, f"{directory}/added"))


def _stand_in(
    log: int, piece: Piece, lines: Lines, mark: int, budget: int, directory: str
) -> Change:
    removed = part_of(piece, lines, budget, f"{directory}/removed", writes=False, mark=mark)
    return Change(piece.month, log, removed=removed)


def _removal(log: int, piece: Piece, lines: Lines, budget: int, directory: str) -> Change:
    removed, rest = part_of(piece, lines, budget, f"{directory}/removed", writes=False), None
    if others := loaded(piece.lines) & ~lines:
        rest = part_of(piece, others, budget, f"{directory}/rest", counts=False)
    if total_days([removed.days, rest.days if rest else {}]) != piece.days:
        raise Damaged(layout.processed(piece.month))
    return Change(piece.month, log, removed=removed, old=piece, rest=rest)


def _removal_of_lines(
    log: int, piece: Piece, lines: Lines, days: Days, _budget: int, directory: str
) -> Change:
    """The piece's events are not stored, so a stand-in takes them off."""
    if not (others := loaded(piece.lines) & ~lines):
        return Change(piece.month, log, old=piece)
    rest = piece._replace(
        lines=stored(others),
        days=dict(Counter(piece.days) - Counter(days)),
        frames=frames_of_rest(piece, others, f"{directory}/frames"),
    )
    return Change(piece.month, log, old=piece, rest=rest)


def _with_counts(
    before: Month | None, changes: Sequence[Change], is_afresh: bool, writer: Commit
) -> Month:
    """Give the month the runs of its added events, and of its removed events with sign -1."""
    empty = Month(tables=schema.every_letter())
    month = before or empty
    if before and is_afresh:  # It answers from the old counts until the new ones are merged.
        month = empty._replace(counts=before.counts, aggregated=before.aggregated, afresh=True)
    runs, days = list(month.runs), Counter(month.days)
    for change in changes:
        for sign, piece in ((1, change.added), (-1, change.removed)):
            if piece:
                runs += [writer.keep_run({**run, "sign": sign}) for run in piece.runs]
                days.update({day: sign * events for day, events in piece.days.items()})
    return month._replace(runs=runs, days=total_days([+days]))


def _with_pieces(
    book: Book, name: str, month: Month, changes: Sequence[Change], is_afresh: bool, state: State
) -> tuple[Book, Month, list[Members]]:
    """Bring the month's pieces up to date. Also return the parts of its new processed file."""
    added = [(change.log, change.added) for change in changes if change.added]
    logs = {
        log.number: log for log in book.logs_on(day for _, piece in added for day in piece.days)
    }
    number, parts, moving = book.generation, [], []
    if added and len(added) == len(changes) and not is_afresh:
        # The month only gains events, so its older pieces need not be looked at.
        if month_files.processed_size(name) and month.processed["size"]:
            number = month.processed["number"]
            parts.append(Members(layout.processed(name), 0, month.processed["size"]))
        touched = {log: logs[log] for log, _ in added}
    else:
        logs |= {log.number: log for log in book.logs_on(book.every_day([name]))}
        staying = [] if is_afresh else _staying(name, logs, changes)
        moving = [(log, piece) for log, piece in staying if state.is_in_processed(piece)]
        touched = {
            n: log._replace(pieces=tuple(p for p in log.pieces if p.month != name))
            for n, log in logs.items()
        }
        for log, piece in staying:
            if not state.is_in_processed(piece):
                touched[log] = touched[log]._replace(pieces=(*touched[log].pieces, piece))
        month = month._replace(
            outcomes=all(piece.outcomes for _, piece in staying),
            clients=all(piece.client_lists for _, piece in staying),
            dataset_events=_dataset_events(staying),
        )
    size = sum(part.size for part in parts)
    for log, piece in [*moving, *added]:
        content = read_whole(piece.staged) if piece.staged and "inline" in piece.staged else None
        parts.append(Members(path_of(piece), piece.start, piece.size, content))
        placed = piece._replace(processed=number, start=size, staged=None, runs=())
        touched[log] = touched[log]._replace(pieces=(*touched[log].pieces, placed))
        size += piece.size
    month = month._replace(
        processed=Processed(number=number, size=size),
        dataset_events=month.dataset_events + _dataset_events(added),
    )
    return book.with_logs(touched.values()), month, parts


def _staying(
    name: str, logs: Mapping[int, Log], changes: Sequence[Change]
) -> list[tuple[int, Piece]]:
    """Return what is left of the month's stored pieces, each with its log, in their old order."""
    cut = [change for change in changes if change.old]
    pieces = [(n, piece) for n, log in logs.items() for piece in log.pieces if piece.month == name]
    staying = []
    for log, piece in sorted(pieces, key=lambda pair: pair[1].start):
        change = next((own for own in cut if own.log == log and own.old == piece), None)
        if rest := change.rest if change else piece:
            staying.append((log, rest))
    return staying


def _dataset_events(pieces: Sequence[tuple[int, Piece]]) -> int:
    return sum(sum(piece.days.values()) for _, piece in pieces if piece.datasets)


def _keep_spill_over(name: str, state: State) -> str:
    events = plural(state.events(name), "event")
    note = f"{name}: redone from the logs, as LogPPJ had only {events} of its first day"
    if not month_files.processed_size(name):
        return note
    month_files.keep_copy(name, path := f"processed/{name}.gz.logppj")
    return f"{note}; its file is kept as {path}"


def _draft_rejected(decision: Decision) -> Iterator[Move]:
    for log in decision.new:
        if (rejects := decision.readings[log.number].rejects) and log.rejects_path:
            layout.make_private(layout.REJECTED)
            remove(draft := draft_path(log.rejects_path))
            link_or_copy(rejects["path"], draft)
            close_to_others(draft)
            yield draft, log.rejects_path


def _journal_entry(
    state: State, decision: Decision, ledger: Ledger, book: Book, months: list[str]
) -> Entry | None:
    if not (months or decision.forgotten or decision.earlier or state.lag):
        return None
    before, after = (
        total_days(own.months[name].days for name in months if name in own.months)
        for own in (state.ledger, ledger)
    )
    later = (book.now(log) for log in decision.new if log.number in decision.earlier)
    counted = [*decision.plan.additions, *(Choice(log, wanted(log)) for log in later)]
    sources: defaultdict[str, list[str | None]] = defaultdict(list)
    for log in decision.forgotten:
        sources[log.text].append(log.source)
    return Entry(
        counted=evidence(book, [choice for choice in counted if choice.lines]),
        withdrawn=evidence(book, [choice for choice in decision.withdrawn if choice.lines]),
        superseded=[log.text for log in decision.earlier.values()],
        forgotten={log.text: is_forgotten(log) for log in decision.forgotten},
        sources=sources,
        months=months,
        days={
            day: after.get(day, 0) for day in before | after if after.get(day) != before.get(day)
        },
        rebuilt=sorted(decision.rebuilt),
    )
