"""Finding the key columns and the date in an input, and feeding its lines to tallies."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from logpp_filters.counts.reading import Input, not_counts
from logpp_filters.counts.rows import Period, first_day, line_at
from logpp_filters.counts.spilling import Feed, Layout, SpillingCounts, add_block, keep_within
from logpp_filters.streams.ahead import ahead
from logpp_filters.streams.errors import LogppError, UsageError, excerpt, plural, shape, warn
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
_USUAL = 6  # The columns that logpp-parse writes by default. LogPPJ adds the referrer's path.


class Target(NamedTuple):
    """A tally, with its key columns as the user named or numbered them."""

    tally: SpillingCounts
    by: tuple[str, ...] | None  # None keeps all the keys of counts.
    period: Period


def column_names(by: Sequence[str | int] | str) -> tuple[str, ...]:
    """Return the names or numbers of key columns in lower case. Refuse any beyond the limits."""
    listed = [name for name in by.split(",") if name] if isinstance(by, str) else by
    names = tuple(str(name).strip().lower() for name in listed)
    if len(names) > 32:
        raise UsageError("at most 32 columns can be keys")
    for number in filter(is_number, names):
        if len(number) > 3 or not 1 <= int(number) <= _MAX_COLUMN:
            raise UsageError(f"columns are numbered from 1 to {_MAX_COLUMN}")
    return names


def is_number(column: str) -> bool:
    return column.isascii() and column.isdigit()


def feed_events(source: Source, targets: Sequence[Target], header: bool, budget: int) -> None:
    """Count a source's events. With `header`, its first line must name the columns."""
    name = source_name(source)
    found, first, blocks = sniffed(source)
    header = header or found is Format.HEADED
    named = [key for target in targets for key in target.by or () if not is_number(key)]
    if not header and (unknown := [key for key in named if key not in EVENT_COLUMNS]):
        raise UsageError(
            f"events have no column '{unknown[0]}', only {', '.join(EVENT_COLUMNS)}; "
            "for other fields, give --fields and --header to logpp-parse"
        )
    if found is Format.EMPTY:
        return
    known: Sequence[str] = EVENT_COLUMNS
    number, date = 0, 0  # The header's line, if there is one, and the date's column.
    if header:
        if found in (Format.COUNTS, Format.CHUNKS, Format.TOTALS):
            raise _not_events(source, found, first)
        if found not in (Format.HEADED, Format.UNKNOWN, Format.GROUPS):
            raise LogppError(f"{name}: the input has no header line; add --header to logpp-parse")
        known, number, blocks = split_header(first, blocks)
        date = _column("time" if "time" in known and "date" not in known else "date", known, name)
        least = most = len(known)
    else:
        least, most = _widths(first, bool(named))
    columns = [bytes(_column(key, known, name) for key in target.by or ()) for target in targets]
    needed = max(b"".join(columns), default=0) + 1
    layout = Layout(date_column=date, least=max(least, needed), most=most)
    # A file of LogPPJ's own may have any text for a path, as from the referrer file:C:/a.pdf.
    extra_is_path = least < most and first.count(b"\t") < _USUAL
    if bad := _feed(ahead(blocks), layout, _feeds(targets, columns), budget, extra_is_path):
        number, line = number + bad[0] + 1, bad[1]
        width = line.count(b"\t") + 1
        if line == first and found not in (Format.EVENTS, Format.UNKNOWN) and not header:
            raise _not_events(source, found, first)
        is_extra = extra_is_path and width > layout.least and not _has_path(line)
        hint = "; with --fields, give logpp-parse --header too" * (line == first)
        fault = (
            f"no YYYY-MM-DD in column {date + 1}; the line's shape is {shape(line)}"
            if layout.least <= width <= most and not is_extra
            else f"expected {plural(layout.least, 'column')} between tabs, "
            f"not {width}; the line's shape is {shape(line)}{hint}"
        )
        if line == first and not header:
            raise unknown_text(f"{name}:{number}: {fault}", source, first, Format.EVENTS)
        raise LogppError(f"{name}:{number}: {fault}")


def _widths(first: bytes, are_named: bool) -> tuple[int, int]:
    """Return the least and the most columns of events that have no header line.

    The usual events may be mixed with LogPPJ's. Other fields can be chosen only by number, and
    then every line must be as wide as the first.
    """
    width = first.count(b"\t") + 1
    if width == _USUAL or _has_path(first):
        return _USUAL, _USUAL + 1
    return (_USUAL, _USUAL) if are_named else (width, width)


def _has_path(line: bytes) -> bool:
    """Say whether a line ends in a seventh column that is empty or starts with a slash."""
    cells = line.split(b"\t")
    return len(cells) == _USUAL + 1 and cells[-1][:1] in b"/"


