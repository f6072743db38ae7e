"""Whether a new log is a later version of a known one: grown, repaired or rewritten.

A log can have a later version only if no file holds it any more. Otherwise the two are separate
logs, and the rule for copies decides which lines count.
"""

from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import islice
from operator import eq

from logpp_filters.store.identity.ends import find_cut_lines, find_overlaps
from logpp_filters.store.identity.keys import KEY, PAGE, Excerpt, numbers
from logpp_filters.store.identity.matching import Choice, are_comparable, shared
from logpp_filters.store.identity.rule import LEAST_JOINING
from logpp_filters.store.ledger.book import Book
from logpp_filters.store.linesets import Collector, Lines, loaded, of_mask, span, stored
from logpp_filters.store.names import stem, unrotated
from logpp_filters.store.records import (
    Log,
    days_of,
    is_current,
    is_forgotten,
    listed,
    name_of,
    unreplaced,
)
from logpp_filters.streams.errors import plural

_PRINT, _REQUEST = range(4), range(4, KEY)  # The bytes of a key.
_MOST_ALIKE = 16  # The most logs with the same first time that are checked for the same events.


class Succession:
    """Links the new logs to their earlier versions, in the book."""

    def __init__(self, book: Book, held: Collection[int], budget: int) -> None:
        """`held` has the numbers of the logs that are in a file now."""
        self._book, self._held, self._budget = book, held, budget
        self.changed: list[Log] = []  # The known logs that have lost lines.
        self.earlier: dict[int, Log] = {}  # By the number of the later version.
        self.repairs: list[Log] = []  # The later versions that take lines away.
        self.withdrawn: list[Choice] = []  # Lines that no longer count.
        self.notes: list[str] = []
        self._look_alikes: list[tuple[Log, Log]] = []  # A new log, and the log it seems to repeat.

    def link(self, new: Sequence[Log]) -> None:
        near = [log for log in self._book.logs_on(days_of(new)) if is_current(log)]
        new_numbers = {log["number"] for log in new}
        old = [log for log in near if log["number"] not in new_numbers]
        by_stem = _index(old, lambda log: {stem(name) for name in log["names"]})
        by_start, by_time = _index(old, _starts), _index(near, lambda log: [log["first_time"]])

        def starting_alike(log: Log) -> list[Log]:
            alike = (other for start in _starts(log) for other in by_start.get(start, ()))
            return [other for other in alike if self._may_be_rotated(other, log)]

        for log in new if old else ():
            if grown := next(
                (o for o in starting_alike(log) if _starts_with(log, o, _PRINT)), None
            ):
                self._take_over(grown, log)
                grown["retired"] = True
        intact = [log for log in near if is_current(log) and not is_forgotten(log)]
        for log, line in list(find_cut_lines(intact, new_numbers)):
            self._replace(log, span(line, line + 1))
        for log in (log for log in new if log["number"] not in self.earlier):
            names = {stem(name) for name in log["names"]}
            namesakes = [
                o for name in names for o in by_stem.get(name, ()) if are_comparable(o, log)
            ]
            namesakes.sort(key=lambda other: _last_named(other, names), reverse=True)
            if not self._repair(log, namesakes) and not self._rewrite(
                log, starting_alike(log) if old else []
            ):
                self._keep_forgotten(log, namesakes)
                self._find_look_alike(log, namesakes, by_time[log["first_time"]], by_time[""])
        self._warn_of_look_alikes()

    def _is_gone(self, log: Log) -> bool:
        return is_current(log) and log["number"] not in self._held

    def _may_be_rotated(self, old: Log, log: Log) -> bool:
        is_named_alike = not set(map(unrotated, old["names"])).isdisjoint(
            map(unrotated, log["names"])
        )
        return self._is_gone(old) and is_named_alike and are_comparable(old, log)

    def _replace(self, log: Log, lines: Lines) -> None:
        if lines & unreplaced(log):
            log["replaced"] = stored(loaded(log["replaced"]) | lines)
            self.changed.append(log)

    def _take_over(self, old: Log, log: Log) -> None:
        """Pass the old log's pieces, names and settings to a log that starts with its lines."""
        last = old["lines"] - 1
        cut = span(last, last + 1) if _whole(old).key(last) != _whole(log).key(last) else 0
        cut = cut if old["open_line"] else 0
        log["pieces"] = [piece for piece in old["pieces"] if not loaded(piece["lines"]) & cut]
        old["pieces"] = [piece for piece in old["pieces"] if loaded(piece["lines"]) & cut]
        log["forgotten"], log["copies"] = old["forgotten"], old["copies"]
        log["replaced"] = stored(loaded(old["replaced"]) & ~cut)
        log["names"] = dict.fromkeys(old["names"], 0) | log["names"]
        log["source"] = log["source"] or old["source"]
        log["separate"] |= old["separate"]
        for field in ("original", "doubted", "settled"):
            if field in old:
                log[field] = old[field]
        self._book.add(log)
        self._replace(old, cut)
        self._tell_if_forgotten(old, log)
        self.earlier[log["number"]] = old
        self.changed.append(old)

    def _repair(self, log: Log, namesakes: Sequence[Log]) -> bool:
        """If the log is a repair, let it replace the old log. Return whether it did.

        A repair has an old log's name, over half of that log's lines, and no later event.
        """
        for old in filter(is_current, namesakes):
            before, now = Choice(old, unreplaced(old)), Choice(log, unreplaced(log))
            lost = before.lines & ~shared(before, now, self._budget)
            if 2 * lost.bit_count() >= before.lines.bit_count():
                continue
            if log["latest_time"] > old["latest_time"] or _is_cut_or_shifted(before, now):
                return False
            if not self._is_gone(old):
                self.notes.append(
                    f"{name_of(log)}: warning: it was edited, but another file still holds its "
                    "earlier version, so the lines of both count; to count only the edited "
                    "version, run logpp forget on the other file"
                )
                return False
            for other in filter(self._is_gone, namesakes):
                own = Choice(other, unreplaced(other))
                self._replace(other, shared(own, Choice(old, lost), self._budget))
            self.take_place(old, log)
            self.withdrawn.append(Choice(old, lost))
            return True
        return False

    def take_place(self, old: Log, log: Log) -> None:
        """Let a log replace an old one, as its repair."""
        old["retired"] = True
        self.earlier[log["number"]] = old
        self.changed.append(old)
        self.repairs.append(log)
        self.notes.append(
            f"{name_of(log)}: repaired: its {plural(log['lines'], 'event')} replace the "
            f"{old['lines']:,} of its earlier version{', which was forgotten' * is_forgotten(old)}"
        )

    def _rewrite(self, log: Log, alike: Iterable[Log]) -> bool:
        """If the log has an old log's events in other text, let it take over. Return whether so.

        Masking addresses at rotation does this. The old log stays in the book, so that copies of
        its text are still recognized.
        """
        for old in alike:
            if old["first_time"] == log["first_time"] and _starts_with(log, old, _REQUEST):
                self._take_over(old, log)
                self._replace(old, _unchanged_lines(old, log))
                old["rewritten"], log["original"] = True, old["number"]
                self.withdrawn.append(Choice(old, unreplaced(old)))
                return True
        return False

    def _keep_forgotten(self, log: Log, namesakes: Sequence[Log]) -> None:
        """Lines that were forgotten stay forgotten when their file is cut or otherwise changed."""
        for old in namesakes[:1]:
            if old["forgotten"] and old["number"] not in self._held:
                forgotten = Choice(old, loaded(old["forgotten"]))
                log["forgotten"] = stored(
                    shared(Choice(log, unreplaced(log)), forgotten, self._budget)
                )
                self._tell_if_forgotten(old, log)

    def _tell_if_forgotten(self, old: Log, log: Log) -> None:
        if is_forgotten(old) and (lines := loaded(log["forgotten"]).bit_count()):
            self.notes.append(
                f"{name_of(log)}: it has changed, and {plural(lines, 'line')} of it stay "
                f"forgotten; logpp forget --undo BASE {name_of(log)} counts them"
            )

    def _find_look_alike(
        self, log: Log, namesakes: Sequence[Log], alike: Iterable[Log], untimed: Iterable[Log]
    ) -> None:
        """Note a known log whose events this log seems to repeat in other text.

        `alike` are the logs with the same first time, and `untimed` those with no known first time.
        """

        def is_in_other_text(old: Log) -> bool:
            short, long = sorted((old, log), key=lambda own: own["lines"])
            is_other = short["lines"] >= LEAST_JOINING and _whole(old).key(0) != _whole(log).key(0)
            is_in_its_place = self._may_be_rotated(old, log) and _folder(old) == _folder(log)
            return is_other and (is_in_its_place or _starts_with(long, short, _REQUEST))

        def is_exported_again(old: Log) -> bool:
            lines = (Choice(own, unreplaced(own)) for own in (old, log))
            has_its_days = old["days"] == log["days"] or (
                not old["first_time"] and Counter(old["days"]) <= Counter(log["days"])
            )
            return has_its_days and not shared(next(lines), next(lines), self._budget)

        earlier = (o for o in islice(alike, _MOST_ALIKE) if o["number"] < log["number"])
        suspects = [o for o in earlier if are_comparable(o, log) and is_in_other_text(o)]
        rotated = (old for old in untimed if self._may_be_rotated(old, log))
        suspects += filter(
            is_exported_again, [*filter(self._is_gone, namesakes[:1]), *islice(rotated, 1)]
        )
        if old := next((o for o in suspects if is_current(o) and not is_forgotten(o)), None):
            self._look_alikes.append((log, old))

    def _warn_of_look_alikes(self) -> None:
        for log, old in self._look_alikes[:1]:
            label, more = f"{name_of(old)}@{old['text'][:8]}", self._look_alikes[1:]
            self.notes.append(
                f"{name_of(log)}: warning: it seems to have the same requests as {label}, written "
                "differently, and both are counted; if it replaces that log, run: "
                f"logpp forget BASE {label}"
            )
            if more:
                others = listed([own for own, _ in more])
                self.notes.append(f"{others}: warning: likewise, it seems to repeat an older log")


