"""The tally in C where it was built, and else its twin in Python."""

from logpp_filters.streams import tuned

if tuned.available("logpp_filters.counts._tally"):
    from logpp_filters.counts._tally import (
        Counts,
        Merge,
        add,
        by_digest,
        day_runs,
        from_chunks,
        merge_chunks,
        rows_above,
        sift_chunks,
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
    from logpp_filters.counts.pure_chunks import by_digest, merge_chunks, sift_chunks

__all__ = [
    "Counts",
    "Merge",
    "add",
    "by_digest",
    "day_runs",
    "from_chunks",
    "merge_chunks",
    "rows_above",
    "sift_chunks",
    "to_chunks",
]
