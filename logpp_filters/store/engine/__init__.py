"""The store's work on each line and row: in C where that was built, and else its twin in Python."""

from logpp_filters.streams import tuned

if tuned.available("logpp_filters.store.engine._native"):
    from logpp_filters.store.engine._native import (
        Merger,
        Tally,
        anchors,
        choose,
        count_days,
        decode,
        groups,
        line_prints,
        repeated,
        spell,
    )
else:
    from logpp_filters.store.engine.pure_lines import (
        anchors,
        choose,
        count_days,
        line_prints,
        repeated,
    )
    from logpp_filters.store.engine.pure_rows import Merger, Tally, decode, groups, spell

__all__ = [
    "Merger",
    "Tally",
    "anchors",
    "choose",
    "count_days",
    "decode",
    "groups",
    "line_prints",
    "repeated",
    "spell",
]
