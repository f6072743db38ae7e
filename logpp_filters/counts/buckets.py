"""Writing chunks to bucket files, named by the MD5 of their headers."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Container, Iterable, Iterator
from hashlib import md5
from itertools import chain

from logpp_filters.counts.rows import ChunkTooLong, whole_chunks
from logpp_filters.streams.drafts import Path
from logpp_filters.streams.errors import LogppError, UsageError, warn
from logpp_filters.streams.formats import PERIOD_LINE, Form, Format, sniffed_counts, wrong_format
from logpp_filters.streams.many_files import replace_files
from logpp_filters.streams.overwriting import refuse_overwriting
from logpp_filters.streams.sources import Source, source_name
from logpp_filters.streams.spill import Piles

_MEMORY = 12 << 20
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
) -> int:
    """Put each chunk in `directory/NAME_XX`, and remove that name's buckets that get no chunk.

    XX starts the upper-case hex MD5 of the chunk's header. Return the number of buckets.
    With `part` (K, N), the buckets are divided into N shares, and only the Kth share is written.
    If a source is empty and buckets exist, that is an error, unless `allow_empty`.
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

    texts = chain.from_iterable(_texts(source, form, on_empty) for source in sources)
    buckets = _buckets((_with_digits(text, digits) for text in texts), "", digits, own)
    files = ((f"{name}_{key}", text) for key, text in buckets)
    return replace_files(os.fspath(directory), files, is_ours)


def _with_digits(text: bytes, digits: int) -> list[bytes]:
    """Return the chunks, each behind the digits of its bucket."""
    return [
        md5(chunk.partition(b"\n")[0], usedforsecurity=False).hexdigest()[:digits].encode() + chunk
        for chunk in text.split(b"\n\n")[:-1]
    ]


def _buckets(
    batches: Iterable[list[bytes]], key: str, digits: int, own: Container[int]
) -> Iterator[Bucket]:
    """Yield the buckets whose digits start with `key`, and go on with a number in `own`.

    Each chunk stands behind the digits that follow `key`.
    """
    step, piles = min(_STEP, digits - len(key)), Piles(_MEMORY)
    for chunks in batches:
        dealt = defaultdict(list)
        for chunk in chunks:
            dealt[chunk[:step]].append(chunk[step:])
        numbered = ((int(spelled, 16), chunks) for spelled, chunks in dealt.items())
        piles.add({n: b"\n\n".join([*chunks, b""]) for n, chunks in numbered if n in own})
    for number, pile in piles.drain():
        longer_key = f"{key}{number:0{step}X}"
        if len(longer_key) == digits:
            yield longer_key, pile
        else:
            parts = (text.split(b"\n\n")[:-1] for text in pile)
            yield from _buckets(parts, longer_key, digits, range(16**_STEP))


def _texts(
    source: Source, form: Form | None, on_empty: Callable[[Source], None]
) -> Iterator[bytes]:
    """Yield whole chunks, each with a header, and with one blank line after it."""
    found, line, blocks = sniffed_counts(source, form=form)
    if found is Format.EMPTY:
        on_empty(source)
    elif found not in (Format.CHUNKS, Format.GROUPS):
        raise wrong_format(source, found, line, Format.CHUNKS)
    name = source_name(source)
    try:
        for text in whole_chunks(blocks, _MAX_CHUNK):
            if text.startswith(b"\n") or b"\n\n\n" in text or not text.endswith(b"\n\n"):
                chunks = (chunk for chunk in text.split(b"\n\n") if _has_header(chunk, name))
                text = b"".join(chunk.strip(b"\n") + b"\n\n" for chunk in chunks)
            yield text
    except ChunkTooLong:
        raise LogppError(f"{name}: a chunk is larger than {_MAX_CHUNK >> 20} MiB") from None


def _has_header(chunk: bytes, name: str) -> bool:
    if re.match(rb"\n+%s$" % PERIOD_LINE, chunk, re.MULTILINE):
        warn(f"{name}: warning: left out a chunk with an empty header")
        return False
    return bool(chunk.strip(b"\n"))
