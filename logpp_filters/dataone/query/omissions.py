"""Saying which rows a CSV table leaves out. Unlike JSON and XML, CSV has no place for totals."""

from collections.abc import Callable, Iterator
from dataclasses import replace

from logpp_filters.dataone.query.answers import Answer
from logpp_filters.dataone.query.request import MAX_ROWS, Request
from logpp_filters.streams.errors import plural


def omissions(answer: Answer, request: Request, ask: Callable[[Request], Answer]) -> Iterator[str]:
    """Yield a message for each part of the table that is cut short. `ask` answers a request."""
    for facet in request.facets:
        values_and_counts = answer["facet_counts"]["facet_fields"][facet.field]
        written = len(values_and_counts) // 2 - facet.missing
        if written == facet.limit:
            one_more = replace(facet, offset=facet.offset + written, limit=1, missing=False)
            following = ask(replace(request, facets=(one_more,), ranges=(), facet_queries={}))
            if following["facet_counts"]["facet_fields"][facet.field]:
                yield (
                    f"wrote only {plural(written, 'value')} of {facet.field}, and there are more; "
                    "add facet.limit=-1 to the query for all of them"
                )
    written, found = len(answer["response"]["docs"]), answer["response"]["numFound"]
    if written < found and not (request.faceted or request.stats):
        message = f"wrote only {written:,} of the {plural(found, 'event')} found"
        if request.start + written >= found:
            yield f"{message}, because of start={request.start}"
        elif written < request.rows:
            yield f"{message}; this caller may not see the others"
        else:
            yield (
                f"{message}; raise rows (at most {MAX_ROWS:,}), "
                f"or get the next ones with start={request.start + written}"
            )
