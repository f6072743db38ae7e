"""The choice between CSV for a pipe and a drawn table for a terminal."""

import os
from collections.abc import Iterator
from typing import Literal

from logpp_filters.counts.tables import Grid


def for_stdout(grid: Grid, pretty: Literal["never", "terminal", "always"]) -> Iterator[bytes]:
    if pretty == "never" or (pretty == "terminal" and not os.isatty(1)):
        return grid.csv()
    from shutil import get_terminal_size

    from logpp_filters.reports import terminal

    return terminal.pretty(grid, get_terminal_size().columns)
