"""A month's mailing: each member's page and list of failed DOIs, and an index of them all."""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from logpp_filters.counts.rows import NO_PREFIX
from logpp_filters.job.workers import Workers
from logpp_filters.reports import unknowns
from logpp_filters.reports.failed_dois import failed_csv
from logpp_filters.reports.members import Member, Roster, file_stems, one_member_each
from logpp_filters.reports.page.prefix_page import member_page, require_known
from logpp_filters.reports.page.scope import Scope, scope_of
from logpp_filters.reports.stored_prefixes import NO_TOTALS, Totals, added, totals
from logpp_filters.store.files import written
from logpp_filters.streams.drafts import (
    draft_path,
    drafting,
    is_draft,
    remove,
    sync,
)
from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.locks import in_turn
from logpp_filters.streams.output import write_file
from logpp_filters.streams.sheets import read_sheet
from logpp_filters.streams.spreadsheet import csv_line
from logpp_filters.streams.tasks import Task

_INDEX = "index.csv"
_UNFINISHED_INDEX = ".index.csv"  # It tells the next run what a failed one may have written.
_COLUMNS = (
    *("member", "prefix", "page", "failed_list", "month", "complete"),
    *("attempts", "failures", "failure_rate", "base_failure_rate", "unique_dois"),
)
_MEMBERS_OF_A_TASK = 32  # They are neighbours in the tables, and their files are synced together.
_MOST_NAMED = 5  # Of the prefixes that the base has not seen.


class Mailing(NamedTuple):
    base: str
    month: str
    directory: str
    title: str | None
    jobs: int
    roster: Roster | None = None  # Without one, each prefix is a member:
    prefixes: Sequence[bytes] = ()  # each of these, or else each prefix of the month.


class _Letter(NamedTuple):
    """What a task needs to write one member's files."""

    prefixes: list[bytes]
    title: str
    page: str
    failed_list: str


_scope: Scope  # Forked workers inherit it with its open files, so that all read one commit.


def write_mailing(mailing: Mailing) -> None:
    """The index is hidden during the work, so it is there only if every page is."""
    global _scope
    with scope_of(mailing.base, mailing.month) as _scope:
        (month,) = unknowns.with_outcomes(_scope.stored[-1:])
        unknowns.tell_of_sources([month])
        found = totals(month)
        roster = _roster(mailing, found)
        letters = [
            _Letter(member.prefixes, _title(member, mailing), f"{stem}.html", f"{stem}-failed.csv")
            for member, stem in zip(roster.members, file_stems(roster.members), strict=True)
        ]
        os.makedirs(mailing.directory, exist_ok=True)
        with in_turn(mailing.directory):
            index, unfinished = (
                os.path.join(mailing.directory, name) for name in (_INDEX, _UNFINISHED_INDEX)
            )
            if os.path.exists(index):
                os.replace(index, unfinished)
            for name in _outdated(mailing.directory, letters):
                remove(os.path.join(mailing.directory, name))
            write_file(unfinished, _index(roster, letters, found))
            Workers(mailing.jobs).results("pages", _tasks(letters, found, mailing.directory))
            os.replace(unfinished, index)
            sync(mailing.directory)


def _outdated(directory: str, letters: Iterable[_Letter]) -> set[str]:
    """Return the drafts, and the files that the last index listed and the new one will not."""
    there, listed = set(os.listdir(directory)), set[str]()
    if _UNFINISHED_INDEX in there:
        header, rows = read_sheet(os.path.join(directory, _UNFINISHED_INDEX), _COLUMNS.__contains__)
        columns = [at for at, name in enumerate(header) if name in ("page", "failed_list")]
        listed = {cells[at] for _, cells in rows for at in columns}
    wanted = {name for letter in letters for name in (letter.page, letter.failed_list)}
    return (there & listed) - wanted | set(filter(is_draft, there))


def _roster(mailing: Mailing, found: Mapping[bytes, Totals]) -> Roster:
    if mailing.roster:
        _check_prefixes([p for member in mailing.roster.members for p in member.prefixes])
        return mailing.roster
    require_known(mailing.prefixes, _scope)
    return one_member_each(mailing.prefixes or (p for p in found if p != NO_PREFIX))


def _check_prefixes(prefixes: Sequence[bytes]) -> None:
    """A spreadsheet takes 10.1080 for a number, and saves 10.108: no prefix, or another's."""
    seen, resolved = set[bytes](), set[bytes]()
    for month in _scope.stored:
        seen.update(own := totals(month))
        resolved.update(prefix for prefix in own if own[prefix].attempts > own[prefix].failures)
    listed = set(prefixes)
    for meant in sorted(resolved - listed):
        if (prefix := meant.rstrip(b"0")) in listed:
            doubt = (
                f"the members have the prefix {prefix.decode()}, and no member has "
                f"{meant.decode()}; a spreadsheet drops such zeros unless the column is text"
            )
            if prefix not in resolved:
                raise LogppError(f"{doubt}; correct that row, or add one for {meant.decode()}")
            warn(f"warning: {doubt}, so check that row before you send its page")
    if unseen := [prefix.decode() for prefix in prefixes if prefix not in seen]:
        more = f" and {len(unseen) - _MOST_NAMED:,} more" if unseen[_MOST_NAMED:] else ""
        warn(
            f"warning: these prefixes of members have no attempts in the year up to "
            f"{_scope.stored[-1].name}: {', '.join(unseen[:_MOST_NAMED])}{more}"
        )


def _title(member: Member, mailing: Mailing) -> str:
    return f"{mailing.title}: {member.name}" if mailing.title else f"Resolutions of {member.name}"


def _tasks(
    letters: Iterable[_Letter], found: Mapping[bytes, Totals], directory: str
) -> list[Task[None]]:
    in_order = sorted(letters, key=lambda letter: min(letter.prefixes))
    tasks = []
    for start in range(0, len(in_order), _MEMBERS_OF_A_TASK):
        own = in_order[start : start + _MEMBERS_OF_A_TASK]
        dois = sum(found.get(p, NO_TOTALS).unique for letter in own for p in letter.prefixes)
        tasks.append(Task(partial(_write, own, directory), dois + len(own)))
    return tasks


def _write(letters: Iterable[_Letter], directory: str, _scratch: str) -> None:
    with drafting() as drafts:
        for letter in letters:
            for name, content in (
                (letter.failed_list, failed_csv(letter.prefixes, _scope)),
                (letter.page, [member_page(letter.prefixes, letter.title, _scope)]),
            ):
                path = os.path.join(directory, name)
                drafts[draft := draft_path(path)] = path
                written(draft, content)


def _index(
    roster: Roster, letters: Sequence[_Letter], found: Mapping[bytes, Totals]
) -> Iterable[bytes]:
    month, complete = _scope.stored[-1].name, "yes" if _scope.months[-1].is_whole else "no"
    further = (f"member_{name}" if name.lower() in _COLUMNS else name for name in roster.columns)
    lines = [csv_line(name.encode() for name in (*_COLUMNS, *further))]
    for member, letter in zip(roster.members, letters, strict=True):
        attempts, failures, unique = added(found.get(p, NO_TOTALS) for p in member.prefixes)
        cells = (
            *(member.name, b" ".join(member.prefixes).decode(), letter.page, letter.failed_list),
            *(month, complete, attempts, failures),
            f"{failures / attempts:.4f}" if attempts else "",
            *(f"{_scope.base_failure_rate:.4f}", unique, *member.facts),
        )
        lines.append(csv_line(str(cell).encode() for cell in cells))
    return [b"".join(lines)]
