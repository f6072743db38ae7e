"""Work on whole chunks in Python. This defines tidy.c and digests.c, and runs where no C was built.

tidy.py says what tidy chunks are. A header here includes its newline. `previous` is the header of
the chunk before the text, or is empty at the start.
"""

import re
from collections import defaultdict
from hashlib import md5
from typing import NamedTuple

from logpp_filters.counts.rows import is_day

_LIMIT = 1 << 64
_TIDY = re.compile(rb"([^\n]+\n)((?>[-\d]{10},(?:0|[1-9]\d{0,19})\n)++)\n")


class _Chunk(NamedTuple):
    header: bytes
    counts: dict[bytes, int]
    end: int


def sift_chunks(
    text: bytes, previous: bytes, bars: dict[bytes, int] | None, /
) -> tuple[bytes, bytes] | None:
    """Return the chunks that have a count above bars[period], and the text's last header.

    Any count passes in a period that is not in `bars`. If `bars` is None, the text is only checked
    and no chunk is returned. Return None if the text is not tidy.
    """
    if b"\t" in text:
        return None
    kept, start = [], 0
    while start < len(text):
        if not (chunk := _read_chunk(text, start, previous)):
            return None
        if bars is not None and any(n > bars.get(day, -1) for day, n in chunk.counts.items()):
            kept.append(text[start : chunk.end])
        start, previous = chunk.end, chunk.header
    return b"".join(kept), previous


def merge_chunks(
    texts: tuple[bytes, ...], starts: tuple[int, ...], previous: bytes, /
) -> tuple[bytes, list[int], bytes] | None:
    """Add up 1 to 128 texts, each from its start, until one of them ends.

    Return the sum, how far each text was read, and the last header, or None if a text is not tidy.
    """
    out, ends = bytearray(), list(starts)
    heads: dict[int, _Chunk] = {}
    tied = list(range(len(texts)))
    while all(ends[index] < len(texts[index]) for index in tied):
        for index in tied:
            if not (chunk := _read_chunk(texts[index], ends[index], previous)):
                return None
            heads[index] = chunk
        previous = min(chunk.header for chunk in heads.values())
        tied = [index for index, chunk in heads.items() if chunk.header == previous]
        totals: defaultdict[bytes, int] = defaultdict(int)
        for index in tied:
            ends[index] = heads[index].end
            for day, count in heads[index].counts.items():
                totals[day] += count
        if max(totals.values()) >= _LIMIT:
            raise OverflowError("a count does not fit in 64 bits")
        out += b"".join([previous, *(b"%s,%d\n" % line for line in sorted(totals.items())), b"\n"])
    return None if b"\t" in out else (bytes(out), ends, previous)


def by_digest(text: bytes, start: int, stop: int, /) -> dict[int, bytes] | None:
    """Group chunks by the hex digits [start:stop] of the MD5 of their headers.

    Those are one or two of the first eight digits.
    Return None if a chunk lacks its header or its blank line.
    """
    *chunks, rest = text.split(b"\n\n")
    if rest or text.startswith(b"\n") or b"\n\n\n" in text:
        return None
    piles = defaultdict(list)
    for chunk in chunks:
        digest = md5(chunk.partition(b"\n")[0], usedforsecurity=False)
        piles[digest.hexdigest()[start:stop]].append(chunk)
    return {int(digits, 16): b"\n\n".join([*pile, b""]) for digits, pile in piles.items()}


def _read_chunk(text: bytes, start: int, previous: bytes) -> _Chunk | None:
    match = _TIDY.match(text, start)
    if not match or match[1] <= previous:
        return None
    counts, last_day = {}, b""
    for line in match[2].split():
        day, count = line[:10], int(line[11:])
        if day <= last_day or not is_day(day) or count >= _LIMIT:
            return None
        counts[day], last_day = count, day
    return _Chunk(match[1], counts, match.end())
