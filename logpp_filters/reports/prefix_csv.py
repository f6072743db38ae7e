"""Writing the prefix reports as CSV. A figure of None is unknown, and becomes an empty cell."""

from collections.abc import Iterable, Iterator
from itertools import groupby, islice
from operator import itemgetter
from typing import TypeAlias

from logpp_filters.counts.rows import ANY_PERIOD
from logpp_filters.counts.spilling import resorted
from logpp_filters.streams.errors import UsageError
from logpp_filters.streams.spreadsheet import text_cell

# Month, prefix, attempts, failures, unique DOIs.
PrefixRow: TypeAlias = tuple[bytes, bytes, int, int | None, int]
# Month, prefix, DOI, attempts, failures.
DoiRow: TypeAlias = tuple[bytes, bytes, bytes, int, int | None]

_LARGEST = (1 << 64) - 1
_BATCH = 2000


def summary(rows: Iterable[PrefixRow]) -> Iterator[bytes]:
    """Yield the report with a line for each month and prefix. The rows must be sorted."""
    lines = (
        b"%s,%s,%s,%s,%d\n" % (month[:7], prefix, _figures(n, failed), _rate(n, failed), unique)
        for month, prefix, n, failed, unique in rows
    )
    return _in_blocks(b"month,prefix,attempted,succeeded,failed,failure_rate,unique_dois\n", lines)


def dois(rows: Iterable[DoiRow], top: int | None, failed: bool, budget: int) -> Iterator[bytes]:
    """Yield the report with a line for each DOI. The rows may come in any order."""
    if top is not None and top < 1:
        raise UsageError("the top must hold at least one DOI")
    ranked = resorted(_in_blocks(b"", _ranked(rows, bool(top), failed)), budget)
    lines = (
        b"%s,%s,%s,%s\n" % (month[:7], prefix, text_cell(b"\t".join(doi)), figures)
        for _, group in groupby(cells(ranked), itemgetter(0, 1))
        for month, prefix, _, *doi, figures, _, _ in islice(group, top)
    )
    return _in_blocks(b"month,prefix,doi,attempted,succeeded,failed\n", lines)


def cells(blocks: Iterable[bytes]) -> Iterator[list[bytes]]:
    return (row.split(b"\t") for block in blocks for row in block[:-1].split(b"\n"))


def descending(count: int) -> bytes:
    """Return a key that sorts before those of smaller counts."""
    return b"%016x" % (_LARGEST - count)


def _ranked(rows: Iterable[DoiRow], by_successes: bool, by_failures: bool) -> Iterator[bytes]:
    """Yield rows that sort to their places in the report."""
    for month, prefix, doi, attempts, failed in rows:
        score = failed if by_failures else attempts - (failed or 0) if by_successes else None
        if score != 0:
            rank = descending(score) if score else b""
            yield (
                b"\t".join((month, prefix, rank, doi, _figures(attempts, failed)))
                + ANY_PERIOD
                + b"\n"
            )


def _figures(attempts: int, failed: int | None) -> bytes:
    if failed is None:
        return b"%d,," % attempts
    return b"%d,%d,%d" % (attempts, attempts - failed, failed)


def _rate(attempts: int, failed: int | None) -> bytes:
    return b"" if failed is None else b"%.4f" % (failed / attempts)


def _in_blocks(header: bytes, lines: Iterator[bytes]) -> Iterator[bytes]:
    """The header waits for the first lines, so that refused input leaves no output."""
    while block := header + b"".join(islice(lines, _BATCH)):
        yield block
        header = b""
