"""A line of a Make Data Count log, made into a request. datasets.h is its tuned twin."""

import re
from collections.abc import Mapping

from logpp_filters.parsing.dois import clean, percent_decoded
from logpp_filters.parsing.requests import DETAILS, WEB_ACCESS, Rejection, Request, Verdict
from logpp_filters.parsing.web import ABSOLUTE, ROLES, SESSION, time_of, visitor_address

_MISSING = (b"-", b"????")
_DOI = re.compile(rb"(?i)(?:doi: ?|(https?://(?:dx\.|www\.)?doi\.org/))?(10\.[\d.]+(?:/|%2f).+)")


def read_dataset(found: Mapping[str, bytes]) -> Verdict:
    """The dataset is the item. Every line gets the resolver's success status, 1."""
    cells = {role: cell.strip(b" ") for role, cell in found.items()}
    text = dict.fromkeys(ROLES, b"") | {role: v for role, v in cells.items() if v not in _MISSING}
    if isinstance(time := time_of(text), Rejection):
        return time
    if not text["identifier"]:
        return Rejection("no identifier")
    target = text["target"]
    if absolute := ABSOLUTE.match(target):
        target = target[absolute.end() :]
    path, _, text["query"] = target.partition(b"?")
    text["url"] = SESSION.sub(b"", path) + (b"?" + text["query"] if text["query"] else b"")
    text["bytes"] = text["bytes"] if text["bytes"].isdigit() else b""
    rest = (dataset_name(text["identifier"]), b"", text["agent"], [text[name] for name in DETAILS])
    return Request(visitor_address(text["address"]), WEB_ACCESS, time, b"", b"1", b"", *rest)


def bare_doi(identifier: bytes) -> bytes | None:
    """Return a DOI without `doi:` or a resolver's address, in the letter case that it came in."""
    if not (match := _DOI.fullmatch(identifier)):
        return None
    return clean(percent_decoded(match[2]) if match[1] else match[2])


def dataset_name(identifier: bytes) -> bytes:
    """Return one name for all spellings of a DOI. Other identifiers keep their letter case."""
    doi = bare_doi(identifier)
    return doi.lower() if doi else clean(identifier)
