"""Unix filters for the logs and dumps of scholarly infrastructure.

The names here are the public interface, with those of `logpp_filters.hathi` and
`logpp_filters.dataone`. Each loads when it is first used, so that commands start fast.
"""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "2.0.0"

if TYPE_CHECKING:
    from logpp_filters.counts.buckets import distribute as distribute
    from logpp_filters.counts.chunks import chunk as chunk
    from logpp_filters.counts.chunks import unchunk as unchunk
    from logpp_filters.counts.counting import Tally as Tally
    from logpp_filters.counts.counting import count as count
    from logpp_filters.counts.counting import count_into as count_into
    from logpp_filters.counts.months import split_months as split_months
    from logpp_filters.counts.tables import table as table
    from logpp_filters.counts.tables import top as top
    from logpp_filters.parsing.events import Account as Account
    from logpp_filters.parsing.events import parse as parse
    from logpp_filters.parsing.gate import exclude as exclude
    from logpp_filters.reports.lookups import lookup as lookup
    from logpp_filters.reports.page.prefix_page import prefix_report as prefix_report
    from logpp_filters.reports.page.rendering import report as report
    from logpp_filters.reports.page.usage_page import usage_report as usage_report
    from logpp_filters.reports.prefixes import prefix_dois as prefix_dois
    from logpp_filters.reports.prefixes import prefixes as prefixes
    from logpp_filters.reports.stored_prefixes import base_prefix_dois as base_prefix_dois
    from logpp_filters.reports.stored_prefixes import base_prefixes as base_prefixes
    from logpp_filters.streams.errors import LogppError as LogppError
    from logpp_filters.usage.clicks import Screening as Screening
    from logpp_filters.usage.rules import screen as screen
    from logpp_filters.usage.sushi.reporting import sushi as sushi
else:
    _HOMES = {
        "split_months": "counts.months",
        "distribute": "counts.buckets",
        **dict.fromkeys(["chunk", "unchunk"], "counts.chunks"),
        **dict.fromkeys(["Tally", "count", "count_into"], "counts.counting"),
        **dict.fromkeys(["table", "top"], "counts.tables"),
        "report": "reports.page.rendering",
        **dict.fromkeys(["prefix_dois", "prefixes"], "reports.prefixes"),
        **dict.fromkeys(["base_prefix_dois", "base_prefixes"], "reports.stored_prefixes"),
        "prefix_report": "reports.page.prefix_page",
        "usage_report": "reports.page.usage_page",
        "lookup": "reports.lookups",
        "Screening": "usage.clicks",
        "screen": "usage.rules",
        "sushi": "usage.sushi.reporting",
        "exclude": "parsing.gate",
        **dict.fromkeys(["Account", "parse"], "parsing.events"),
        "LogppError": "streams.errors",
    }
    __all__ = sorted(_HOMES)

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module '{__name__}' has no attribute '{name}'")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)

    def __dir__() -> list[str]:
        return [*__all__, "__version__"]
