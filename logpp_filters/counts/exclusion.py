"""Dropping the counts of listed domains."""

import re
from collections.abc import Callable, Iterable, Iterator, Set
from itertools import chain

from logpp_filters.counts.chunks import as_chunks
from logpp_filters.counts.reading import open_inputs
from logpp_filters.counts.rows import Body
from logpp_filters.streams.formats import Form, Format
from logpp_filters.streams.sources import Source

_FEW_NAMES = 10
_ROW = re.compile(rb".*\n")
_SAME_KEYS = re.compile(rb"(?m)^(.*\t)[-\d]{10}\t\d+\n(?:\1[-\d]{10}\t\d+\n)*+")


def without_names(
    sources: Iterable[Source],
    names: Set[bytes],
    owner: Callable[[bytes], bytes] | None = None,
    form: Form | None = None,
    wild: Set[bytes] = frozenset(),
) -> Iterator[bytes]:
    """Yield counts, chunks or groups, without the rows of `names` and of their subdomains.

    `owner` gives a host's registrable domain. With it, a subdomain is dropped only if that domain
    is in `names`, or if the subdomain lies under a name in `wild`.
    """

    def is_listed(key: bytes) -> bool:
        key = key.lower()
        name = _listed_parent(key, names)
        return bool(name) and (
            owner is None or name == key or owner(key) in names or bool(_listed_parent(key, wild))
        )

    def kept(block: bytes) -> bytes:
        lowered = block.lower()
        if len(names) <= _FEW_NAMES:
            starts = {at for name in names for at in _rows_holding(name + b"\t", lowered)}
        else:
            starts = set(_rows_under(names, lowered))
        pieces, done = [], 0
        for start in sorted(starts):
            end = block.index(b"\n", start) + 1
            if any(map(is_listed, block[start:end].split(b"\t")[:-2])):
                pieces.append(block[done:start])
                done = end
        return b"".join([*pieces, block[done:]])

    inputs = open_inputs(sources, groups=True, form=form)
    if not inputs:
        return
    rows = map(kept, chain.from_iterable(item.rows() for item in inputs))
    if any(item.format is Format.COUNTS for item in inputs):
        if inputs[0].header:
            yield inputs[0].header + b"\n"
        yield from (re.sub(rb"\n\n+", b"\n", block).lstrip(b"\n") for block in rows)
    else:
        body = Body.MEMBERS if inputs[0].format is Format.GROUPS else Body.COUNTS
        yield from as_chunks(rows, body, keyed=inputs[0].keys > 0)


def _rows_holding(text: bytes, block: bytes) -> Iterator[int]:
    at = block.find(text)
    while at >= 0:
        yield block.rfind(b"\n", 0, at) + 1
        at = block.find(text, block.index(b"\n", at))


def _rows_under(names: Set[bytes], block: bytes) -> Iterator[int]:
    """With many names, it is quicker to look each key up than to search for each name."""
    for run in _SAME_KEYS.finditer(block):
        if any(_listed_parent(key, names) for key in run[1].split(b"\t")):
            yield from (row.start() for row in _ROW.finditer(block, *run.span()))


def _listed_parent(name: bytes, names: Set[bytes]) -> bytes:
    while name and name not in names:
        name = name.partition(b".")[2]
    return name
