"""An agency's members: who owns which prefixes, and what each member's files are called."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

from xxhash import xxh3_64_hexdigest

from logpp_filters.counts.rows import NO_PREFIX
from logpp_filters.reports.keys import chosen_prefix
from logpp_filters.streams.errors import LogppError, UsageError, excerpt, warn
from logpp_filters.streams.sheets import read_sheet
from logpp_filters.streams.sources import Source, source_name

_OWN_COLUMNS = ("member", "prefix")
_LONGEST_FILE_NAME = 80
_DEVICE = re.compile(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)")  # Windows has no such files.


class Member(NamedTuple):
    name: str
    prefixes: list[bytes]
    facts: list[str]  # A cell for each further column of the members' file.


class Roster(NamedTuple):
    members: list[Member]
    columns: list[str]  # The names of the further columns.


def one_member_each(prefixes: Iterable[bytes]) -> Roster:
    return Roster([Member(prefix.decode(), [prefix], []) for prefix in prefixes], [])


def read_members(source: Source) -> Roster:
    """A member may have several rows. Where their further cells differ, `; ` joins them."""
    header, rows = read_sheet(source, lambda cell: cell.lower() in _OWN_COLUMNS)
    names = [cell.lower() for cell in header]
    if any(names.count(name) != 1 for name in _OWN_COLUMNS):
        raise LogppError(
            f"{source_name(source)}: a header line must name the columns member and prefix, once"
        )
    further = [n for n, name in enumerate(names) if name and name not in _OWN_COLUMNS]
    owners: dict[bytes, str] = {}
    rows_of: dict[str, list[list[str]]] = {}
    spellings: dict[str, str] = {}
    for place, row in rows:
        name, typed = (" ".join(row[names.index(own)].split()) for own in _OWN_COLUMNS)
        name = unicodedata.normalize("NFC", name)
        if not name or not typed:
            raise LogppError(f"{place}: this row has no {'prefix' if name else 'member'}")
        for prefix in _prefixes(typed, place):
            if owners.setdefault(prefix, name) != name:
                other = excerpt(owners[prefix].encode())
                raise LogppError(f"{place}: an earlier row gives {prefix.decode()} to {other}")
        if spellings.setdefault(name.casefold(), name) != name and name not in rows_of:
            first = excerpt(spellings[name.casefold()].encode())
            warn(f"{place}: warning: it differs from {first} only in case, and gets its own page")
        rows_of.setdefault(name, []).append(row)
    if not owners:
        raise LogppError(f"{source_name(source)}: it lists no members")
    members = {
        name: Member(name, [], [_joined(row[n] for row in own) for n in further])
        for name, own in rows_of.items()
    }
    for prefix, name in owners.items():
        members[name].prefixes.append(prefix)
    return Roster(list(members.values()), [header[n] for n in further])


def _joined(cells: Iterable[str]) -> str:
    return "; ".join(dict.fromkeys(filter(None, cells)))


def _prefixes(cell: str, place: str) -> list[bytes]:
    """Read the prefixes of one cell. A bare number among them is the half of a `10,1234`."""
    try:
        prefixes = [chosen_prefix(text) for text in re.findall(r"(?:doi: )?[^\s,;]+", cell)]
    except UsageError:
        prefixes = []
    if not prefixes or NO_PREFIX in prefixes or b"10" in prefixes:
        raise LogppError(f"{place}: {excerpt(cell.encode())} is not a prefix such as 10.5555")
    return prefixes


def file_stems(members: Sequence[Member]) -> list[str]:
    """Give each member a file name of ASCII letters, digits, dots and dashes.

    Where that name would be empty, cut short or another member's too, it ends in a hash.
    """
    plain = [_plain(member.name) for member in members]
    taken = Counter(stem.lower() for stem in plain)
    return [
        stem
        if taken[stem.lower()] == 1 and 0 < len(stem) <= _LONGEST_FILE_NAME
        # No plain name has an underscore, so these cannot be another member's.
        else f"{stem[:_LONGEST_FILE_NAME] or 'member'}_{xxh3_64_hexdigest(member.name.encode())}"
        for member, stem in zip(members, plain, strict=True)
    ]


def _plain(name: str) -> str:
    letters = (c for c in unicodedata.normalize("NFKD", name) if not unicodedata.combining(c))
    return _DEVICE.sub(r"\1-member", re.sub(r"[^A-Za-z0-9.]+", "-", "".join(letters)).strip("-."))
