"""The functions that work on each line: from C if it was built, and otherwise from Python."""

from logpp_filters.streams import tuned

if tuned.available("logpp_filters.counts._tally"):
    from logpp_filters.counts._tally import (
        Counts,
        Numbered,
        add,
        by_digest,
        day_runs,
        decode,
        from_chunks,
        groups,
        items,
        merge_blocks,
        merge_chunks,
        merge_rows,
        rows_above,
        sift_chunks,
        spell,
        to_chunks,
    )
else:
    from logpp_filters.counts.blocks import decode, groups, items, spell
    from logpp_filters.counts.pure import (
        Counts,
        Numbered,
        add,
        day_runs,
        from_chunks,
        merge_blocks,
        merge_rows,
        rows_above,
        to_chunks,
    )
    from logpp_filters.counts.pure_chunks import by_digest, merge_chunks, sift_chunks

__all__ = [
    "Counts",
    "Numbered",
    "add",
    "by_digest",
    "day_runs",
    "decode",
    "from_chunks",
    "groups",
    "items",
    "merge_blocks",
    "merge_chunks",
    "merge_rows",
    "rows_above",
    "sift_chunks",
    "spell",
    "to_chunks",
]
