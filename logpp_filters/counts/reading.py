"""Reading counts, chunks and groups, all as rows of counts."""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain, zip_longest
from typing import NamedTuple

from logpp_filters.counts.engine import from_chunks, merge_rows
from logpp_filters.counts.rows import Body, Place, line_at, within_64_bits
from logpp_filters.counts.spilling import resorted
from logpp_filters.streams.descriptors import spare_descriptors
from logpp_filters.streams.errors import LogppError, excerpt, plural, shape, warn
from logpp_filters.streams.formats import COUNTS_HEADER, Form, Format, sniffed_counts, wrong_format
from logpp_filters.streams.lines import read_blocks
from logpp_filters.streams.sources import PIECE, Source, is_rereadable, source_name
from logpp_filters.streams.spill import Spill

SORT_BUDGET = 32 << 20
_FAN_IN = 128
_READABLE = (Format.EMPTY, Format.COUNTS, Format.CHUNKS, Format.TOTALS)

Run = tuple[str, Iterable[bytes]]  # A name for messages, and sorted blocks.


class Input(NamedTuple):
    """A source whose format is known."""

    source: Source
    format: Format
    first_line: bytes
    opened: Iterator[bytes] | None  # A pipe's blocks. A file is opened again when it is needed.
    is_declared: bool = False  # The caller named the format, as with --from.

    @property
    def header(self) -> bytes:
        """The line of column names that counts may start with, or else nothing."""
        has_one = self.format is Format.COUNTS and re.fullmatch(COUNTS_HEADER, self.first_line)
        return self.first_line if has_one else b""

    @property
    def key_names(self) -> list[str]:
        return self.header.decode(errors="surrogateescape").lower().split("\t")[:-2]

    @property
    def period(self) -> str | None:
        """The period that the header line names, such as "week"."""
        return self.header.split(b"\t")[-2].decode() if self.header else None

    @property
    def keys(self) -> int:
        """The number of key columns, going by the first line."""
        if self.format is Format.COUNTS:
            return self.first_line.count(b"\t") - 1
        if self.format is Format.CHUNKS:
            return self.first_line.count(b"\t") + 1
        return 2 if self.format is Format.GROUPS else 0

    def blocks(self, size: int = PIECE) -> Iterator[bytes]:
        return self.opened or read_blocks(self.source, size, verbatim=self.is_declared)

    def rows(self, size: int = PIECE, quiet: bool = False) -> Iterator[bytes]:
        """Yield rows in the input's own order. Rows that come as counts are not checked."""
        blocks = self.blocks(size)
        if self.header:
            return map(self._without_headers, blocks)
        if self.format is Format.COUNTS:
            return blocks
        if self.format is Format.TOTALS:
            return (block.replace(b",", b"\t") for block in blocks)
        body = Body.MEMBERS if self.format is Format.GROUPS else Body.COUNTS
        return chunk_rows(blocks, source_name(self.source), body, quiet)

    def _without_headers(self, block: bytes) -> bytes:
        """Leave a blank line for each header line, so that messages have the right line numbers."""

        def blank(found: re.Match[bytes]) -> bytes:
            if not _name_the_same_columns(found[0], self.header):
                raise LogppError(
                    f"{source_name(self.source)}: the header {excerpt(found[0])} follows "
                    f"{excerpt(self.header)}; counts of different columns cannot be joined"
                )
            return b""

        return re.sub(rb"(?m)^%s$" % COUNTS_HEADER, blank, block) if b"count\n" in block else block


def _name_the_same_columns(header: bytes, other: bytes) -> bool:
    """The names key, key2 and so on stand for any column."""
    pairs = zip_longest(header.lower().split(b"\t"), other.lower().split(b"\t"), fillvalue=b"")
    return all(a == b or re.fullmatch(rb"key\d*\t.*|.*\tkey\d*", a + b"\t" + b) for a, b in pairs)


