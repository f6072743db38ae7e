"""Writing chunks to bucket files, named by the MD5 of their headers."""

import os
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

from logpp_filters.counts.engine import by_digest
from logpp_filters.counts.rows import ChunkTooLong, whole_chunks
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import LogppError, UsageError, warn
from logpp_filters.streams.formats import PERIOD_LINE, Form, Format, sniffed_counts, wrong_format
from logpp_filters.streams.many_files import differences, replace_files
from logpp_filters.streams.overwriting import refuse_overwriting
from logpp_filters.streams.sources import Source, source_name
from logpp_filters.streams.spill import Piles

_MEMORY = 12 << 20
_BATCH = 1 << 20
_MAX_CHUNK = 64 << 20
_MOST_PARTS = 16
_STEP = 2  # Chunks are sorted into piles by this many hex digits at a time.

Bucket = tuple[str, Iterable[bytes]]


def distribute(
    directory: Path,
    *sources: Source,
    name: str,
    digits: int = 2,
    form: Form | None = None,
    part: tuple[int, int] = (1, 1),
    allow_empty: bool = False,
    on_difference: Callable[[str, str], object] | None = None,
) -> int:
    """Put each chunk in `directory/NAME_XX`, and remove that name's buckets that get no chunk.

    XX starts the upper-case hex MD5 of the chunk's header. Return the number of buckets.
    With `part` (K, N), the buckets are divided into N shares, and only the Kth share is written.
    If a source is empty and buckets exist, that is an error, unless `allow_empty`.
    With `on_difference`, write nothing and return 0. It gets each differing bucket, and the cause.
    """
    if not name or "/" in name or "\0" in name or not 1 <= digits <= 8:
        raise UsageError("the name must be a plain file name, and the digits 1 to 8")
    if not 1 <= part[0] <= part[1] <= _MOST_PARTS:
        raise UsageError(f"the part must be K/N, with K from 1 to N and N up to {_MOST_PARTS}")
    own = range(part[0] - 1, 16**_STEP, part[1])
    is_bucket = re.compile(re.escape(name) + r"_[0-9A-F]{%d}" % digits).fullmatch  # noqa: UP031
    for source in sources:
        if isinstance(source, str | os.PathLike):
            real = os.path.basename(os.path.realpath("/dev/stdin" if source == "-" else source))
            if is_bucket(real):
                refuse_overwriting([os.path.join(directory, real)], [source])

    def is_ours(file: str) -> bool:
        return bool(is_bucket(file)) and int(file[-digits:][:_STEP], 16) in own

    def on_empty(source: Source) -> None:
        if not allow_empty and any(map(is_bucket, os.listdir(directory))):
            raise LogppError(
                f"{source_name(source)}: it is empty, so the buckets in {os.fspath(directory)} are "
                "kept; if no command before this one failed, --allow-empty removes them"
            )

    buckets = _buckets(sources, digits, form, own, on_empty)
    files = ((f"{name}_{key}", text) for key, text in buckets)
    if on_difference is None:
        return replace_files(os.fspath(directory), files, is_ours)
    for file, cause in differences(os.fspath(directory), files, is_ours):
        on_difference(file, cause)
    return 0


def _buckets(
    sources: Iterable[Source],
    digits: int,
    form: Form | None,
    own: range,
    on_empty: Callable[[Source], None],
) -> Iterator[Bucket]:
    """Yield the buckets whose first two digits, as a number, are in `own`."""
    stop = min(digits, _STEP)
    dealt = chain.from_iterable(_deal_source(source, stop, form, on_empty) for source in sources)
    kept = ({n: text for n, text in pieces.items() if n in own} for pieces in dealt)
    piles = _piled(ahead(kept, depth=2), "", stop)
    # A second thread divides the next pile while the caller writes this one's buckets.
    for buckets in ahead((_divided(pile, digits) for pile in piles), depth=0):
        yield from buckets


def _divided(pile: Bucket, digits: int) -> Iterator[Bucket]:
    """Divide a pile into buckets: by its next two digits now, and by any further digits lazily."""
    key, texts = pile
    if len(key) == digits:
        return iter([pile])
    stop = min(digits, len(key) + _STEP)
    piles = _piled((_deal(text, len(key), stop, key) for text in _batches(texts)), key, stop)
    return chain.from_iterable(_divided(part, digits) for part in piles)


def _piled(dealt: Iterable[dict[int, bytes]], key: str, stop: int) -> Iterator[Bucket]:
    piles = Piles(_MEMORY)
    for pieces in dealt:
        piles.add(pieces)
    return ((f"{key}{number:0{stop - len(key)}X}", texts) for number, texts in piles.drain())


def _deal_source(
    source: Source, stop: int, form: Form | None, on_empty: Callable[[Source], None]
) -> Iterator[dict[int, bytes]]:
    found, line, blocks = sniffed_counts(source, form=form)
    if found is Format.EMPTY:
        on_empty(source)
    elif found not in (Format.CHUNKS, Format.GROUPS):
        raise wrong_format(source, found, line, Format.CHUNKS)
    name = source_name(source)
    try:
        for text in _batches(whole_chunks(blocks, _MAX_CHUNK)):
            yield _deal(text, 0, stop, name)
    except ChunkTooLong:
        raise LogppError(f"{name}: a chunk is larger than {_MAX_CHUNK >> 20} MiB") from None


def _batches(texts: Iterable[bytes]) -> Iterator[bytes]:
    """Join small texts, because each call of _deal costs time for every pile, however small."""
    held, size = [], 0
    for text in texts:
        held.append(text)
        if (size := size + len(text)) >= _BATCH:
            yield b"".join(held)
            held, size = [], 0
    yield b"".join(held)


def _deal(text: bytes, start: int, stop: int, name: str) -> dict[int, bytes]:
    while (pieces := by_digest(text, start, stop)) is None:
        chunks = (chunk for chunk in text.split(b"\n\n") if _has_header(chunk, name))
        text = b"".join(chunk.lstrip(b"\n") + b"\n\n" for chunk in chunks)
    return pieces


def _has_header(chunk: bytes, name: str) -> bool:
    if re.match(rb"\n+%s$" % PERIOD_LINE, chunk, re.MULTILINE):
        warn(f"{name}: warning: left out a chunk with an empty header")
        return False
    return bool(chunk.strip(b"\n"))
