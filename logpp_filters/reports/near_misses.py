"""The DOIs that a failed one may have been meant to be."""

import re
from collections.abc import Iterable, Iterator, Sequence

from logpp_filters.store.counts.snapshot import StoredMonth
from logpp_filters.store.schema import ITEMS

# What sentences, markup and publishers' addresses leave on the end of a DOI.
_ENDING = re.compile(
    rb"(?:[.,;:!?)\]}>'\"/\\*_#&\s]|\xe2\x80[\x8b\x99\x9d\xa6]|\xc2\xa0|\xe3\x80\x82|%[0-9a-f]{2}"
    rb"|\.(?:pdf|html?|xml|epub|full|abstract|short|long|full-text)|\+html"
    rb"|/(?:e?pdf|epub|html|full|fulltext|abstract|summary|meta|references|suppinfo|download)"
    rb"|</?[a-z]{1,6}/?>|&(?:amp|gt|quot|nbsp);?|[?#&][^?#]+)\Z"
)
_LOST = b". ) > ; ] #".split()  # What a link may lose from a DOI that does end with it.
_MOST_ENDINGS = 6
_LONGEST_ENDING = 200


def working_dois(failed: Iterable[bytes], months: Sequence[StoredMonth]) -> dict[bytes, bytes]:
    """Map each failed DOI to itself if it has resolved in these months, or to a near miss that has.

    A near miss keeps the DOI's prefix, so it never tells of another member.
    """
    candidates = {doi: [doi, *intended(doi)] for doi in failed}
    doubtful = {ITEMS + name for names in candidates.values() for name in names}
    resolved = set[bytes]()
    for month in (month for month in reversed(months) if month.has_outcomes):
        rows = month.rows_of(doubtful := doubtful - resolved)
        resolved.update(key for key, attempts, failures in rows if attempts > failures)
    names = {key.removeprefix(ITEMS) for key in resolved}
    return {
        doi: working
        for doi, own in candidates.items()
        if (working := next(filter(names.__contains__, own), None))
    }


def intended(doi: bytes) -> Iterator[bytes]:
    """Yield the DOI with fewer and fewer of such endings, and then with a lost mark put back."""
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
