"""The DOIs that a failed one may have been meant to be."""

import re
from collections.abc import Iterator

# What sentences, markup and publishers' addresses leave on the end of a DOI.
_ENDING = re.compile(
    rb"(?:[.,;:!?)\]}>'\"/\\*_#&\s]|\xe2\x80[\x8b\x99\x9d\xa6]|\xc2\xa0|\xe3\x80\x82|%[0-9a-f]{2}"
    rb"|\.(?:pdf|html?|xml|epub|full|abstract|short|long|full-text)|\+html"
    rb"|/(?:e?pdf|epub|html|full|fulltext|abstract|summary|meta|references|suppinfo|download)"
    rb"|</?[a-z]{1,6}/?>|&(?:amp|gt|quot|nbsp);?|[?#&][^?#]+)\Z"
)
_LOST = b".)>;]#"  # What a link may lose from a DOI that does end with it.
_MOST_ENDINGS = 6
_LONGEST_ENDING = 200


def intended(doi: bytes) -> Iterator[bytes]:
    """Yield the DOI with fewer and fewer of such endings, and then with a lost mark put back."""
    shortest = doi.find(b"/") + 2
    seen, level = {doi}, [doi]
    for _ in range(_MOST_ENDINGS):
        cuts = {
            name[:at]
            for name in level
            for at in range(max(shortest, len(name) - _LONGEST_ENDING), len(name))
            if _ENDING.match(name, at)
        }
        level = sorted(cuts - seen, key=len, reverse=True)
        seen |= cuts
    yield from sorted(seen - {doi}, key=len, reverse=True)
    yield from (doi + bytes([mark]) for mark in _LOST)
