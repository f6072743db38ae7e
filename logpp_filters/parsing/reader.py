"""Reading one line, by the first layout that it fits. layouts.h is its tuned twin."""

import re
from collections.abc import Sequence
from functools import cached_property

from logpp_filters.parsing.choosing import choose, under_header
from logpp_filters.parsing.datasets import read_dataset
from logpp_filters.parsing.layouts import HEADERS, Action, Layout, compiled
from logpp_filters.parsing.patterns import Pattern, TooManyWays
from logpp_filters.parsing.requests import (
    GLUED,
    NO_LAYOUT,
    NO_ZONE,
    Dialect,
    Rejection,
    Skip,
    Verdict,
    bare,
    without_noise,
)
from logpp_filters.parsing.resolver import read_resolver
from logpp_filters.parsing.web import read_web

MOST_WRAPPERS = 4
_DIAGNOSED = 1 << 13  # layouts.h has the same.


class LineReader:
    """Reads the lines of a log in order, and remembers the columns that the last header named."""

    def __init__(self, dialect: Dialect) -> None:
        self.dialect, self.format_set = dialect, choose(dialect.formats)
        self.layouts: Sequence[Layout] = self.format_set.layouts
        self.in_use: Sequence[Layout] = ()  # `layouts`, up to the last that a line has fitted.
        self.has_met_junk = False  # Whether a line has fitted no layout. Then all are in use.
        self._fitted: set[Layout] = set()
        self._columns: tuple[Layout, ...] = ()

    def start_log(self) -> None:
        self._take_columns(())

    def read(self, line: bytes) -> Verdict:
        """Read a line that is not blank."""
        try:
            return self._read(line)
        except TooManyWays:
            return Rejection("too many steps to cut it into fields")

    def _read(self, line: bytes) -> Verdict:
        layers: list[bytes] = []
        while len(layers) <= MOST_WRAPPERS:
            layers.append(text := bare(line))
            verdict = self._read_layer(text) if text else Skip.COMMENT
            # Try again with the trailing tabs and spaces, as they may delimit empty last fields.
            whole = without_noise(line).removesuffix(b"\r")
            if whole != text and (verdict is None or isinstance(verdict, bytes)):
                verdict = self._read_layer(whole) or verdict
            if verdict is None:
                return self._last_resort(layers)
            if not isinstance(verdict, bytes):
                return verdict
            line = verdict.removesuffix(b"\n")
            if b"\n" in line:
                return GLUED
        return Rejection(f"over {MOST_WRAPPERS} wrappers")

    def _read_layer(self, text: bytes) -> Verdict | bytes | None:
        """Return the verdict, or the line within a wrapper, or None if no layout fits."""
        for layout in self.layouts:
            if not (match := layout.regex.match(text)):
                continue
            if layout not in self._fitted:
                self._fitted.add(layout)
                self._note_use()
            if layout.action is Action.RESOLVER:
                return read_resolver(text, self.dialect.raw_doi)
            if layout.action in HEADERS:
                columns = under_header(tuple(self.format_set.layouts), text)
                self._take_columns(() if isinstance(columns, Rejection) else columns)
                return columns if isinstance(columns, Rejection) else Skip.COMMENT
            if layout.action is Action.COMMENT:
                return Skip.COMMENT
            if layout.action is Action.DATASET:
                return read_dataset(layout.found(match))
            is_json = layout.action is Action.JSON
            found = self.format_set.json.found(text) if is_json else layout.found(match)
            if not isinstance(found, dict):
                return found
            return found["line"] if "line" in found else self._request(found)
        return None

    def _request(self, found: dict[str, bytes]) -> Verdict:
        return read_web(found, self.dialect.raw_doi, self.dialect.trust_forwarded)

    def _take_columns(self, columns: tuple[Layout, ...]) -> None:
        if columns != self._columns:
            self._columns = columns
            self.layouts = [*columns, *self.format_set.layouts]
            self._fitted.intersection_update(self.layouts)
            self._note_use()

    def _note_use(self) -> None:
        last = max(map(self.layouts.index, self._fitted), default=-1)
        self.in_use = self.layouts[: None if self.has_met_junk else last + 1]

    def _last_resort(self, layers: Sequence[bytes]) -> Verdict:
        for text in reversed(layers):
            for layout in self.layouts:
                if found := layout.loosely(text):
                    return found if isinstance(found, Rejection) else self._request(found)
        if not self.has_met_junk:
            self.has_met_junk = True
            self._note_use()
        start = layers[-1][:_DIAGNOSED]
        return next(cause for cause, regex in self.refusals if regex.search(start))

    @cached_property
    def refusals(self) -> list[tuple[Rejection, Pattern]]:
        """The causes for which no layout may fit, with their signs. Every line has the last."""
        known = [
            (Rejection(cause), compiled(pattern, format))
            for format in self.format_set.formats
            for cause, pattern in format.data.get("refusals", {}).items()
        ]
        return [*known, (NO_LAYOUT, Pattern(b"", 0))]


def is_log_line(line: bytes) -> bool:
    """Say whether this is a line of a log. A comment is, if it is shaped like `#Fields: `."""
    is_comment = line.startswith(b"#") and not re.match(rb"#[A-Z][-\w]+: ", line)
    verdict = LineReader(Dialect()).read(line)
    return not is_comment and (verdict == NO_ZONE or not isinstance(verdict, Rejection))
