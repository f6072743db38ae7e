"""Filling a page's template, which escapes every value that it is given."""

import os
import re
from functools import cache, partial
from typing import TYPE_CHECKING, Any
from urllib.parse import quote

from logpp_filters.parsing.personal import MASK
from logpp_filters.reports.names import legible
from logpp_filters.reports.page import wording
from logpp_filters.streams.errors import plural

if TYPE_CHECKING:
    from jinja2 import Environment

# With this, ten years of the longest and most escaped names still make a page under 2 MB.
_LONGEST_NAME = 100


def rendered(template: str, /, **values: Any) -> bytes:
    return _environment().get_template(template).render(values).encode()


@cache
def _environment() -> "Environment":
    from jinja2 import Environment, FileSystemLoader, StrictUndefined

    environment = Environment(
        loader=FileSystemLoader(os.path.dirname(__file__)),
        autoescape=True,
        undefined=StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        keep_trailing_newline=True,
        auto_reload=False,
    )
    environment.filters.update(
        legible=partial(legible, limit=_LONGEST_NAME),
        link=_link,
        plural=plural,
        number=wording.number,
        short=wording.short_number,
        percent=wording.percent,
        short_percent=wording.short_percent,
        change=wording.change,
        day=wording.day_name,
        month=wording.month_name,
        months=partial(wording.months_name, by_count=True),
        span=lambda stretch: wording.span_name(stretch.first, stretch.last),
    )
    return environment


def _link(name: str) -> str | None:
    """Return a DOI's address, if the name is a DOI and is shown as it is."""
    match = re.fullmatch(r"(10(?:\.[0-9]+)+)/(.+)", name)
    if not match or MASK.decode() in name or legible(name, _LONGEST_NAME) != name:
        return None
    # A browser would take these parts for steps along a path.
    has_steps = {".", ".."}.intersection(match[2].split("/"))
    if has_steps:
        return f"https://doi.org/{quote(name, safe='')}"
    return f"https://doi.org/{match[1]}/{quote(match[2], safe='/():;')}"
