"""Dropping the counts of listed domains."""

from collections.abc import Callable, Iterable, Iterator, Set
from itertools import chain

from logpp_filters.counts.chunks import as_chunks
from logpp_filters.counts.reading import open_inputs
from logpp_filters.counts.rows import Body
from logpp_filters.streams.formats import Format
from logpp_filters.streams.sources import Source

_FEW_NAMES = 32


def without_names(
    sources: Iterable[Source],
    names: Set[bytes],
    owner: Callable[[bytes], bytes] | None = None,
) -> Iterator[bytes]:
    """Yield counts, chunks or groups as they came, less the rows with a key under one of `names`.

    With `owner`, a key goes only if it or its owner is listed, and not for any other parent.
    """

    def is_listed(key: bytes) -> bool:
        name = key = key.lower()
        while name and name not in names:
            name = name.partition(b".")[2]
        return bool(name) and (owner is None or name == key or owner(key) in names)

    def kept(block: bytes) -> bytes:
        if len(names) <= _FEW_NAMES:
            lowered = block.lower()
            if not any(name + b"\t" in lowered for name in names):
                return block
        rows = block[:-1].split(b"\n")
        keys = [row.rsplit(b"\t", 2)[0] for row in rows]
        dropped = {key for key in set(keys) if any(map(is_listed, key.split(b"\t")))}
        return b"".join(
            row + b"\n" for row, key in zip(rows, keys, strict=True) if key not in dropped
        )

    inputs = open_inputs(sources, groups=True)
    if not inputs:
        return
    rows = map(kept, chain.from_iterable(item.rows() for item in inputs))
    if any(item.format is Format.COUNTS for item in inputs):
        yield from rows
    else:
        body = Body.MEMBERS if inputs[0].format is Format.GROUPS else Body.COUNTS
        yield from as_chunks(rows, body, keyed=inputs[0].keys > 0)