def feed_counts(inputs: Sequence[Input], targets: Sequence[Target], budget: int) -> None:
    """Add up counts. Their keys go by number, or by the names in a header line."""
    named = [key for target in targets for key in target.by or () if not is_number(key)]
    if named and not (inputs and all(item.header for item in inputs)):
        raise UsageError(
            f"counts with no header line have no column '{named[0]}'; give their keys by number"
        )
    periods = {target.period for target in targets} - {Period.DAY}
    for item in inputs:
        name = source_name(item.source)
        columns = [
            None if by is None else bytes(_column(key, item.key_names, name) for key in by)
            for _, by, _ in targets
        ]
        needed = max(b"".join(filter(None, columns)), default=-1) + 1
        if needed > item.keys:
            raise LogppError(f"{name}: no key {needed} in counts with {plural(item.keys, 'key')}")
        if item.format is Format.CHUNKS:
            layout = Layout.of_counts(keys=max(1, needed), or_more=True)
        else:
            layout = Layout.of_counts(keys=item.keys)
        days = SpillingCounts(keyed=False)
        feeds = _feeds(targets, columns) + [Feed(days, ())] * bool(periods)
        if bad := _feed(ahead(item.rows()), layout, feeds, budget):
            raise not_counts(f"{name}:{bad[0] + 1}", bad[1])
        _check_periods(item, b"".join(days.drain()).split()[::2], periods)


def _likely_period(days: Sequence[bytes]) -> str | None:
    """Return the longest period that starts on each of these days, if there are several days."""
    for period in (Period.YEAR, Period.MONTH, Period.WEEK) if len(days) > 1 else ():
        if all(day == first_day(day, period) for day in days):
            return period.name.lower()
    return None


def _check_periods(item: Input, days: Sequence[bytes], wanted: set[Period]) -> None:
    """Years cannot be cut into months, and a week can lie in two months."""
    name, given = source_name(item.source), item.period or _likely_period(days)
    if given == "year" and wanted - {Period.YEAR}:
        fault = "a year cannot be cut into months or weeks"
    elif given == "month" and Period.WEEK in wanted:
        fault = "a month cannot be cut into weeks"
    elif given == "week" and (cut := [day for day in days if _lies_in_two(day, wanted)]):
        fault = f"the week of {cut[0].decode()} cannot be cut into months or years"
    else:
        return
    if item.period:
        raise LogppError(f"{name}: these counts are by {given}, and {fault}; count by day first")
    doubt = f"these counts seem to be by {given}, and {fault}; count by day first"
    if item.format is Format.COUNTS:
        raise LogppError(f"{name}: {doubt}, and give --write-header so that no guess is needed")
    # No header line can vouch for chunks, and a small base's days may all be Mondays.
    if Period.WEEK in wanted:
        raise LogppError(f"{name}: {doubt}")
    warn(f"{name}: warning: {doubt}")


def _lies_in_two(monday: bytes, periods: set[Period]) -> bool:
    from datetime import date, timedelta

    sunday = str(date.fromisoformat(monday.decode()) + timedelta(6)).encode()
    return any(first_day(monday, period) != first_day(sunday, period) for period in periods)


def _feeds(targets: Sequence[Target], columns: Sequence[bytes | None]) -> list[Feed]:
    return [Feed(t.tally, keys, t.period) for t, keys in zip(targets, columns, strict=True)]


def _feed(
    blocks: Iterator[bytes],
    layout: Layout,
    feeds: Sequence[Feed],
    budget: int,
    extra_is_path: bool = False,
) -> tuple[int, bytes] | None:
    """Count the blocks. Return the index and text of the first bad line, if there is one."""
    tallies = [feed.tally for feed in feeds]
    total = 0
    for block in blocks:
        lines, fine = add_block(block, layout, feeds, extra_is_path)
        total += lines
        if not fine:
            return total, line_at(block, lines)
        keep_within(budget, tallies)
    return None


def _column(key: str, known: Sequence[str], name: str) -> int:
    if is_number(key):
        return int(key) - 1
    if key not in known[:_MAX_COLUMN]:
        # A first line that is no header may be a visitor's request.
        shown = excerpt if all(map(str.isidentifier, known)) else shape
        raise LogppError(f"{name}: no column '{key}' among {shown(' '.join(known).encode())}")
    return known.index(key)


def _not_events(source: Source, found: Format, first: bytes) -> LogppError:
    if found in (Format.COUNTS, Format.CHUNKS, Format.TOTALS):
        name = source_name(source)
        return LogppError(f"{name}: expected events, not {found.value}; use logpp-count --sum")
    return wrong_format(source, found, first, Format.EVENTS)
