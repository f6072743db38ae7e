"""Chunks to bucket files, named by the MD5 of their headers."""

import os
import re
from collections import defaultdict
from collections.abc import Iterable, Iterator
from functools import partial
from importlib import import_module
from itertools import chain

from logpp_filters.streams.errors import LogppError, UsageError, warn
from logpp_filters.streams.formats import PERIOD_LINE, Form, Format, sniffed_counts, wrong_format
from logpp_filters.streams.many_files import replace_files
from logpp_filters.streams.output import Path
from logpp_filters.streams.overwriting import refuse_overwriting
from logpp_filters.streams.sources import Source, source_name
from logpp_filters.streams.spill import Spill

_MEMORY = 8 << 20
_MAX_CHUNK = 64 << 20

try:  # On short names, CPython's own MD5 takes half the time of OpenSSL's.
    _md5 = import_module("_md5").md5
except ImportError:
    _md5 = partial(import_module("hashlib").md5, usedforsecurity=False)


def distribute(
    directory: Path, *sources: Source, name: str, digits: int = 2, form: Form | None = None
) -> int:
    """Put each chunk in `directory/NAME_XX`, and remove the buckets of that name now empty.

    XX starts the upper-case hex MD5 of the chunk's header. Return the number of buckets.
    """
    if not name or "/" in name or "\0" in name or not 1 <= digits <= 8:
        raise UsageError("the name must be a plain file name, and the digits 1 to 8")
    batches = chain.from_iterable(_read_chunks(source, form) for source in sources)
    files = ((f"{name}_{key.upper()}", text) for key, text in _buckets(batches, digits, 0))
    is_bucket = re.compile(re.escape(name) + r"_[0-9A-F]{%d}" % digits).fullmatch  # noqa: UP031
    for source in sources:
        if isinstance(source, str | os.PathLike):
            real = os.path.basename(os.path.realpath("/dev/stdin" if source == "-" else source))
            if is_bucket(real):
                refuse_overwriting([os.path.join(directory, real)], [source])
    return replace_files(os.fspath(directory), files, is_bucket)


def bucket_files(source: Source, digits: int, form: Form) -> Iterator[tuple[str, Iterable[bytes]]]:
    return ((key.upper(), text) for key, text in _buckets(_read_chunks(source, form), digits, 0))


def _read_chunks(source: Source, form: Form | None) -> Iterator[list[bytes]]:
    found, line, blocks = sniffed_counts(source, form=form)
    if found not in (Format.CHUNKS, Format.GROUPS, Format.EMPTY):
        raise wrong_format(source, found, line, Format.CHUNKS)
    return _split_chunks(blocks, source_name(source))


def _split_chunks(blocks: Iterable[bytes], name: str) -> Iterator[list[bytes]]:
    """Yield lists of chunks, each without its last newline and its blank line."""
    held = b""
    for block in chain(blocks, [b"\n"]):
        text = held + block
        *chunks, held = text.split(b"\n\n")
        if len(held) > _MAX_CHUNK:
            raise LogppError(f"{name}: a chunk is larger than {_MAX_CHUNK >> 20} MiB")
        if text.startswith(b"\n") or b"\n\n\n" in text:
            chunks = [chunk.lstrip(b"\n") for chunk in chunks if _has_header(chunk, name)]
        yield chunks


def _has_header(chunk: bytes, name: str) -> bool:
    if re.match(rb"\n+%s$" % PERIOD_LINE, chunk, re.MULTILINE):
        warn(f"{name}: warning: left out a chunk with an empty header")
        return False
    return bool(chunk.strip(b"\n"))


def _buckets(
    batches: Iterator[list[bytes]], digits: int, depth: int
) -> Iterator[tuple[str, Iterable[bytes]]]:
    """Yield each bucket's digits and text. Chunks that outgrow memory are split on disk first."""
    held: list[bytes] = []
    size = 0
    for chunks in batches:
        held += chunks
        size += sum(map(len, chunks)) + 64 * len(chunks)
        if size > _MEMORY:
            break
    else:
        for key, chunks in _by_digest(held, digits).items():
            yield key, [_joined(chunks)]
        return
    depth += 1
    parts: defaultdict[str, Spill] = defaultdict(Spill)
    for chunks in chain([held], batches):
        for key, part in _by_digest(chunks, depth).items():
            parts[key].write(_joined(part))
        chunks.clear()
    for key, spill in parts.items():
        if depth == digits:
            yield key, spill.blocks()
        else:
            yield from _buckets(_split_chunks(spill.blocks(), key), digits, depth)


def _by_digest(chunks: list[bytes], digits: int) -> dict[str, list[bytes]]:
    buckets = defaultdict(list)
    for chunk in chunks:
        buckets[_md5(chunk.partition(b"\n")[0]).hexdigest()[:digits]].append(chunk)
    return buckets


def _joined(chunks: list[bytes]) -> bytes:
    return b"\n\n".join(chunks) + b"\n\n"
