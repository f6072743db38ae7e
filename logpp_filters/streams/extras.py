"""Optional dependencies."""

from importlib.util import find_spec

from logpp_filters.streams.errors import LogppError


def require(extra: str, *modules: str) -> None:
    """Fail with the install command unless all of an extra's top-level modules are there."""
    if any(find_spec(module) is None for module in modules):
        raise LogppError(
            f"this needs the extra logpp-filters[{extra}]; "
            f"in logpp's source directory, run: pip install '.[{extra}]'"
        )
