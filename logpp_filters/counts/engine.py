"""The tally in C where it was built, and else its twin in Python."""

from logpp_filters.streams import tuned

if tuned.available("logpp_filters.counts._tally"):
    from logpp_filters.counts._tally import (
        Counts,
        Merge,
        add,
        day_runs,
        from_chunks,
        rows_above,
        to_chunks,
    )
else:
    from logpp_filters.counts.pure import (
        Counts,
        Merge,
        add,
        day_runs,
        from_chunks,
        rows_above,
        to_chunks,
    )

__all__ = ["Counts", "Merge", "add", "day_runs", "from_chunks", "rows_above", "to_chunks"]
