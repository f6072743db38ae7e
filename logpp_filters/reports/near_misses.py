"""The DOIs that a failed one may have been meant to be."""

import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

from logpp_filters.reports.holdings import Holding
from logpp_filters.store.counts.snapshot import StoredMonth
from logpp_filters.store.schema import ITEMS

# What sentences, markup and publishers' addresses leave on the end of a DOI.
_ENDING = re.compile(
    rb"(?:[.,;:!?)\]}>'\"/\\*_#&\s]|\xe2\x80[\x8b\x99\x9d\xa6]|\xc2\xa0|\xe3\x80\x82|%[0-9a-f]{2}"
    rb"|\.(?:pdf|html?|xml|epub|full|abstract|short|long|full-text)|\+html"
    rb"|/(?:e?pdf|epub|html|full|fulltext|abstract|summary|meta|references|suppinfo|download)"
    rb"|</?[a-z]{1,6}/?>|&(?:amp|gt|quot|nbsp);?|[?#&][^?#]+)\Z"
)
_DASH = re.compile(rb"\xe2\x80[\x90-\x95]|\xe2\x88\x92")
# Spaces of no width or of any width, direction marks, soft hyphens and byte order marks.
_INVISIBLE = re.compile(rb"\xe2\x80[\x80-\x8f\xaa-\xaf]|\xe2\x81\xa0|\xc2[\xa0\xad]|\xef\xbb\xbf| ")
_PASTED_TWICE = re.compile(rb"(.{,300}?)[.,;]?(?:doi:|https?:/+(?:dx\.)?doi\.org/)?\1")
_LOST = b". ) > ; ] #".split()  # What a link may lose from a DOI that does end with it.
_MOST_ENDINGS = 6
_LONGEST_ENDING = 200


def resolved_among(dois: Iterable[bytes], months: Sequence[StoredMonth]) -> set[bytes]:
    doubtful, resolved = {ITEMS + doi for doi in dois}, set[bytes]()
    for month in (month for month in reversed(months) if month.has_outcomes):
        rows = month.rows_of(doubtful := doubtful - resolved)
        resolved.update(key for key, attempts, failures in rows if attempts > failures)
    return {key.removeprefix(ITEMS) for key in resolved}


def near_misses(
    broken: Iterable[bytes], holding: Holding, months: Sequence[StoredMonth]
) -> dict[bytes, bytes]:
    """Map each broken DOI to a near miss that has resolved, if the same member has such a DOI."""
    candidates = {doi: list(filter(holding.has, intended(doi))) for doi in broken}
    resolved = resolved_among(chain.from_iterable(candidates.values()), months)
    found = ((doi, [own for own in names if own in resolved]) for doi, names in candidates.items())
    return {doi: working[0] for doi, working in found if working}


def intended(doi: bytes) -> Iterator[bytes]:
    """Yield the DOI as it was typed before a word processor or a second paste changed it.

    Then yield it with fewer and fewer of such endings, and then with a lost mark put back.
    """
    typed = _DASH.sub(b"-", _INVISIBLE.sub(b"", doi))
    if twice := _PASTED_TWICE.fullmatch(typed):
        typed = twice[1]
    if typed != doi:
        yield (doi := typed)
    shortest = doi.find(b"/") + 2
    seen, level = {doi}, {doi}
    for _ in range(_MOST_ENDINGS):
        if not (level := {cut for name in level for cut in _cuts(name, shortest)} - seen):
            break
        seen |= level
    yield from sorted(seen - {doi}, key=len, reverse=True)
    yield from (doi + mark for mark in _LOST)


def _cuts(name: bytes, shortest: int) -> Iterator[bytes]:
    """Yield the name without each one ending that it has."""
    at = max(shortest, len(name) - _LONGEST_ENDING)
    while ending := _ENDING.search(name, at):
        yield name[: ending.start()]
        at = ending.start() + 1
