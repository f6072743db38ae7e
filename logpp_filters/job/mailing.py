"""A period's mailing: each member's page and lists of DOIs, and an index of them all."""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import partial
from typing import NamedTuple

from logpp_filters.job.workers import Workers
from logpp_filters.reports import unknowns
from logpp_filters.reports.doi_lists import dois_csv, failed_csv
from logpp_filters.reports.holdings import Digest, Holding
from logpp_filters.reports.members import (
    Listing,
    Member,
    Roster,
    file_stems,
    one_member_each,
    roster_of,
)
from logpp_filters.reports.page.months import Compared
from logpp_filters.reports.page.prefix_page import MemberPage, require_known
from logpp_filters.reports.page.scope import Scope, scope_of
from logpp_filters.store.files import written
from logpp_filters.streams.drafts import draft_path, drafting, is_draft, remove
from logpp_filters.streams.errors import LogppError, warn
from logpp_filters.streams.locks import in_turn
from logpp_filters.streams.months import as_range
from logpp_filters.streams.output import write_file
from logpp_filters.streams.sheets import read_sheet
from logpp_filters.streams.spreadsheet import csv_line
from logpp_filters.streams.tasks import Task

_INDEX = "index.csv"
_UNFINISHED_INDEX = ".index.csv"  # It tells the next run what a failed one may have written.
_COLUMNS = (
    *("member", "prefix", "page", "failed_list", "month", "complete"),
    *("attempts", "failures", "failure_rate", "base_failure_rate", "unique_dois"),
    *("resolutions", "resolutions_year_before", "resolutions_note", "doi_list"),
)
_MEMBERS_OF_A_TASK = 32  # They are neighbours in the tables, and their files are synced together.
_FILES = {"page": "{}.html", "failed_list": "{}-failed.csv", "doi_list": "{}-dois.csv"}
_MOST_STARTS = 100  # For a member with more, index.csv lists only their prefixes.
_MOST_NAMED = 5  # In a warning.


class Mailing(NamedTuple):
    base: str
    period: str
    directory: str
    title: str | None
    jobs: int
    listing: Listing | None = None  # Without one, each prefix is a member:
    prefixes: Sequence[bytes] = ()  # each of these, or else each prefix of the period.


class _Letter(NamedTuple):
    """What a task needs to write one member's files."""

    holding: Holding
    title: str
    files: dict[str, str]  # By their columns in the index.


class _Written(NamedTuple):
    compared: Compared
    unique: int
    notes: list[str]


_scope: Scope  # Forked workers inherit it with its open files, so that all read one commit.


def write_mailing(mailing: Mailing) -> None:
    """The index is hidden during the work, so it is there only if every page is."""
    global _scope
    with scope_of(mailing.base, mailing.period) as _scope:
        if not any(month.has_outcomes for month in _scope.stored):
            unknowns.with_outcomes(_scope.stored)
        unknowns.tell_of_measures(_scope.stored)
        roster = _roster(mailing)
        stems = file_stems(roster.members)
        letters = [
            _Letter(member.holding, _title(member, mailing), _files(stem))
            for member, stem in zip(roster.members, stems, strict=True)
        ]
        _ = _scope.outages, _scope.failure_rate  # The workers inherit these.
        os.makedirs(mailing.directory, exist_ok=True)
        with in_turn(mailing.directory):
            index, unfinished = (
                os.path.join(mailing.directory, name) for name in (_INDEX, _UNFINISHED_INDEX)
            )
            if os.path.exists(index):
                os.replace(index, unfinished)
            for name in _outdated(mailing.directory, letters):
                remove(os.path.join(mailing.directory, name))
            names = [_FILES, *(letter.files.values() for letter in letters)]
            write_file(unfinished, [b"".join(csv_line(map(str.encode, own)) for own in names)])
            parts = Workers(mailing.jobs).results("pages", _tasks(letters, mailing.directory))
            written_for = {page: own for part in parts for page, own in part.items()}
            write_file(index, _index(roster, letters, written_for))
            remove(unfinished)
    unasked = [
        member.name
        for member, letter in zip(roster.members, letters, strict=True)
        if member.holding.is_shared and not written_for[letter.files["page"]].unique
    ]
    if unasked:
        warn(f"warning: no DOI of the period fits the rows of these members: {_some(unasked)}")


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMED:,} more" if names[_MOST_NAMED:] else ""
    return ", ".join(names[:_MOST_NAMED]) + more


