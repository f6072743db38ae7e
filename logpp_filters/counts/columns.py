"""Which columns of an input are the keys and the date, and feeding its lines to tallies."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from logpp_filters.counts.reading import Input, not_counts
from logpp_filters.counts.rows import line_at
from logpp_filters.counts.spilling import Feed, Layout, SpillingCounts, add_block, keep_within
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.errors import LogppError, UsageError, excerpt, plural
from logpp_filters.streams.formats import (
    EVENT_COLUMNS,
    Format,
    sniffed,
    split_header,
    unknown_text,
    wrong_format,
)
from logpp_filters.streams.sources import Source, source_name

_MAX_COLUMN = 255


class Target(NamedTuple):
    tally: SpillingCounts
    by: tuple[str, ...] | None  # None keeps all the keys of counts.
    monthly: bool


def column_names(by: Sequence[str | int] | str, header: bool, sums: bool) -> tuple[str, ...]:
    """Tidy the names and numbers of key columns, and refuse those that no input could have."""
    listed = [name for name in by.split(",") if name] if isinstance(by, str) else by
    names = tuple(str(name).strip().lower() for name in listed)
    if len(names) > 32:
        raise UsageError("at most 32 columns can be keys")
    for name in names:
        if name.isascii() and name.isdigit():
            if len(name) > 3 or not 1 <= int(name) <= _MAX_COLUMN:
                raise UsageError(f"columns are numbered from 1 to {_MAX_COLUMN}")
        elif sums:
            raise UsageError(f"counts have no column '{name}'; with --sum, give keys by number")
        elif not header and name not in EVENT_COLUMNS:
            raise UsageError(
                f"events have no column '{name}', only {', '.join(EVENT_COLUMNS)}; "
                "for other fields, give --header to logpp-parse and to logpp-count"
            )
    return names


def feed_events(source: Source, targets: Sequence[Target], header: bool, budget: int) -> None:
    name = source_name(source)
    found, first, blocks = sniffed(source)
    if found is Format.EMPTY:
        return
    keys = [key for target in targets for key in target.by or ()]
    known: Sequence[str] = EVENT_COLUMNS
    number, date = 0, 0  # The header's line, if there is one, and the date's column.
    if header:
        if found not in (Format.HEADED, Format.UNKNOWN, Format.GROUPS):
            raise LogppError(f"{name}: no header line in these {found.value}; see --header")
        known, number, blocks = split_header(first, blocks)
        date = _column("time" if "time" in known and "date" not in known else "date", known, name)
        least = most = len(known)
    else:
        # Every line is as wide as the first, but for LogPPJ's seventh column.
        least = most = first.count(b"\t") + 1
        if least in (6, 7) or not all(key.isdigit() for key in keys):
            least, most = 6, 7
    columns = [bytes(_column(key, known, name) for key in target.by or ()) for target in targets]
    needed = max(b"".join(columns), default=0) + 1
    layout = Layout(date_column=date, least=max(least, needed), most=most)
    if bad := _feed(ahead(blocks), layout, targets, columns, budget):
        number, line = number + bad[0] + 1, bad[1]
        width = line.count(b"\t") + 1
        if line == first and found not in (Format.EVENTS, Format.UNKNOWN) and not header:
            raise _not_events(source, found, first)
        hint = "; for chosen --fields, use --header or column numbers" * (line == first)
        fault = (
            f"no YYYY-MM-DD in column {date + 1}: {excerpt(line)}"
            if layout.least <= width <= most
            else f"expected {plural(layout.least, 'column')} between tabs, "
            f"not {width}: {excerpt(line)}{hint}"
        )
        if line == first and not header:
            raise unknown_text(f"{name}:{number}: {fault}", source, first, Format.EVENTS)
        raise LogppError(f"{name}:{number}: {fault}")


def feed_counts(item: Input, targets: Sequence[Target], budget: int) -> None:
    name = source_name(item.source)
    columns = [None if t.by is None else bytes(int(key) - 1 for key in t.by) for t in targets]
    needed = max(b"".join(filter(None, columns)), default=-1) + 1
    if needed > item.keys:
        raise LogppError(f"{name}: no key {needed} in counts with {plural(item.keys, 'key')}")
    if item.format is Format.CHUNKS:
        layout = Layout.of_counts(keys=max(1, needed), or_more=True)
    else:
        layout = Layout.of_counts(keys=item.keys)
    if bad := _feed(ahead(item.rows()), layout, targets, columns, budget):
        raise not_counts(f"{name}:{bad[0] + 1}", bad[1])


def _feed(
    blocks: Iterator[bytes],
    layout: Layout,
    targets: Sequence[Target],
    columns: Sequence[bytes | None],
    budget: int,
) -> tuple[int, bytes] | None:
    """Return the index and text of the first bad line, if there is one."""
    how = [Feed(t.tally, keys, t.monthly) for t, keys in zip(targets, columns, strict=True)]
    tallies = [target.tally for target in targets]
    total = 0
    for block in blocks:
        lines, fine = add_block(block, layout, how)
        total += lines
        if not fine:
            return total, line_at(block, lines)
        keep_within(budget, tallies)
    return None


def _column(key: str, known: Sequence[str], name: str) -> int:
    if key.isascii() and key.isdigit():
        return int(key) - 1
    if key not in known[:_MAX_COLUMN]:
        raise LogppError(f"{name}: no column '{key}' among {excerpt(' '.join(known).encode())}")
    return known.index(key)


def _not_events(source: Source, found: Format, first: bytes) -> LogppError:
    name = source_name(source)
    if found is Format.HEADED:
        return LogppError(f"{name}:1: this line names columns; use logpp-count --header")
    if found in (Format.COUNTS, Format.CHUNKS, Format.TOTALS):
        return LogppError(f"{name}: expected events, not {found.value}; use logpp-count --sum")
    return wrong_format(source, found, first, Format.EVENTS)
