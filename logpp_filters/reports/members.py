"""An agency's members: who owns which DOIs, and what each member's files are called."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

from xxhash import xxh3_64_hexdigest

from logpp_filters.counts.rows import NO_PREFIX, prefix_of
from logpp_filters.reports.holdings import Holding, Owner, holdings, of_prefixes, start_of
from logpp_filters.reports.keys import Kind, meanings
from logpp_filters.reports.near_misses import resolved_among
from logpp_filters.store.counts.snapshot import StoredMonth
from logpp_filters.streams.errors import LogppError, excerpt, warn
from logpp_filters.streams.sheets import read_sheet
from logpp_filters.streams.sources import Source, source_name

_MOST_JOINED = 100  # Different cells of one member, in one cell of index.csv.
_PLAIN_START = re.compile(r"10\.[\d.]+/[-\w.()/:]*", re.ASCII)
# A cell may list several starts. But a DOI may itself have a comma or a semicolon.
_BETWEEN = re.compile(r"(?<!doi:)\s+|[,;|](?=\s|\d+\.\d|doi:|http|$)")
_OWN_COLUMNS = ("member", "prefix")
_LONGEST_FILE_NAME = 80
_DEVICE = re.compile(r"(?i)^(con|prn|aux|nul|com\d|lpt\d)(?=\.|$)")  # Windows has no such files.


class Member(NamedTuple):
    name: str
    starts: list[bytes]  # As they were listed: prefixes, and starts of DOIs.
    holding: Holding
    facts: list[str]  # A cell for each further column of the members' file.


class Listing(NamedTuple):
    """What the members' file says."""

    owners: dict[bytes, Owner]
    facts: dict[str, list[str]]  # Each member's cells for the further columns.
    columns: list[str]


class Roster(NamedTuple):
    members: list[Member]
    columns: list[str]  # The names of the further columns.


def one_member_each(prefixes: Iterable[bytes], months: Sequence[StoredMonth]) -> Roster:
    members = [Member(own.decode(), [own], of_prefixes([own], months), []) for own in prefixes]
    return Roster(members, [])


def roster_of(listing: Listing, months: Sequence[StoredMonth]) -> Roster:
    """A start that ends in a digit is a whole DOI if it has resolved. Else it may be an ISSN."""
    numbered = [start for start in listing.owners if start[-1:].isdigit()]
    held = holdings(listing.owners, resolved_among(numbered, months))
    members = {name: Member(name, [], held[name], facts) for name, facts in listing.facts.items()}
    for start, owner in listing.owners.items():
        members[owner.member].starts.append(start.removesuffix(b"/"))
    return Roster(list(members.values()), listing.columns)


def read_members(source: Source) -> Listing:
    """A member may have several rows. Where their further cells differ, `; ` joins them."""
    header, rows = read_sheet(source, lambda cell: cell.lower() in _OWN_COLUMNS)
    names = [cell.lower() for cell in header]
    if any(names.count(name) != 1 for name in _OWN_COLUMNS):
        raise LogppError(
            f"{source_name(source)}: a header line must name the columns member and prefix, once"
        )
    further = [n for n, name in enumerate(names) if name and name not in _OWN_COLUMNS]
    owners: dict[bytes, Owner] = {}
    rows_of: dict[str, list[list[str]]] = {}
    spellings: dict[str, str] = {}
    for place, row in rows:
        name, typed = (" ".join(row[names.index(own)].split()) for own in _OWN_COLUMNS)
        name = unicodedata.normalize("NFC", name)
        if not name or not typed:
            raise LogppError(f"{place}: this row has no {'prefix' if name else 'member'}")
        owner = Owner(name, " ".join(row[names.index("title")].split()) if "title" in names else "")
        for start in _starts(typed, place):
            if (first := owners.setdefault(start, owner)) != owner:
                other = excerpt(first.member.encode())
                if first.member == name:
                    other = f"the title {excerpt(first.title.encode())}"
                shown = start.removesuffix(b"/").decode()
                raise LogppError(f"{place}: an earlier row gives {shown} to {other}")
        if spellings.setdefault(name.casefold(), name) != name and name not in rows_of:
            other = excerpt(spellings[name.casefold()].encode())
            warn(f"{place}: warning: it differs from {other} only in case, and gets its own page")
        rows_of.setdefault(name, []).append(row)
    if not owners:
        raise LogppError(f"{source_name(source)}: it lists no members")
    facts = {
        name: [_joined(row[n] for row in own) for n in further] for name, own in rows_of.items()
    }
    return Listing(owners, facts, [header[n] for n in further])


def _joined(cells: Iterable[str]) -> str:
    different = list(dict.fromkeys(filter(None, cells)))
    return "; ".join(different[:_MOST_JOINED] + (["…"] if different[_MOST_JOINED:] else []))


def _starts(cell: str, place: str) -> Iterator[bytes]:
    """Read the prefixes and starts of one cell. A bare number is the half of a `10,1234`."""
    for text in filter(None, _BETWEEN.split(cell)):
        text = text.removesuffix("*")
        if _PLAIN_START.fullmatch(text):  # A million rows cannot wait for `meanings`.
            yield text.lower().encode()
            continue
        for kind, name in meanings(text.encode()):
            if kind is Kind.PREFIX and name not in (NO_PREFIX, b"10"):
                yield start_of(name)
                break
            if kind is Kind.ITEM and prefix_of(name) != NO_PREFIX:
                yield name
                break
        else:
            like = "a prefix such as 10.5555, or the start of a DOI"
            raise LogppError(f"{place}: {excerpt(cell.encode())} is not {like}")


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