def _index(logs: Iterable[Log], traits: Callable[[Log], Iterable[str]]) -> dict[str, list[Log]]:
    """List the logs that have each trait, the longest first."""
    index: defaultdict[str, list[Log]] = defaultdict(list)
    for log in sorted(logs, key=lambda log: -log["lines"]):
        for trait in traits(log):
            index[trait].append(log)
    return index


def _starts(log: Log) -> list[str]:
    """Return the log's first print and first time. A later version shares at least one of them."""
    return [_whole(log).read(0, 1)[: len(_PRINT)].hex(), log["first_time"]]


def _last_named(log: Log, stems: Collection[str]) -> tuple[int, int]:
    return max(when for name, when in log["names"].items() if stem(name) in stems), log["number"]


def _folder(log: Log) -> str:
    return name_of(log).rpartition("/")[0]


def _whole(log: Log) -> Excerpt:
    return Excerpt(log, span(0, log["lines"]))


def _starts_with(log: Log, old: Log, key_bytes: range) -> bool:
    """Say whether the log starts with the old log's lines, comparing only these bytes of each key.

    The old log's open line, if it has one, is not compared.
    """
    ours, theirs, size = _whole(log), _whole(old), old["lines"] - bool(old["open_line"])
    for start in range(0, size, PAGE) if len(ours) >= len(theirs) else ():
        new_keys, old_keys = (e.read(start, min(size, start + PAGE)) for e in (ours, theirs))
        if new_keys != old_keys and any(new_keys[b::KEY] != old_keys[b::KEY] for b in key_bytes):
            return False
    return len(ours) >= len(theirs)


def _unchanged_lines(old: Log, log: Log) -> Lines:
    found, excerpts = Collector(), (_whole(old), _whole(log))
    for start in range(0, old["lines"], PAGE):
        keys = (numbers(excerpt.read(start, start + PAGE)) for excerpt in excerpts)
        found.add(start, of_mask(bytes(map(eq, *keys))))
    return found.lines()


def _is_cut_or_shifted(before: Choice, now: Choice) -> bool:
    """Say whether two versions of a log differ only in where they start and end."""
    ranked = sorted((Excerpt(*before), Excerpt(*now)), key=len, reverse=True)
    overlaps = find_overlaps(ranked, [1])[1]
    return any(2 * (stop - start) > len(ranked[1]) for start, stop, _ in overlaps)
