"""Writing chunks: a header line, its lines, a blank line."""

from collections.abc import Iterable, Iterator

from logpp_filters.counts.engine import to_chunks
from logpp_filters.counts.reading import SORT_BUDGET, merged_rows, open_inputs
from logpp_filters.counts.rows import Body, last_line
from logpp_filters.counts.spilling import resorted
from logpp_filters.counts.tidy import Untidy, are_tidy, merged_chunks
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.errors import LogppError
from logpp_filters.streams.formats import Form, Format
from logpp_filters.streams.sources import Source, source_name


def chunk(
    *sources: Source, group: bool = False, invert: bool = False, form: Form | None = None
) -> Iterator[bytes]:
    """Yield counts as chunks, sorted by header. Chunks and groups are merged by header.

    With `group`, the lines under each first key are its second keys. With `invert`, each second
    key is a header and its one line is its first key. `form` says what the sources hold.
    """
    inputs = open_inputs(sources, groups=True, form=form)
    if not inputs:
        return
    if not (group or invert) and are_tidy(inputs):
        try:
            yield from ahead(merged_chunks(inputs))
        except Untidy:
            raise LogppError("an input changed while it was being read") from None
        return
    first, rows = inputs[0], merged_rows(inputs)
    if (group or invert) and first.keys != 2:
        raise LogppError(
            f"{source_name(first.source)}: groups need two keys, "
            "as logpp-count --by domain,fulldomain writes"
        )
    if invert:
        yield from as_chunks(resorted(rows, SORT_BUDGET, columns=(1, 0)), Body.FIRST_MEMBER)
    elif group or first.format is Format.GROUPS:
        yield from as_chunks(rows, Body.MEMBERS)
    else:
        yield from as_chunks(rows, Body.COUNTS, keyed=first.keys > 0)


def unchunk(*sources: Source, form: Form | None = None) -> Iterator[bytes]:
    """Yield chunks as sorted counts."""
    yield from merged_rows(open_inputs(sources, form=form))


def as_chunks(rows: Iterable[bytes], body: Body, keyed: bool = True) -> Iterator[bytes]:
    speller = ChunkSpeller(body, keyed)
    yield from map(speller.spell, rows)
    yield speller.finish()


class ChunkSpeller:
    """Writes valid rows as chunks, block by block. Rows with no key get no header or blank line."""

    def __init__(self, body: Body, keyed: bool) -> None:
        self._body, self._keyed = body, keyed
        self._previous = b""

    def spell(self, rows: bytes) -> bytes:
        if not self._keyed:
            return rows.replace(b"\t", b",")
        text = to_chunks(rows, self._previous, self._body)
        if text is None:
            raise LogppError(
                "a key is empty, and a chunk cannot hold that; "
                "give it a name first, as with: sed 's/^\\t/-\\t/' | logpp-count --sum"
            )
        self._previous = last_line(rows) or self._previous
        return text

    def finish(self) -> bytes:
        return b"\n" if self._previous else b""
