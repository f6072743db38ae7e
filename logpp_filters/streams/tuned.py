"""The choice between the C modules and their Python twins."""

import os
from importlib import import_module

_MODULES = (
    "logpp_filters.parsing._scanner",
    "logpp_filters.counts._tally",
    "logpp_filters.usage._screening",
    "logpp_filters.store.engine._native",
)


def available(module: str) -> bool:
    """Say whether this C module was built and is wanted."""
    if os.environ.get("LOGPP_PURE", "") not in ("", "0"):
        return False
    try:
        import_module(module)
    except ImportError:
        return False
    return True


def is_tuned() -> bool:
    return all(map(available, _MODULES))


def path_name() -> str:
    return "tuned C path" if is_tuned() else "pure Python path"