def _outdated(directory: str, letters: Iterable[_Letter]) -> set[str]:
    """Return the drafts, and the files that the last index listed and the new one will not."""
    there, listed = set(os.listdir(directory)), set[str]()
    if _UNFINISHED_INDEX in there:
        header, rows = read_sheet(os.path.join(directory, _UNFINISHED_INDEX), _COLUMNS.__contains__)
        columns = [at for at, name in enumerate(header) if name in _FILES]
        listed = {cells[at] for _, cells in rows for at in columns}
    wanted = {name for letter in letters for name in letter.files.values()}
    return (there & listed) - wanted | set(filter(is_draft, there))


def _roster(mailing: Mailing) -> Roster:
    if mailing.listing:
        roster = roster_of(mailing.listing, _scope.every)
        _check_prefixes(sorted({p for member in roster.members for p in member.holding.prefixes}))
        return roster
    require_known(mailing.prefixes, _scope)
    prefixes = mailing.prefixes or sorted(_scope.attempts.keys() & _scope.real_prefixes)
    return one_member_each(prefixes, _scope.every)


def _check_prefixes(prefixes: Sequence[bytes]) -> None:
    """A spreadsheet takes 10.1080 for a number, and saves 10.108: no prefix, or another's."""
    seen = {prefix for month in _scope.recent for prefix in month.prefixes()}
    resolved = _scope.real_prefixes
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
        when = f"from {_scope.recent[0].name} to {_scope.asked[-1]}"
        warn(f"warning: these prefixes of members have no attempts {when}: {_some(unseen)}")


def _title(member: Member, mailing: Mailing) -> str:
    return f"{mailing.title}: {member.name}" if mailing.title else f"Resolutions of {member.name}"


def _files(stem: str) -> dict[str, str]:
    return {column: name.format(stem) for column, name in _FILES.items()}


def _tasks(letters: Iterable[_Letter], directory: str) -> list[Task[dict[str, _Written]]]:
    in_order, tasks = sorted(letters), []
    for start in range(0, len(in_order), _MEMBERS_OF_A_TASK):
        own = in_order[start : start + _MEMBERS_OF_A_TASK]
        prefixes = (prefix for letter in own for prefix in letter.holding.prefixes)
        size = len(own) + sum(_scope.attempts[prefix] for prefix in prefixes)
        tasks.append(Task(partial(_write, own, directory), size))
    return tasks


def _write(letters: Iterable[_Letter], directory: str, _scratch: str) -> dict[str, _Written]:
    results = {}
    with drafting() as drafts:

        def write(name: str, blocks: Iterable[bytes]) -> None:
            path = os.path.join(directory, name)
            drafts[draft := draft_path(path)] = path
            written(draft, blocks)

        for holding, title, files in letters:
            digest = Digest(holding, _scope.stored)
            write(files["doi_list"], dois_csv(digest.read()))
            write(files["failed_list"], failed_csv(holding, _scope))
            page = MemberPage(holding, _scope, digest)
            write(files["page"], [page.text(title)])
            results[files["page"]] = _Written(page.compared(), digest.unique, page.notes())
    return results


def _index(
    roster: Roster, letters: Sequence[_Letter], written_for: Mapping[str, _Written]
) -> Iterable[bytes]:
    further = (f"member_{name}" if name.lower() in _COLUMNS else name for name in roster.columns)
    lines = [csv_line(name.encode() for name in (*_COLUMNS, *further))]
    for member, (holding, _, files) in zip(roster.members, letters, strict=True):
        compared, unique, notes = written_for[files["page"]]
        attempts, failures, resolutions = compared.now
        starts = holding.prefixes if len(member.starts) > _MOST_STARTS else member.starts
        cells = (
            *(member.name, b" ".join(starts).decode(), files["page"], files["failed_list"]),
            *(as_range(_scope.asked), "yes" if _scope.is_whole else "no", attempts, failures),
            f"{failures / attempts:.4f}" if attempts else "",
            "" if _scope.failure_rate is None else f"{_scope.failure_rate:.4f}",
            *(unique, resolutions, compared.before.resolutions if compared.before else ""),
            *(" ".join(notes), files["doi_list"], *member.facts),
        )
        lines.append(csv_line(str(cell).encode() for cell in cells))
    return [b"".join(lines)]
