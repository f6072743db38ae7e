"""The store's work on each line: in C where that was built, and else its twin in Python."""

from logpp_filters.streams import tuned

if tuned.available("logpp_filters.store.engine._native"):
    from logpp_filters.store.engine._native import (
        Bag,
        choose,
        from_planes,
        keyed,
        line_prints,
        to_planes,
    )
else:
    from logpp_filters.store.engine.pure import (
        Bag,
        choose,
        from_planes,
        keyed,
        line_prints,
        to_planes,
    )

__all__ = ["Bag", "choose", "from_planes", "keyed", "line_prints", "to_planes"]