def open_inputs(
    sources: Iterable[Source], groups: bool = False, form: Form | None = None
) -> list[Input]:
    """Return the sources that are not empty. Refuse sources that cannot be added together."""
    inputs: list[Input] = []
    for source in sources:
        again = is_rereadable(source)
        found, line, blocks = sniffed_counts(source, PIECE // 16 if again else PIECE, form)
        if found not in _READABLE and not (groups and found is Format.GROUPS):
            raise wrong_format(source, found, line, Format.COUNTS)
        if found is Format.EMPTY:
            continue
        inputs.append(Input(source, found, line, None if again else blocks, form is not None))
        first, last = inputs[0], inputs[-1]
        # A tab in a chunk's header may be part of an old DOI, so it does not prove a second key.
        sure = Format.CHUNKS not in (first.format, found) or min(first.keys, last.keys) == 0
        if (sure and first.keys != last.keys) or (first.format is Format.GROUPS) != (
            found is Format.GROUPS
        ):
            raise LogppError(
                f"{source_name(source)}: {found.value} with {plural(last.keys, 'key')} cannot be "
                f"added to {source_name(first.source)}, which has {plural(first.keys, 'key')}"
            )
    return inputs


def merged_rows(inputs: Sequence[Input]) -> Iterator[bytes]:
    """Yield the inputs' rows, added up and in order, without holding them in memory.

    Counts must be sorted. Chunks may be in any order, because LogPPJ does not sort its chunks.
    """
    keyed = not inputs or inputs[0].keys > 0
    streamed: list[Input] = []
    unsorted: list[Input] = []
    for item in inputs:
        in_order = item.format in (Format.COUNTS, Format.TOTALS) or _is_sorted_file(item)
        (streamed if in_order else unsorted).append(item)
    size = block_size(len(streamed))
    runs: list[Run] = [(source_name(item.source), item.rows(size)) for item in streamed]
    if unsorted:
        rows = chain.from_iterable(item.rows() for item in unsorted)
        runs.append(("", resorted(rows, SORT_BUDGET)))
    merge = partial(checked_merge, keyed=keyed)
    return merge(within_fan_in(runs, merge, size))


def block_size(runs: int) -> int:
    """Return how much to read of each run at a time, so that many runs take little memory."""
    return max(PIECE // 16, min(PIECE, 4 * PIECE // max(1, runs)))


def within_fan_in(
    runs: list[Run], merge: Callable[[Sequence[Run]], Iterable[bytes]], size: int
) -> list[Run]:
    """Merge some of the runs into scratch files, until the rest can be open at once."""
    fan_in = max(2, spare_descriptors(_FAN_IN))
    while len(runs) > fan_in:
        runs = [*runs[fan_in:], ("", Spill(merge(runs[:fan_in])).blocks(size))]
    return runs


def checked_merge(runs: Sequence[Run], keyed: bool) -> Iterator[bytes]:
    """Add up named runs of sorted counts."""
    try:
        yield from within_64_bits(merge_rows(tuple(rows for _, rows in runs), 0, keyed))
    except ValueError as fault:
        index, number, line, only_unsorted = fault.args
        place = f"{runs[index][0]}:{number}"
        if only_unsorted:
            raise LogppError(
                f"{place}: the counts are not sorted; pipe them through logpp-count --sum first"
            ) from None
        raise not_counts(place, line) from None


def not_counts(place: str, line: bytes) -> LogppError:
    expected = "expected KEY, YYYY-MM-DD and COUNT between tabs"
    return LogppError(f"{place}: {expected}; the line's shape is {shape(line)}")


def _is_sorted_file(item: Input) -> bool:
    if item.opened is not None:
        return False
    try:
        for _ in within_64_bits(merge_rows((item.rows(quiet=True),), (1 << 64) - 1, True)):
            pass
    except ValueError:
        return False
    return True


def chunk_rows(blocks: Iterable[bytes], name: str, body: Body, quiet: bool) -> Iterator[bytes]:
    header, place, number, headless = b"", int(Place.BETWEEN), 1, 0
    for block in chain(blocks, [b"\n"]):
        while block:
            rows, block, header, place, lines, dropped = from_chunks(block, header, place, body)
            if not lines:
                wanted = "a YYYY-MM-DD,COUNT line" if body is Body.COUNTS else "a name"
                raise LogppError(
                    f"{name}:{number}: expected {wanted} in the chunk {excerpt(header)}, "
                    f"not a line of the shape {shape(line_at(block, 0))}"
                )
            number, headless = number + lines, headless + dropped
            if rows:
                yield rows
    if headless and not quiet:
        warn(
            f"{name}: warning: left out {plural(headless, 'line')} under an empty header "
            "(LogPPJ wrote those for IP addresses and single-label hosts)"
        )
