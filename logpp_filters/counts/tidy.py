"""Tidy chunks, which can be merged and ranked without being turned into rows.

Chunks are tidy when they are exactly as logpp writes chunks of one key:

- The headers are sorted, have no tab, and do not repeat.
- The periods under a header are sorted and do not repeat. No count has a leading zero.
- One blank line ends each chunk.

Other chunks are turned into rows by reading.py, which is slower.
"""

from collections.abc import Iterable, Iterator, Sequence
from itertools import zip_longest

from logpp_filters.counts.engine import merge_chunks, sift_chunks
from logpp_filters.counts.reading import Input, Run, block_size, within_fan_in
from logpp_filters.counts.rows import ChunkTooLong, whole_chunks, within_64_bits
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.formats import Format

_LONGEST_CHUNK = 1 << 20  # Over a century of days.
_LONGEST_SUM = 128 << 20  # Every day of the calendar.


class Untidy(Exception):
    """The chunks are not tidy, though they may be valid."""


def are_tidy(inputs: Sequence[Input]) -> bool:
    """Read the inputs to their ends to find out, before the caller writes any output."""
    if not _are_chunk_files(inputs):
        return False

    def checks(items: Sequence[Input]) -> Iterator[bytes]:
        for item in items:
            yield from _sifted(_texts(item.blocks(), _LONGEST_CHUNK), None)

    try:
        for _ in zip_longest(checks(inputs[::2]), ahead(checks(inputs[1::2]), depth=64)):
            pass
    except Untidy:
        return False
    return True


def merged_chunks(inputs: Sequence[Input]) -> Iterator[bytes]:
    """Yield the sum of inputs that were found tidy, in texts of whole chunks."""
    size = block_size(len(inputs))
    runs = within_fan_in([("", item.blocks(size)) for item in inputs], _merged, size)
    return _merged(runs)


def chunks_above(inputs: Sequence[Input], bars: dict[bytes, int]) -> Iterator[bytes]:
    """Add up the inputs, and yield the chunks that have a count above bars[period].

    The caller may raise the bars meanwhile. Untidy can be raised after some chunks were yielded.
    """
    if len(inputs) == 1 and _are_chunk_files(inputs):
        return _sifted(_texts(inputs[0].blocks(), _LONGEST_CHUNK), bars)
    if are_tidy(inputs):
        return _sifted(merged_chunks(inputs), bars)
    raise Untidy


def _are_chunk_files(inputs: Sequence[Input]) -> bool:
    """Pipes are ruled out: if a pipe proved untidy, it could not be read again as rows."""
    return all(item.format is Format.CHUNKS and item.opened is None for item in inputs)


def _texts(blocks: Iterable[bytes], longest: int) -> Iterator[bytes]:
    try:
        yield from whole_chunks(blocks, longest)
    except ChunkTooLong:
        raise Untidy from None


def _sifted(texts: Iterable[bytes], bars: dict[bytes, int] | None) -> Iterator[bytes]:
    header = b""
    for text in texts:
        if (result := sift_chunks(text, header, bars)) is None:
            raise Untidy
        kept, header = result
        yield kept


def _merged(runs: Sequence[Run]) -> Iterator[bytes]:
    return within_64_bits(_merge_steps([_texts(blocks, _LONGEST_SUM) for _, blocks in runs]))


def _merge_steps(runs: list[Iterator[bytes]]) -> Iterator[bytes]:
    texts, starts, header = [b""] * len(runs), [0] * len(runs), b""
    while True:
        for index in reversed(range(len(runs))):
            if starts[index] == len(texts[index]):
                texts[index], starts[index] = next(runs[index], b""), 0
                if not texts[index]:
                    del runs[index], texts[index], starts[index]
        if not runs:
            return
        if (result := merge_chunks(tuple(texts), tuple(starts), header)) is None:
            raise Untidy
        merged, starts, header = result
        yield merged
