"""The libraries that come with the extra `dataone`."""

from logpp_filters.streams.extras import require


def require_extra() -> None:
    require("dataone", "defusedxml", "jwt", "luqum", "numpy", "pygeohash", "waitress")
