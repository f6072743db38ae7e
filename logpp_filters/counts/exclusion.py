"""Dropping or renaming some keys of counts, chunks and groups, which keep their form."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from itertools import chain

from logpp_filters.counts.chunks import as_chunks
from logpp_filters.counts.reading import SORT_BUDGET, Input, checked_merge, merged_rows, open_inputs
from logpp_filters.counts.rows import Body
from logpp_filters.counts.spilling import resorted
from logpp_filters.streams.formats import Form, Format
from logpp_filters.streams.sources import Source
from logpp_filters.streams.spill import Spill

_MOST_SIGNS = 10  # With more, it is quicker to ask about each key than to search for each sign.
_ROWS_OF_A_KEY = re.compile(rb"(?m)^(.*)\t[-\d]{10}\t\d+\n(?>\1\t[-\d]{10}\t\d+\n)*+")


def without_keys(
    sources: Iterable[Source],
    is_dropped: Callable[[bytes], bool],
    signs: Sequence[bytes],
    form: Form | None = None,
) -> Iterator[bytes]:
    """Yield the sources in their order, without each row that has a dropped key.

    `signs` are texts in lower case, and only a row that holds one is tested. The sign b"\\n/" finds
    the rows that start with a slash.
    """

    def kept(block: bytes) -> bytes:
        pieces, done = [], 0
        for start, end, keys in _suspects(block, signs):
            if any(map(is_dropped, keys)):
                pieces.append(block[done:start])
                done = end
        return b"".join([*pieces, block[done:]])

    if inputs := open_inputs(sources, groups=True, form=form):
        rows = chain.from_iterable(item.rows() for item in inputs)
        yield from _in_their_form(map(kept, rows), inputs)


def with_new_keys(
    sources: Iterable[Source], new_key: Callable[[bytes], bytes | None], form: Form | None = None
) -> Iterator[bytes]:
    """Yield the sources renamed, added up and sorted. A row is dropped if a new key is None."""
    if not (inputs := open_inputs(sources, groups=True, form=form)):
        return
    unchanged = Spill()  # Most rows. They are in order already, and wait for the renamed rows.

    def renamed(block: bytes) -> bytes:
        pieces, new_rows, done = [], list[bytes](), 0
        for run in _ROWS_OF_A_KEY.finditer(block):
            keys = run[1].split(b"\t")
            new_keys = list(map(new_key, keys))
            if new_keys == keys:
                continue
            pieces.append(block[done : run.start()])
            done = run.end()
            if None not in new_keys:
                start = b"\t".join(filter(None, new_keys))
                new_rows += (start + row[len(run[1]) :] for row in run[0].splitlines(True))
        unchanged.write(b"".join([*pieces, block[done:]]))
        return b"".join(new_rows)

    changed = Spill(resorted(filter(None, map(renamed, merged_rows(inputs))), SORT_BUDGET))
    runs = [("", unchanged.blocks()), ("", changed.blocks())]
    yield from _in_their_form(checked_merge(runs, keyed=inputs[0].keys > 0), inputs)


def _in_their_form(rows: Iterable[bytes], inputs: Sequence[Input]) -> Iterator[bytes]:
    if any(item.format is Format.COUNTS for item in inputs):
        if inputs[0].header:
            yield inputs[0].header + b"\n"
        yield from (re.sub(rb"\n\n+", b"\n", block).lstrip(b"\n") for block in rows)
    else:
        body = Body.MEMBERS if inputs[0].format is Format.GROUPS else Body.COUNTS
        yield from as_chunks(rows, body, keyed=inputs[0].keys > 0)


def _suspects(block: bytes, signs: Sequence[bytes]) -> Iterator[tuple[int, int, list[bytes]]]:
    """Yield the start, the end and the keys of the rows that may hold a sign, in order."""
    if len(signs) > _MOST_SIGNS:
        for run in _ROWS_OF_A_KEY.finditer(block):
            yield run.start(), run.end(), run[1].split(b"\t")
        return
    text = b"\n" + block.lower()
    for start in sorted({start for sign in signs for start in _rows_holding(sign, text)}):
        end = block.index(b"\n", start) + 1
        yield start, end, block[start:end].split(b"\t")[:-2]


def _rows_holding(sign: bytes, text: bytes) -> Iterator[int]:
    """Yield the place of the newline before each row that holds the sign."""
    at = text.find(sign)
    while at >= 0:
        yield text.rfind(b"\n", 0, at + 1)
        at = text.find(sign, text.index(b"\n", at + 1))
