"""`--rebuild`: which logs it reads again, and when it is refused."""

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence

from logpp_filters.store.events.balance import Plan, by_day
from logpp_filters.store.files import fault
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.records import (
    Log,
    has_many_rejected,
    in_month,
    is_forgotten,
    listed,
    name_of,
)
from logpp_filters.store.settings import FILE, Settings
from logpp_filters.streams.errors import LogppError, plural

# Without --force, a rebuild may lose this share of a log's events to a stricter parser.
_MOST_MISREAD = 0.1
# The logs must hold this share of the events of LogPPJ's month. LogPPJ counted differently.
_ENOUGH = 0.9


def logs_to_read(book: Book, months: Collection[str]) -> list[Log]:
    """Return the logs that have lines for these months, or may have by today's formats."""
    logs = book.every_log() if months else []
    return [g for g in logs if has_many_rejected(g) or any(day[:7] in months for day in g["days"])]


def logs_to_judge(book: Book, settings: Settings, held: Collection[int]) -> Iterator[Log]:
    """Yield the months' logs. With --force, a log that is gone and damaged leaves the book."""
    for log in book.logs_on(book.every_day(settings.rebuild)):
        if settings.force and log["number"] not in held and fault(log["keys"]["file"]):
            log["retired"] = True
        yield log


def takes_new_events(book: Book, log: Log, read: Log, settings: Settings, notes: list[str]) -> bool:
    """Say whether to count a known log anew, as today's formats read other events from its lines.

    That happens only when one of the log's months is being rebuilt.
    """
    before, after, rebuild = Counter(log["days"]), Counter(read["days"]), set(settings.rebuild)
    months = {day[:7] for day in before + after}
    if not months & rebuild:
        return False
    if is_forgotten(log):
        return True
    name, was_set = name_of(log), book.head["log_format"] is not None
    if was_set and after - before and before - after and months - rebuild:
        raise LogppError(
            f"nothing is changed, as log_format now gives other dates to the lines of {name}; "
            f"add --rebuild {' --rebuild '.join(sorted(months - rebuild))}"
        )
    lost = before.total() - after.total()
    if lost > (0 if was_set else _MOST_MISREAD * before.total()) and not settings.force:
        raise LogppError(
            f"nothing is changed, as log_format no longer reads {plural(lost, 'event')} of {name}, "
            f"which had {before.total():,}; list its format there too, or add --force"
        )
    if lost > 0:
        notes.append(
            f"{name}: {plural(lost, 'event')} withdrawn, from lines that are no longer read"
        )
    return True


def refusals(
    plan: Plan, events: Mapping[str, int], adopted: Collection[str], settings: Settings
) -> dict[str, str | None]:
    """Return the months that this plan must not rebuild, with what to tell of each.

    `events` are what each asked month has now. A range passes over months that never had any.
    """
    if not events:
        return {}
    coming, missing = by_day(plan.additions), [(c.log, by_day([c])) for c in plan.missing]
    found: dict[str, str | None] = {}
    for month, own in events.items():
        gone = [log for log, days in missing if in_month(days, month)]
        if cause := _why_not(in_month(coming, month), gone, own, month in adopted, settings.force):
            is_passed_over = month in settings.in_ranges and not own and not gone
            found[month] = None if is_passed_over else f"{month}: not rebuilt: {cause}"
    if found.keys() == events.keys() and not any(found.values()):
        found[min(events)] = (
            f"{min(events)}..{max(events)}: not rebuilt: no log has lines for these months"
        )
    return found


def _why_not(
    coming: int, gone: list[Log], events: int, is_adopted: bool, force: bool
) -> str | None:
    if not coming and not gone and (is_adopted or not events):
        return "no log has lines for this month"
    if force:
        return None
    advice = "put its logs back, or add --force"
    if gone:
        figures = f"the other logs give {coming:,} of its {plural(events, 'event')}"
        return f"it needs {listed(gone)}, as {figures}; {advice}"
    if is_adopted and coming < _ENOUGH * events:
        return f"the logs hold only {coming:,} of its {plural(events, 'event')}; {advice}"
    return None


def note_settings(book: Book, settings: Settings) -> list[str]:
    """Record this run's formats and robots. Warn that a change does not reach counted lines."""
    notes = _note_log_format(book, settings.log_format)
    before, book.head["robots"] = book.head["robots"], settings.own_lists.checksum()
    if before != book.head["robots"] and book.head["volumes"] and not settings.rebuild:
        notes.append(
            "warning: the list of robots has changed; the lines that are counted already keep "
            "their clients until --rebuild of their months"
        )
    return notes


def _note_log_format(book: Book, log_format: Sequence[str]) -> list[str]:
    if (book.head["log_format"] or []) == list(log_format):
        return []
    book.head["log_format"] = list(log_format)
    if not (logs := list(filter(has_many_rejected, book.every_log()))):
        return []
    return [
        f"warning: log_format has changed, but the rejected lines of {listed(logs)} are "
        "read again only by --rebuild of their months"
    ]


def note_suffix_list(book: Book, version: str, is_all_afresh: bool) -> list[str]:
    """Record the suffix list that this run used, and say if the last run used another."""
    before, book.head["suffix_list"] = book.head["suffix_list"], version
    if before in (None, version) or is_all_afresh:
        return []
    return [
        f"warning: the suffix list is now {version}, and was {before}, so a domain's history may "
        f"split; to keep one list, set suffix_list in {FILE}, and --rebuild the months that were "
        "counted with another"
    ]
